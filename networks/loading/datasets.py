"""Data whose rows are read by their numbers when they are needed: a map-style `Dataset`, or a list."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.loading.examples import Examples
from hessbench.networks.loading.source import LAZY_MEASURE_ROWS, Collate, Indexed, collated, weight_scaling


class MapDataset(Indexed):
    def __init__(self, data: Any, collate: Collate | None, measure_rows: int | None) -> None:
        if not len(data):
            raise PluginError(f"a network's data must have some rows, and this {type(data).__name__} has none")
        super().__init__(len(data), measure_rows or LAZY_MEASURE_ROWS)
        self._data, self._collate, self._read_many = data, collate, getattr(data, "__getitems__", None)
        if self._read_many is None and collate and isinstance(data, list | tuple):
            self._read_many = lambda rows: [copy.copy(data[row]) for row in rows]  # A collate may pop their keys.
        self._scaled = None
        if collated(self._read([0]), collate).weights is not None:
            weights = [self._read([row])[0][2] for row in range(self.rows)]
            self._scaled = weight_scaling(torch.utils.data.default_collate(weights))

    def _read(self, rows: list[int]) -> list[Any]:
        return self._read_many(rows) if self._read_many else [self._data[row] for row in rows]

    def _collated(self, rows: list[Any]) -> Examples:
        examples = collated(rows, self._collate)
        return examples._replace(weights=self._scaled(examples.weights)) if self._scaled else examples

    def take(self, rows: torch.Tensor) -> Examples:
        return self._collated(self._read(rows.tolist()))

    def probe(self, rows: int) -> Callable[[slice], Examples]:
        read = self._read(self.spread(rows).tolist())
        return lambda some: self._collated([copy.copy(row) for row in read[some]])


class Zipped:
    """Columns as a `Dataset` of rows, which is what a `collate` takes."""

    def __init__(self, columns: Mapping[str, Any] | Sequence[Any]) -> None:
        self._names = list(columns) if isinstance(columns, Mapping) else None
        self._columns = list(columns.values() if isinstance(columns, Mapping) else columns)
        if len(set(sizes := [len(column) for column in self._columns])) != 1:
            raise PluginError(f"a network's inputs and targets must have equally many rows; they have {sizes!r:.100}")

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, row: int) -> Any:
        values = [column[row] for column in self._columns]
        values = [value.clone() if isinstance(value, torch.Tensor) else value for value in values]
        return dict(zip(self._names, values, strict=True)) if self._names else tuple(values)
