"""The order in which training reads the rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import torch


class Batch(NamedTuple):
    """It is read only when it is needed, so that accumulating draws random numbers in a plain loop's order."""

    rows: int
    read: Callable[[], Any]


class Batches(Protocol):
    def take(self) -> list[Batch]:
        """The batches of the next step. There are several if gradients are accumulated."""

    def state(self) -> Any:
        """For a checkpoint."""

    def restore(self, state: Any) -> None: ...


class BatchSizes(NamedTuple):
    size: int
    accumulate: int = 1
    least: int = 1  # An epoch's last batch is left out if it has fewer rows.


class Epochs:
    """Each epoch is a new permutation, cut into batches. No step reaches into the next epoch."""

    def __init__(self, rows: int, sizes: BatchSizes, seed: int, batch_of: Callable[[torch.Tensor], Batch]) -> None:
        self._rows, self._sizes, self._batch_of = rows, sizes, batch_of
        lone = rows % sizes.size
        self._used = rows - lone if lone < min(sizes.least, rows) else rows
        self._generator = torch.Generator().manual_seed(seed)
        self._shuffle()

    def _shuffle(self) -> None:
        self._before_epoch = self._generator.get_state()
        self._order, self._place = torch.randperm(self._rows, generator=self._generator), 0

    def take(self) -> list[Batch]:
        if self._place >= self._used:
            self._shuffle()
        size, first = self._sizes.size, self._place
        self._place = min(first + size * self._sizes.accumulate, self._used)
        return [self._batch_of(self._order[start : start + size]) for start in range(first, self._place, size)]

    def state(self) -> Any:
        return [self._before_epoch.numpy(), self._place]

    def restore(self, state: Any) -> None:
        self._generator.set_state(torch.from_numpy(state[0]))
        self._shuffle()
        self._place = state[1]


class NewSamples:
    """Of an expectation, whose samples are numbered and never repeat."""

    def __init__(self, sizes: BatchSizes) -> None:
        self._sizes, self._next = sizes, 0

    def take(self) -> list[Batch]:
        size, first = self._sizes.size, self._next
        self._next += size * self._sizes.accumulate
        return [Batch(size, partial(torch.arange, start, start + size)) for start in range(first, self._next, size)]

    def state(self) -> Any:
        return self._next

    def restore(self, state: Any) -> None:
        self._next = state
