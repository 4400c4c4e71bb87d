"""The logistic loss, log(1 + exp(-y a'x)), with y either -1 or 1."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import DataError, SpecError
from hessbench.data.dataset import Dataset
from hessbench.data.info import DatasetInfo
from hessbench.solver.problems.linear import LinearSpec, linear_model

_SMALL_ODDS = 1e-6  # Below this, 1 + odds would lose digits that two terms of the series keep.


class LogisticLoss(NamedTuple):
    @property
    def max_curvature(self) -> float:
        return 0.25

    def value(self, margin: Any, target: Any) -> Any:
        return np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin * target, 0)

    def slope(self, margin: Any, target: Any) -> Any:
        return -target / (1.0 + np.exp(target * margin))

    def curvature(self, margin: Any, target: Any) -> Any:
        odds = np.exp(-np.abs(margin))
        return odds / (1.0 + odds) ** 2

    def sum_and_slopes(self, margins: Floats, targets: Floats, rows: Ints) -> float:
        """One exponential serves value and slope, and one logarithm of a product stands for the sum of logarithms."""
        total, product = 0.0, 1.0
        for i in range(len(rows)):
            target = targets[rows[i]]
            margin = target * margins[i]
            odds = math.exp(-abs(margin))
            small = odds < _SMALL_ODDS
            product *= 1.0 if small else 1.0 + odds
            total += (odds * (1.0 - 0.5 * odds) if small else 0.0) - min(margin, 0.0)
            margins[i] = -target * (odds if margin > 0 else 1.0) / (1.0 + odds)
        return total + math.log(product)


class LogisticSpec(LinearSpec):
    """Binary logistic regression with an l2 penalty."""

    kind: Literal["logistic"] = "logistic"
    positive_label: str | float | None = None
    """The class to set against the rest, for data with more than two."""

    def loss(self) -> LogisticLoss:
        return LogisticLoss()

    def targets(self, dataset: Dataset) -> Floats:
        return dataset.signs(self.positive_label)

    def scores(self, margins: Floats, targets: Floats) -> dict[str, float]:
        return {"accuracy": float(np.mean((margins > 0) == (targets > 0))) if np.isfinite(margins).all() else np.nan}

    def check_labels(self, info: DatasetInfo) -> None:
        try:
            info.check_binary(self.positive_label)
        except DataError as error:
            field = "problem.dataset" if self.positive_label is None else "problem.positive_label"
            raise SpecError.at(field, str(error)) from None


LOGISTIC = linear_model(LogisticSpec, scores=("accuracy",))
