"""From a data set's features to a network's inputs."""

import math
from typing import Any

import numpy as np
import torch
from scipy import sparse

from hessbench.core.arrays import Floats
from hessbench.core.errors import DataError
from hessbench.networks.built_in.specs import MOST_DENSE_BYTES
from hessbench.networks.loading.columns import LazyColumn

_ENTRIES_AT_A_TIME = 2**17  # in double precision, which large numbers with small differences need


class Scaler:
    """It is fitted to the training rows. A column that is constant there is shifted to zero and not scaled."""

    def __init__(self, features: Any, scaling: str, shape: tuple[int, ...]) -> None:
        self._shape, columns = shape, features.shape[1]
        self._shift, spread = np.zeros(columns), np.ones(columns)
        if scaling != "none":
            low, high = _extremes(features)
            self._shift, spread = (low.min(), high.max() - low.min()) if scaling == "pixels" else (low, high - low)
        if scaling == "standard":
            self._shift = np.asarray(features.mean(0)).ravel()
            squares = sum(((block - self._shift) ** 2).sum(0) for _, block in _blocks(features))
            spread = np.where(spread > 0, np.sqrt(squares / features.shape[0]), 0)
        self._spread = np.where(spread > 0, spread, 1)

    def __call__(self, features: Any) -> torch.Tensor:
        """Columns that are missing at the end are zero."""
        features = sparse.csr_array(features) if sparse.issparse(features) else np.asarray(features, np.float64)
        inputs = np.zeros((features.shape[0], math.prod(self._shape)), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for rows, block in _blocks(features):
                inputs[rows, : block.shape[1]] = (block - self._shift) / self._spread
        if not np.isfinite(inputs).all():
            raise DataError("a feature is too large for a network's single precision; scale it down")
        return torch.from_numpy(inputs).reshape(-1, *self._shape)

    def inputs(self, features: Any) -> "torch.Tensor | SparseInputs":
        too_large = sparse.issparse(features) and 4 * math.prod(features.shape) > MOST_DENSE_BYTES
        return SparseInputs(features, self) if too_large else self(features)


class SparseInputs(LazyColumn):
    def __init__(self, features: Any, scaler: Scaler, device: Any = "cpu") -> None:
        self._features, self._scaler, self._device = features, scaler, device

    def __len__(self) -> int:
        return int(self._features.shape[0])

    def __getitem__(self, rows: Any) -> torch.Tensor:
        chosen = rows.cpu().numpy() if isinstance(rows, torch.Tensor) else rows
        return self._scaler(self._features[chosen]).to(self._device)

    def to(self, device: Any) -> "SparseInputs":
        return SparseInputs(self._features, self._scaler, device)


def _extremes(features: Any) -> tuple[Floats, Floats]:
    if not sparse.issparse(features):
        return features.min(0), features.max(0)
    by_column = features.tocsc()
    return by_column.min(0).toarray().ravel(), by_column.max(0).toarray().ravel()


def _blocks(features: Any) -> Any:
    """Slices of the rows, each with those rows as a dense array."""
    step = max(1, _ENTRIES_AT_A_TIME // features.shape[1])
    for first in range(0, features.shape[0], step):
        block = features[first : first + step]
        yield slice(first, first + step), block.toarray() if sparse.issparse(block) else block
