"""Making sure that steps on a part of a finite sum have not made the whole worse, as one unsampled outlier can."""

from collections.abc import Callable, Generator

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.methods.shared.sample_average import Average, Averager

_PROMISED_EPOCHS = 3  # From this budget on, the result is no worse than the start.


class Overdue(Exception):
    """More gradients on a part of the data would leave no room for the check."""


class StartCheck:
    """`rows` is None for an expectation, which has no whole to check against."""

    def __init__(self, rows: int | None, reserve: Callable[[int], None]) -> None:
        self._rows, self._reserve, self._allowance = rows or 0, reserve, 0
        self.pending = False

    def begin(self, first: Average) -> None:
        passes = 2 if np.isnan(first.value) else 1  # Without losses, the start needs a pass of gradients too.
        self._allowance = self._rows * (_PROMISED_EPOCHS - passes) - first.size
        self.pending = first.size < self._rows

    def reserve(self, gradients: int) -> None:
        if self.pending and gradients < self._rows:
            self._allowance -= gradients
            if self._allowance < 0:
                raise Overdue
        self._reserve(gradients)


def is_worse(here: Average, start: Floats, averager: Averager) -> Generator[None, None, bool]:
    """`here` is over all the rows."""
    step = here.x - start
    if not here.finite:
        return True
    if here.gradient @ step <= 0:  # Then a convex objective falls all the way.
        return False
    if not np.isnan(here.value):
        return not here.value <= (yield from averager.whole_value(start))
    at_start = yield from averager.at(start, here.size)
    return not (at_start.gradient + here.gradient) @ step <= 0
