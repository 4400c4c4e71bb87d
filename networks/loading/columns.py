"""Data that is held in memory, as tensors with the rows along their first axis."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.loading.examples import Examples
from hessbench.networks.loading.nested import leaves, map_leaves
from hessbench.networks.loading.source import Indexed, weight_scaling


class LazyColumn(ABC):
    """Stands for a tensor that would be too large. Indexing makes some of its rows."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, rows: Any) -> torch.Tensor: ...

    @abstractmethod
    def to(self, device: Any) -> "LazyColumn": ...


class Columns(Indexed):
    """`data` is a mapping of columns, or `(inputs, targets)` with the rows' weights perhaps third."""

    def __init__(self, data: Any, device: torch.device, measure_rows: int | None) -> None:
        given = [_tensors(each) for each in ([data] if isinstance(data, Mapping) else data)]
        sizes = [len(each) if isinstance(each, LazyColumn) or each.ndim else 0 for each in leaves(given)]
        if len(set(sizes)) != 1 or not sizes[0]:
            raise PluginError(
                f"a network's inputs and targets must have equally many rows, and some; they have {sizes!r:.100}. "
                "Several inputs go in a dict or a tuple of tensors"
            )
        super().__init__(sizes[0], measure_rows)
        distinct = {id(each): each for each in leaves(given)}  # An autoencoder's inputs are its targets too.
        moved = {key: each.to(device) for key, each in distinct.items()}
        self._columns = map_leaves(lambda each: moved[id(each)], given)
        if len(given) == 3:
            self._columns[2] = weight_scaling(self._columns[2])(self._columns[2])
        self._are_plain = all(
            type(each) is torch.Tensor and each.is_cpu and not each.requires_grad for each in self._columns
        )

    def take(self, rows: torch.Tensor) -> Examples:
        if self._are_plain:  # A tiny network's step feels every call.
            return Examples(rows.shape[0], *[column.index_select(0, rows) for column in self._columns])
        pick = partial(_picked, rows)
        return Examples(rows.shape[0], *[map_leaves(pick, column) for column in self._columns])

    def probe(self, rows: int) -> Callable[[slice], Examples]:
        spread = self.spread(rows)
        return lambda some: self.take(spread[some])


def _tensors(column: Any) -> Any:
    if isinstance(column, LazyColumn):
        return column
    if isinstance(column, Mapping):
        return {name: _tensors(each) for name, each in column.items()}
    if isinstance(column, tuple) and all(isinstance(each, torch.Tensor) and each.ndim for each in column):
        return column
    try:
        return torch.as_tensor(column)
    except (TypeError, ValueError, RuntimeError) as error:
        raise PluginError(
            f"a network's data holds a {type(column).__name__} that makes no tensor ({error}); "
            "if its rows are text or differ in length, give Network a collate function that encodes and pads them"
        ) from error


def _picked(rows: torch.Tensor, column: Any) -> torch.Tensor:
    if isinstance(column, LazyColumn):
        return column[rows]
    if column.requires_grad:  # for a loss that differentiates by its inputs
        return column.detach()[rows].requires_grad_()
    return column.index_select(0, rows) if column.is_cpu else column[rows]  # Indexing is slower.
