"""What training and measuring ask of a network's data, whatever form the user gave it in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.utils.data import default_collate

from hessbench.core.errors import PluginError
from hessbench.networks.loading.batches import Batch, Batches, BatchSizes, Epochs
from hessbench.networks.loading.examples import Examples
from hessbench.networks.machine import Randomness

Collate = Callable[[list[Any]], Any]

LAZY_MEASURE_ROWS = 10_000
"""Data that is read as needed is measured on so many rows, unless the network says otherwise."""


class Source(ABC):
    rows: int | None
    """None for a stream of unknown length."""
    sample_rows: int
    """The size of the fixed sample that is measured."""

    @abstractmethod
    def batches(self, sizes: BatchSizes, seed: int, randomness: Randomness) -> Batches:
        """For training, which computes with `randomness`. Each batch reads `Examples`."""

    @abstractmethod
    def sample(self, most_rows: int, shuffled: bool = False) -> Iterator[Examples]:
        """The fixed sample, in chunks of nearly equal size."""

    @abstractmethod
    def probe(self, rows: int) -> Callable[[slice], Examples]:
        """Read so many rows, from all over the sample if that can be done. The function collates some of them."""


class Indexed(Source):
    """Any row can be read at any time."""

    rows: int

    def __init__(self, rows: int, measure_rows: int | None) -> None:
        self.rows, self.sample_rows = rows, min(rows, measure_rows or rows)
        self._sample = torch.arange(self.sample_rows)
        if self.sample_rows < rows:
            # PyTorch's generator would choose the rows that a job with this seed trains on first.
            chosen = np.random.default_rng(0).choice(rows, self.sample_rows, replace=False)
            self._sample = torch.from_numpy(chosen).sort().values

    @abstractmethod
    def take(self, rows: torch.Tensor) -> Examples: ...

    def batches(self, sizes: BatchSizes, seed: int, randomness: Randomness) -> Batches:
        return Epochs(self.rows, sizes, seed, lambda rows: Batch(rows.shape[0], partial(self.take, rows)))

    def sample(self, most_rows: int, shuffled: bool = False) -> Iterator[Examples]:
        rows = self._sample[torch.randperm(self.sample_rows)] if shuffled else self._sample
        return map(self.take, rows.split(chunk_sizes(self.sample_rows, most_rows)))

    def spread(self, rows: int) -> torch.Tensor:
        """So many of the sample's rows, evenly spaced, since the data may be sorted."""
        return self._sample[torch.arange(rows) * self.sample_rows // rows]


def chunk_sizes(rows: int, most_rows: int) -> list[int]:
    """No chunk is left with a lone row, which batch norm and `squeeze` cannot take."""
    count = max(1, min(-(-rows // most_rows), rows // 2))
    return [rows // count + (chunk < rows % count) for chunk in range(count)]


def collated(rows: list[Any], collate: Collate | None) -> Examples:
    """The weights, if the rows have any, are not yet scaled."""
    batch = collate(rows) if collate else _stacked(rows)
    if isinstance(batch, Mapping):
        return Examples(len(rows), batch)
    # The third value of a `collate` is more often a length or a mask than a weight.
    if isinstance(batch, tuple | list) and len(batch) in ((2,) if collate else (2, 3)) and batch[1] is not None:
        return Examples(len(rows), *batch)
    found = f"{len(batch)} values" if isinstance(batch, tuple | list) else f"a {type(batch).__name__}"
    giver = "collate" if collate else "the data"
    raise PluginError(
        f"a batch must be a pair (inputs, targets) or a dict, and {giver} gives {found}; "
        "put several inputs in a tuple, or everything in a dict, which goes to loss(model, batch)"
    )


def _stacked(rows: list[Any]) -> Any:
    try:
        return default_collate(rows)
    except RuntimeError as error:
        advice = "if they differ in shape or length, give Network a collate function that pads them"
        raise PluginError(f"the rows cannot be stacked into a batch ({error}); {advice}") from error
    except (TypeError, KeyError) as error:
        advice = "make every row the same tuple or dict of tensors, or give Network a collate function"
        raise PluginError(f"the rows cannot be stacked into a batch ({error!r}); {advice}") from error


def weight_scaling(weights: torch.Tensor) -> Callable[[torch.Tensor], torch.Tensor]:
    """From all rows' weights, the function that scales some of them so that all have a mean of 1."""
    weights = weights.double()
    if weights.ndim != 1 or not (weights.isfinite().all() and weights.min() >= 0 and weights.max() > 0):
        raise PluginError("the rows' weights must be one finite number each, none negative and not all 0")
    largest, mean = weights.max(), (weights / weights.max()).mean()
    return lambda some: some.double() / largest / mean
