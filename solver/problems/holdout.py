"""Rows that no optimizer sees, and what is measured on them."""

import hashlib

import numpy as np
from scipy import sparse

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import SpecError
from hessbench.data.dataset import Dataset
from hessbench.data.info import DatasetInfo
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import engine_of


def held_count(rows: int, share: float) -> int:
    if not 0 < (count := round(share * rows)) < rows:
        raise SpecError.at("problem.holdout", f"a share of {share:g} of {rows:,} rows leaves none on one side")
    return count


def split(dataset: Dataset, share: float) -> tuple[Dataset, Dataset]:
    """The rows to train on, and those held out. It depends on the data and the share alone.

    The held rows are evenly spaced in the order of the labels, so that each class, or range of targets, has its share.
    """
    rows = dataset.info.rows
    count, shuffled = held_count(rows, share), np.random.default_rng(0).permutation(rows)
    by_label = shuffled[np.argsort(dataset.labels[shuffled], kind="stable")]
    held = np.zeros(rows, bool)
    held[by_label[((np.arange(count) + 0.5) * rows / count).astype(np.int64)]] = True
    return _part(dataset, np.flatnonzero(~held)), _part(dataset, np.flatnonzero(held))


def _part(dataset: Dataset, rows: Ints) -> Dataset:
    """It keeps the whole's classes, so that labels mean the same in every part."""
    features = dataset.features[rows]
    fingerprint = hashlib.sha256(dataset.info.fingerprint.encode() + rows.tobytes()).hexdigest()
    nonzeros = features.nnz if sparse.issparse(features) else int(np.count_nonzero(features))
    changes = {"rows": len(rows), "nonzeros": nonzeros, "fingerprint": fingerprint}
    return Dataset(features, dataset.labels[rows], dataset.info.model_copy(update=changes))


def check_alike(own: DatasetInfo, other: DatasetInfo) -> None:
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
    raise SpecError.at("problem.holdout", fault)


def _keys(info: DatasetInfo) -> set[str | None]:
    return {name.casefold() for name in info.classes} if info.classes else {None}


def aligned(own: DatasetInfo, other: Dataset) -> Dataset:
    """The other data set, with the width and the classes of this one."""
    check_alike(own, other.info)
    features, labels = other.features, other.labels
    if features.shape[1] < own.features:
        parts = sparse.csr_array(features)
        features = sparse.csr_array((parts.data, parts.indices, parts.indptr), shape=(len(labels), own.features))
    if own.text_labels:
        labels = np.array([own.label_value(name) for name in other.info.classes or []])[labels.astype(np.int64)]
    same = {name: getattr(own, name) for name in ("features", "classes", "label_mapping")}
    return Dataset(features, labels, other.info.model_copy(update=same | {"sparse": sparse.issparse(features)}))


class Holdout:
    """`problem` is the same problem, built on the held rows."""

    def __init__(self, problem: Problem, dim: int) -> None:
        if problem.dim != dim:
            raise SpecError.at("problem.holdout", f"the problem has {problem.dim} variables on it, and {dim} without")
        self._engine = engine_of(problem)

    def metrics(self, x: Floats) -> dict[str, float]:
        found = self._engine.holdout_metrics(x)
        return {f"holdout_{name}": value for name, value in found.items()}
