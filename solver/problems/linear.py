"""The linear model: the mean of a loss of each row's margin a'x, plus l2 / 2 * |x|^2. Rows are dense or sparse."""

import hashlib
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field
from scipy import sparse

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import DataError, SpecError
from hessbench.core.jit import lean_kernel
from hessbench.data.dataset import Dataset
from hessbench.data.info import DatasetInfo
from hessbench.solver.oracle.compensated import Doubled
from hessbench.solver.oracle.linear import LinearOracle, row_dot
from hessbench.solver.oracle.linear_rows import LinearRows
from hessbench.solver.oracle.loss import Loss
from hessbench.solver.oracle.rowwise import Rows
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import Engine, NumpyEngine
from hessbench.solver.problems.reference.cache import cached_minimum
from hessbench.solver.problems.reference.factor import weighted_square
from hessbench.solver.problems.reference.model import Model
from hessbench.solver.problems.reference.search import PROVED_GAP, Minimum, find_minimum, why_unproved
from hessbench.solver.specs.entries import ProblemEntry, Shape
from hessbench.solver.specs.problems import DataProblemSpec

_BLOCK = 8192  # rows at a time, so that no temporary is as large as the data
_PLAIN_PRECISION = 1e-14  # The objective is computed plainly while that is this accurate, relative to its size.
_RESOLVED_GAP = 1e-8  # A smaller share of a large minimum is lost in the difference of two objectives.


class LinearSpec(DataProblemSpec):
    l2: float = Field(1e-5, ge=0, le=1e12)
    """The weight of the penalty l2 / 2 * |x|^2."""
    intercept: bool = False
    """Append a constant feature, which is penalised like the others."""
    normalize: bool = False
    """Scale each row to unit length, before any intercept is appended."""

    @abstractmethod
    def loss(self) -> Loss: ...

    def targets(self, dataset: Dataset) -> Floats:
        return dataset.targets()

    def scores(self, margins: Floats, targets: Floats) -> dict[str, float]:
        """What is measured on held rows, beside the loss."""
        return {}

    def check_labels(self, info: DatasetInfo) -> None:
        """Raise `SpecError` if `targets` would refuse this data."""
        try:
            info.check_numeric_labels()
        except DataError as error:
            raise SpecError.at("problem.dataset", str(error)) from None


def linear_model(settings: type[LinearSpec], scores: tuple[str, ...] = ()) -> ProblemEntry:
    """The registry's entry for the loss that these settings name. `scores` are the names that their `scores` gives."""
    return ProblemEntry(settings, LinearProblem, shape=_shape, holdout_metrics=("loss", *scores))


def _shape(spec: LinearSpec, info: DatasetInfo | None) -> Shape | None:
    if info is None:
        return None
    spec.check_labels(info)
    return Shape(info.features + spec.intercept, info.rows, copies_data=spec.intercept or spec.normalize)


class LinearProblem(Problem, Engine):
    rows: int
    row_width = 1

    def __init__(self, spec: LinearSpec, dataset: Dataset) -> None:
        self._spec, self.loss, self.targets = spec, spec.loss(), spec.targets(dataset)
        self.features = _prepared(dataset.features, spec)
        self.rows, self.dim = self.features.shape
        self._identity = dataset.info.fingerprint + spec.model_dump_json(exclude={"dataset", "holdout"})

        norms = _squared_norms(self.features)
        if not np.isfinite(norms.sum()):
            raise DataError("the features are so large that their squares overflow; scale them down")
        self.mu = self.ridge = spec.l2
        self.L = self.loss.max_curvature * float(norms.mean()) + spec.l2 or 1.0
        self.L_max = self.loss.max_curvature * float(norms.max()) + spec.l2 or 1.0

        if is_sparse := sparse.issparse(self.features):
            columns = self.features.indices.astype(np.int32, copy=False).view(np.uint32)
            storage = self.features.data, columns, self.features.indptr.astype(np.int64, copy=False)
        else:
            storage = self.features.reshape(-1), np.zeros(0, np.uint32), np.zeros(0, np.int64)
        arrays = [_read_only(array) for array in (*storage, self.targets, norms)]
        self._data = LinearOracle(np.zeros(0, np.int64), self.rows, spec.l2, self.loss, is_sparse, *arrays)
        self._model, self._row_size = Model(self._data, self.features), float(np.sqrt(norms.mean()))
        self.objective_work = len(storage[0]) + 20 * self.rows

    def oracle(self, counts: Ints, seed: int) -> LinearOracle:
        return self._data._replace(counts=counts)

    def bulk(self, counts: Ints, seed: int) -> Rows:
        return LinearRows(self.oracle(counts, seed), self.dim)

    def measure(self, points: Floats, optimum: float | None) -> tuple[Floats, Floats]:
        objectives, gaps = NumpyEngine(self).measure(points, optimum)
        if optimum is None or (minimum := self._minimum) is None:
            return objectives, gaps
        if minimum.value > 1:
            for i in np.flatnonzero(gaps < _RESOLVED_GAP * minimum.value):
                gap = self._model.gap(points[i], minimum.x)
                gaps[i] = gap if gap > np.finfo(float).eps / 2 else 0.0
        # No gap is claimed that is smaller than the doubt about the minimum.
        return objectives, np.maximum(gaps, minimum.bound) if minimum.bound > 2 * PROVED_GAP else gaps

    def holdout_metrics(self, x: Floats) -> dict[str, float]:
        margins = self._model.margins(Doubled.of(x)).high
        return {"loss": float(self.loss.value(margins, self.targets).mean())} | self._spec.scores(margins, self.targets)

    def gradients(self, x: Floats, samples: Ints) -> Floats:
        rows = self.features[samples]
        rows = rows.toarray() if sparse.issparse(rows) else rows
        gradients: Floats = self._slopes(rows @ x, self.targets[samples])[:, None] * rows + self.ridge * x
        return gradients

    def losses(self, x: Floats, samples: Ints) -> Floats:
        values: Floats = self.loss.value(self.features[samples] @ x, self.targets[samples])
        return values + 0.5 * self.ridge * float(x @ x)

    def objective(self, x: Floats) -> float:
        margins, totals = np.empty(min(_BLOCK, self.rows)), []
        for first in range(0, self.rows, _BLOCK):
            targets = self.targets[first : first + _BLOCK]
            _fill_margins(self._data, x, first, margins[: len(targets)])
            totals.append(self.loss.value(margins[: len(targets)], targets).sum())
        value = float(np.sum(totals) / self.rows + 0.5 * self.ridge * (x @ x))
        # Each margin's rounding is weighed by its slope, which is about the square root of its loss at most.
        error = np.finfo(float).eps * self._row_size * np.sqrt((x @ x) * value / self.rows)
        return self._model.objective(Doubled.of(x)) if np.inf > error > _PLAIN_PRECISION * value else value

    def gradient(self, x: Floats) -> Floats:
        slopes = self._slopes(self.features @ x, self.targets)
        return np.asarray(self.features.T @ slopes / self.rows + self.ridge * x)

    def hessian(self, x: Floats) -> Floats:
        return weighted_square(self._model, self.loss.curvature(self.features @ x, self.targets))

    def optimum(self) -> float | None:
        return self._minimum.value if self._minimum else None

    def why_no_optimum(self) -> str:
        return why_unproved(self._model)

    @cached_property
    def _minimum(self) -> Minimum | None:
        return cached_minimum(hashlib.sha256(self._identity.encode()).hexdigest(), lambda: find_minimum(self._model))

    def _slopes(self, margins: Floats, targets: Floats) -> Floats:
        with np.errstate(over="ignore"):  # A slope may reach its limit by way of infinity.
            return np.asarray(self.loss.slope(margins, targets))


@lean_kernel
def _fill_margins(data: LinearOracle, x: Floats, first: int, margins: Floats) -> None:
    for i in range(len(margins)):
        margins[i] = row_dot(data, first + i, x)


def _read_only(array: Any) -> Any:
    """Numba compiles once for writable arrays and once for read-only ones, so all data is passed as the latter."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


def _squared_norms(features: Any) -> Floats:
    with np.errstate(over="ignore"):
        if not sparse.issparse(features):
            return np.asarray(np.einsum("ij,ij->i", features, features))
        blocks = (features[first : first + 8 * _BLOCK] for first in range(0, features.shape[0], 8 * _BLOCK))
        return np.concatenate([block.power(2) @ np.ones(block.shape[1]) for block in blocks])


def _prepared(features: Any, spec: LinearSpec) -> Any:
    if spec.normalize:
        norms = np.sqrt(_squared_norms(features))
        features = features * (1 / np.where(norms > 0, norms, 1))[:, None]
    if spec.intercept:
        ones = np.ones((features.shape[0], 1))
        features = sparse.hstack([features, ones]) if sparse.issparse(features) else np.hstack([features, ones])
    if sparse.issparse(features) and (spec.normalize or spec.intercept):
        features = sparse.csr_array(features)
        features.sort_indices()
    return features
