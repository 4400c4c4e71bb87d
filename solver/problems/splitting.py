"""The rows of the named splits, which no optimizer sees, and what is measured on them."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import PluginError, SpecError
from hessbench.data.dataset import Dataset
from hessbench.data.info import DatasetInfo, text_key
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import engine_of
from hessbench.solver.specs.splits import SPLITS, is_report_only, metric_name

Measurer = Callable[[Floats], dict[str, float]]


def held_counts(rows: int, shares: Mapping[str, float]) -> dict[str, int]:
    """How many of the rows each split takes, in the order of `SPLITS`."""
    counts: dict[str, int] = {}
    for name in filter(shares.__contains__, SPLITS):
        counts[name] = round(shares[name] * rows)
        if not 0 < counts[name] < rows:
            fault = f"a share of {shares[name]:g} of {rows:,} rows leaves none on one side"
            raise SpecError.at(f"problem.{name}", fault)
        if sum(counts.values()) >= rows:
            together = " and ".join(f"{each} {shares[each]:g}" for each in counts)
            raise SpecError.at(f"problem.{name}", f"the shares {together} leave none of the {rows:,} rows to train on")
    return counts


def split(dataset: Dataset, shares: Mapping[str, float]) -> tuple[Dataset, dict[str, Dataset]]:
    """The rows to train on, and those of each split. They depend on the data and the shares alone."""
    free, parts = np.ones(dataset.info.rows, bool), dict[str, Dataset]()
    for name, count in held_counts(dataset.info.rows, shares).items():
        rows = _stratified(dataset.labels, count, free, place=list(SPLITS).index(name))
        free[rows] = False
        parts[name] = _Part(dataset, np.sort(rows), name)
    return _Part(dataset, np.flatnonzero(free), list(parts)[-1]) if parts else dataset, parts


def _stratified(labels: Floats, count: int, free: NDArray[np.bool_], place: int) -> Ints:
    """So many free rows, evenly spaced in the order of the labels: each class, or range of targets, has its share.

    A split's `place` in `SPLITS` gives it a shuffle and an offset of its own, so that it seldom wants an earlier
    split's rows. Only for those does it take others, so a change to an earlier share moves few of its rows.
    """
    shuffled = np.random.default_rng(place).permutation(len(labels))
    by_label = shuffled[np.argsort(labels[shuffled], kind="stable")]
    wanted = by_label[((np.arange(count) + 0.5 / (1 + place)) * len(labels) / count).astype(np.int64)]
    kept, taken = wanted[free[wanted]], wanted[~free[wanted]]
    spare = by_label[free[by_label] & ~np.isin(by_label, kept)]
    # Each taken row is replaced by the first spare one that has its label, or else the next label, and is still unused.
    steps = np.arange(len(taken))
    starts = np.maximum.accumulate(np.searchsorted(labels[spare], labels[taken]) - steps)
    return np.concatenate([kept, spare[np.minimum(starts, len(spare) - len(taken)) + steps]])


class _Part(Dataset):
    """Some rows of a data set, which are copied only if `features` is asked for.

    It keeps the whole's classes, so that labels mean the same in every part.
    """

    def __init__(self, whole: Dataset, rows: Ints, split: str) -> None:
        fingerprint = hashlib.sha256(whole.info.fingerprint.encode() + rows.tobytes()).hexdigest()
        changes = {"rows": len(rows), "nonzeros": _nonzeros(whole.features, rows), "fingerprint": fingerprint}
        weights = None if whole.weights is None else whole.weights[rows]
        if weights is not None and not weights.any():
            raise SpecError.at(f"problem.{split}", "leaves only rows with a weight of 0 on one side")
        info = whole.info.model_copy(update=changes)
        vars(self).update(labels=whole.labels[rows], info=info, weights=weights, _matrix=whole.features, _rows=rows)

    def stored(self) -> tuple[Any, Ints]:
        return vars(self)["_matrix"], vars(self)["_rows"]

    @cached_property
    def features(self) -> Any:
        matrix, rows = self.stored()
        return matrix[rows]


def _nonzeros(matrix: Any, rows: Ints) -> int:
    if sparse.issparse(matrix):
        return int(np.diff(matrix.indptr)[rows].sum())
    return sum(int(np.count_nonzero(matrix[some])) for some in np.array_split(rows, 1 + matrix.size // 2**20))


def check_splits(training: DatasetInfo, shares: Mapping[str, float], named: Mapping[str, DatasetInfo]) -> None:
    """Raise `SpecError` unless the splits' data sets suit the training data, and no test rows are used otherwise."""
    for name, info in named.items():
        _check_alike(training, info, name)
    # A share's rows come from the training data, so a data set that is the training data holds them too.
    sources = dict.fromkeys(shares, training) | dict(named)
    for name in (name for name in sources if not SPLITS[name].selectable):
        others = {"dataset": training} | sources if name in named else named
        for other, info in others.items():
            if other != name and info.fingerprint == sources[name].fingerprint:
                what = "the training data" if other == "dataset" else f"the {other}"
                fault = f"its rows are also in {what}, so settings would be selected by them; give it other rows"
                raise SpecError.at(f"problem.{name}", fault)


def _check_alike(own: DatasetInfo, other: DatasetInfo, split: str) -> None:
    """Raise `SpecError` unless the other data set's columns and labels mean what these do."""
    may_be_short = other.reading.format == "libsvm" and other.features < own.features  # Its last ones may be unused.
    if other.features != own.features and not may_be_short:
        fault = f"has {other.features:,} features, and the training data {own.features:,}"
    elif list(other.reading.categorical_columns.values()) != list(own.reading.categorical_columns.values()):
        fault = "has other categories than the training data, so its one-hot features mean something else"
    elif other.reading.zero_based != own.reading.zero_based and other.reading.format == own.reading.format:
        fault = "counts its features from another number than the training data; set zero_based for both"
    elif other.text_labels != own.text_labels:
        fault = "has text for labels where the training data has numbers, or the other way round"
    elif (own.text_labels or own.label_mapping) and not _keys(other) <= _keys(own):
        fault = f"has labels that the training data lacks, which has {', '.join((own.classes or [])[:10])}"
    else:
        return
    raise SpecError.at(f"problem.{split}", fault)


def _keys(info: DatasetInfo) -> set[str | None]:
    return {text_key(name) for name in info.classes} if info.classes else {None}


def aligned(own: DatasetInfo, other: Dataset) -> Dataset:
    """The other data set, with the width and the classes of this one. It must have passed `check_splits`."""
    features, labels = other.features, other.labels
    if features.shape[1] < own.features:
        parts = sparse.csr_array(features)
        features = sparse.csr_array((parts.data, parts.indices, parts.indptr), shape=(len(labels), own.features))
    if own.text_labels:
        labels = np.array([own.label_value(name) for name in other.info.classes or []])[labels.astype(np.int64)]
    same = {name: getattr(own, name) for name in ("features", "classes", "label_mapping")}
    info = other.info.model_copy(update=same | {"sparse": sparse.issparse(features)})
    return Dataset(features, labels, info, other.weights)


class SplitMetrics:
    """For each split, `held` has the same problem built on its rows, or else the function that measures on them."""

    def __init__(self, held: Mapping[str, Problem | Measurer], dim: int) -> None:
        self._measurers: dict[str, Measurer] = {}
        for name, each in held.items():
            if isinstance(each, Problem) and each.dim != dim:
                raise SpecError.at(f"problem.{name}", f"the problem has {each.dim} variables on it, and {dim} without")
            self._measurers[name] = engine_of(each).split_metrics if isinstance(each, Problem) else each
        self.names = tuple(held)

    def beside(self, own: dict[str, float], x: Floats) -> dict[str, float]:
        """The problem's own metrics at x, and then the splits'."""
        found = {
            metric_name(split, name): value
            for split, measure in self._measurers.items()
            for name, value in measure(x).items()
        }
        if twice := [name for name in own if name in found and is_report_only(name)]:
            raise PluginError(f"the problem has a metric {twice[0]}, which one of its splits gives too; rename it")
        return own | found
