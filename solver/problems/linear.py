"""The linear model as a problem: the weighted mean of a loss of each row's margin a'x, plus l2 / 2 * |x|^2."""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from hessbench.core.arrays import Floats, Ints, read_only
from hessbench.core.errors import DataError
from hessbench.data.dataset import Dataset
from hessbench.data.info import DatasetInfo
from hessbench.solver.oracle.linear.compensated import Doubled
from hessbench.solver.oracle.linear.design import Design
from hessbench.solver.oracle.linear.model import LinearModel
from hessbench.solver.oracle.linear.passes import Passes
from hessbench.solver.oracle.linear.rows import LinearRows
from hessbench.solver.oracle.linear.samples import LinearOracle
from hessbench.solver.oracle.loss import outputs_of
from hessbench.solver.oracle.rowwise import Rows
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import Engine, NumpyEngine
from hessbench.solver.problems.linear_spec import LinearSpec
from hessbench.solver.problems.reference.cache import cached_minimum
from hessbench.solver.problems.reference.factor import weighted_square
from hessbench.solver.problems.reference.model import Model, model_of
from hessbench.solver.problems.reference.search import PROVED_GAP, Minimum, find_minimum, why_unproved
from hessbench.solver.specs.entries import ProblemEntry, Shape
from hessbench.solver.specs.splits import SPLITS

_PLAIN_PRECISION = 1e-14  # The objective is computed plainly while that is this accurate, relative to its size.
_RESOLVED_GAP = 1e-8  # A smaller share of a large minimum is lost in the difference of two objectives.


def linear_model(settings: type[LinearSpec], scores: tuple[str, ...] = ()) -> ProblemEntry:
    """The registry's entry for the loss that these settings name. `scores` are the names that their `scores` gives."""
    return ProblemEntry(settings, LinearProblem, shape=_shape, split_metrics=("loss", *scores))


def _shape(spec: LinearSpec, info: DatasetInfo | None) -> Shape | None:
    if info is None:
        return None
    spec.check_labels(info)
    outputs = outputs_of(spec.loss(info))
    return Shape((info.features + spec.intercept) * outputs, info.rows, outputs=outputs, shares_data=True)


class LinearProblem(Problem, Engine):
    rows: int
    linear: LinearModel

    def __init__(self, spec: LinearSpec, dataset: Dataset) -> None:
        self._spec, self._dataset = spec, dataset
        self._identity = dataset.info.fingerprint + spec.model_dump_json(exclude={"dataset", *SPLITS})
        self._design, self._targets = _design(spec, dataset), spec.targets(dataset)
        self.linear = linear = self._weighted_by(spec.weights(dataset, self._targets))
        self.rows, self.dim, self.row_width = linear.rows, linear.dim, linear.outputs
        self._offset = self._mean(linear, spec.offsets(linear.targets))

        with np.errstate(over="ignore"):
            sizes = linear.weighted(linear.loss.max_curvature(linear.targets) * linear.squared_norms)
            _refuse_overflow(sizes)
        self.mu = self.ridge = spec.l2 if linear.penalty.covered == self.dim else 0.0
        self.L, self.L_max = float(sizes.mean()) + spec.l2 or 1.0, float(sizes.max()) + spec.l2 or 1.0
        self._row_size = float(np.sqrt(linear.weighted(linear.squared_norms).mean()))
        self.objective_work = int(self.rows * (linear.design.row_length + 20)) * self.row_width

    def _weighted_by(self, weights: Floats | None) -> LinearModel:
        if weights is not None and not weights.any():
            raise DataError("every row has a weight of 0")
        spec = self._spec
        loss = spec.loss(self._dataset.info)
        return LinearModel.of(self._design, loss, self._targets, weights, spec.l2, spec.penalize_intercept)

    def use_threads(self, threads: int) -> None:
        if threads != self.linear.threads:
            self.linear = replace(self.linear, threads=threads)

    def oracle(self, counts: Ints, seed: int) -> LinearOracle:
        return LinearOracle.of(self.linear, counts)

    def bulk(self, counts: Ints, seed: int) -> Rows:
        return LinearRows(self.linear, counts) if self.row_width == 1 else NumpyEngine(self).bulk(counts, seed)

    def measure(self, points: Floats, optimum: float | None) -> tuple[Floats, Floats]:
        values = np.array([self._value(x) for x in points])
        if optimum is None or (minimum := self._minimum) is None:
            return values + self._offset, np.full(len(points), np.nan)
        gaps = values - minimum.value
        if minimum.value > 1:
            for i in np.flatnonzero(gaps < _RESOLVED_GAP * minimum.value):
                gap = self._model.gap(points[i], minimum.x)
                gaps[i] = gap if gap > np.finfo(float).eps / 2 else 0.0
        # No gap is claimed that is smaller than the doubt about the minimum.
        return values + self._offset, np.maximum(gaps, minimum.bound) if minimum.bound > 2 * PROVED_GAP else gaps

    def split_metrics(self, x: Floats) -> dict[str, float]:
        held = self._held
        margins = model_of(held).margins(Doubled.of(x)).high
        scores = {name: self._mean(held, rows) for name, rows in self._spec.scores(margins, held.targets).items()}
        loss = self._mean(held, held.loss.value(margins, held.targets))
        loss += self._mean(held, self._spec.offsets(held.targets))
        return {"loss": loss} | (scores if np.isfinite(margins).all() else dict.fromkeys(scores, np.nan))

    @cached_property
    def _held(self) -> LinearModel:
        """Class weights are a means of training. Without them, jobs that differ in them are measured alike."""
        return self._weighted_by(self._dataset.weights)

    @staticmethod
    def _mean(model: LinearModel, rows: Floats | None) -> float:
        return 0.0 if rows is None else float(model.weighted(rows).mean())

    def gradients(self, x: Floats, samples: Ints) -> Floats:
        targets, rows = self.linear.targets[samples], self.linear.design.dense_rows(samples)
        slopes = self._slopes(self._for_loss(rows @ x.reshape(rows.shape[1], -1)), targets)
        slopes = self.linear.weighted(slopes, samples).reshape(len(rows), 1, -1)
        return (rows[:, :, None] * slopes).reshape(len(rows), -1) + self.linear.penalty.gradient(x)

    def losses(self, x: Floats, samples: Ints) -> Floats:
        linear, targets = self.linear, self.linear.targets[samples]
        values = linear.loss.value(self._for_loss(linear.passes.part(samples).margins(x)), targets)
        if (offsets := self._spec.offsets(targets)) is not None:
            values += offsets
        return linear.weighted(values, samples) + linear.penalty.value(x)

    def objective(self, x: Floats) -> float:
        return self._value(x) + self._offset

    def _value(self, x: Floats) -> float:
        value = self.linear.value(x)
        # Each margin's rounding is weighed by its slope, which is about the square root of its loss at most.
        error = np.finfo(float).eps * self._row_size * np.sqrt((x @ x) * value / self.rows)
        return self._model.objective(Doubled.of(x)) if np.inf > error > _PLAIN_PRECISION * value else value

    def gradient(self, x: Floats) -> Floats:
        return self.linear.at(x).gradient

    def hessian(self, x: Floats) -> Floats:
        margins = self._for_loss(self.linear.passes.margins(x))
        return weighted_square(self._model, self._model.curvatures(margins, slice(None)))

    def optimum(self) -> float | None:
        return self._minimum.value + self._offset if self._minimum else None

    def why_no_optimum(self) -> str:
        return why_unproved(self._model)

    @cached_property
    def _model(self) -> Model:
        return model_of(self.linear)

    @cached_property
    def _minimum(self) -> Minimum | None:
        return cached_minimum(hashlib.sha256(self._identity.encode()).hexdigest(), lambda: find_minimum(self._model))

    def _for_loss(self, margins: Floats) -> Floats:
        return margins[:, 0] if self.row_width == 1 else margins

    def _slopes(self, margins: Floats, targets: Floats) -> Floats:
        with np.errstate(over="ignore"):  # A slope may reach its limit by way of infinity.
            return np.asarray(self.linear.loss.slope(margins, targets))


def _design(spec: LinearSpec, dataset: Dataset) -> Design:
    matrix, picked = dataset.stored()
    design = Design.of(matrix) if picked is None else Design.of(matrix).part(picked)
    if spec.normalize:
        _refuse_overflow(squares := Passes(design).row_squares(np.ones(design.width)))
        design = design._replace(scales=read_only(1 / np.sqrt(np.where(squares > 0, squares, 1))))
    return design._replace(intercept=spec.intercept)


def _refuse_overflow(squares: Floats) -> None:
    with np.errstate(over="ignore"):
        if not np.isfinite(squares.sum()):
            raise DataError("the features are so large that their squares overflow; scale them down")
