"""Data that can only be read in its own order: an `IterableDataset`."""

import copy
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from functools import partial
from itertools import islice
from typing import Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.loading.batches import Batch, Batches, BatchSizes
from hessbench.networks.loading.examples import Examples
from hessbench.networks.loading.nested import leaves
from hessbench.networks.loading.source import LAZY_MEASURE_ROWS, Collate, Source, chunk_sizes, collated
from hessbench.networks.machine import Machine, Randomness

_BATCHES_AHEAD = 4  # Changing generators for each batch would cost as much as reading it.
_COMPARED_ROWS = 8


class Stream(Source):
    """Its sample is its first rows. Each reader opens a shallow copy, since a stream may keep its place in itself."""

    def __init__(self, data: Any, collate: Collate | None, measure_rows: int | None, machine: Machine) -> None:
        self._data, self._collate, self._machine = data, collate, machine
        self._check_repeats()
        most = measure_rows or LAZY_MEASURE_ROWS
        found = sum(1 for _ in islice(self._open(), most + 1))
        self.sample_rows = min(found, most)
        self.rows = found if found <= most else len(data) if isinstance(data, Sized) else None

    def _open(self) -> Iterator[Any]:
        return _one_pass(copy.copy(self._data))

    def _check_repeats(self) -> None:
        openings = []
        for _ in range(2):
            with self._machine.computing(Randomness(0)):
                rows = list(islice(self._open(), _COMPARED_ROWS))
                openings.append(collated(rows, self._collate) if rows else None)
        if openings[0] is None:
            raise PluginError(f"a network's data must have some rows, and this {type(self._data).__name__} has none")
        if openings[0].weights is not None:
            raise PluginError("a stream's rows must be pairs or dicts; weights need a Dataset that can be indexed")
        if not _are_equal(*openings):
            raise PluginError(
                "the stream gave other rows when it was opened again, so no run could be measured or repeated; "
                "open its file or iterator in __iter__, and seed any generator that is made there"
            )

    def batches(self, sizes: BatchSizes, seed: int, randomness: Randomness) -> Batches:
        return _Steps(self._steps(sizes), sizes, self._machine, randomness)

    def _steps(self, sizes: BatchSizes) -> Iterator[list[Batch]]:
        """A stream that ends is opened again. No step reaches from one pass into the next."""
        data = copy.copy(self._data)
        while True:
            rows, steps = _one_pass(data), 0
            while read := list(islice(rows, sizes.size * sizes.accumulate)):
                batches = [read[first : first + sizes.size] for first in range(0, len(read), sizes.size)]
                if batches := [batch for batch in batches if len(batch) >= sizes.least]:
                    steps += 1
                    yield [Batch(len(batch), partial(collated, batch, self._collate)) for batch in batches]
            if not steps:
                raise PluginError("the stream gave no batch when it was opened again for another pass")

    def sample(self, most_rows: int, shuffled: bool = False) -> Iterator[Examples]:
        rows = self._open()
        for size in chunk_sizes(self.sample_rows, most_rows):
            if read := list(islice(rows, size)):
                yield collated(read, self._collate)

    def probe(self, rows: int) -> Callable[[slice], Examples]:
        read = list(islice(self._open(), rows))
        return lambda some: collated([copy.copy(row) for row in read[some]], self._collate)


def _one_pass(data: Iterable[Any]) -> Iterator[Any]:
    """`islice` calls `iter` again, which rewinds a stream that is its own iterator."""
    yield from data


def _are_equal(first: Any, second: Any) -> bool:
    ours, theirs = ([each for each in leaves(value) if isinstance(each, torch.Tensor)] for value in (first, second))
    return len(ours) == len(theirs) and all(
        a.shape == b.shape and torch.equal(a.nan_to_num(), b.nan_to_num()) for a, b in zip(ours, theirs, strict=True)
    )


class _Steps:
    """The stream draws from a copy of training's generators. So a resumed run can read it again to where it was."""

    def __init__(self, steps: Iterator[list[Batch]], sizes: BatchSizes, machine: Machine, training: Randomness) -> None:
        self._steps, self._machine, self._randomness = steps, machine, copy.copy(training)
        self._ahead: deque[list[Batch]] = deque()
        self._steps_ahead, self._taken = max(1, _BATCHES_AHEAD // sizes.accumulate), 0
        self._read_ahead()
        machine.reseed_where_drawn(training, self._randomness)

    def _read_ahead(self) -> None:
        with self._machine.computing(self._randomness):
            self._ahead.extend(islice(self._steps, self._steps_ahead))

    def take(self) -> list[Batch]:
        if not self._ahead:
            self._read_ahead()
        self._taken += 1
        return self._ahead.popleft()

    def state(self) -> Any:
        return self._taken

    def restore(self, state: Any) -> None:
        while self._taken < state:
            self.take()
