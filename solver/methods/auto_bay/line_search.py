"""How far to go along a direction."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.methods.shared.sample_average import Average, Averager

_TRIALS = 30
_ARMIJO = 1e-4
_RESOLVED = 1e-11  # Values decide only where the predicted decrease is above this share of them.
_MOST_OVERSHOOT = 0.5  # Without values: the uphill slope that a step may end on, as a share of the first.
_SHRINK_RANGE = (0.1, 0.5)
_HARDLY_MOVED = 0.8  # With this share of the slope left, the next step starts `_LEAP` times as long.
_LEAP = 4
_LONGEST_NEWTON_STEP = 1.5


class Step(NamedTuple):
    there: Average
    length: float  # as a multiple of the direction
    slope_left: float  # the share of the first slope that remains there


class LineSearch:
    """Backtracks on the same samples: by values where they exist and can resolve the change, else by slopes."""

    def __init__(self, averager: Averager) -> None:
        self._averager = averager
        self._first_length = 1.0

    def along(self, here: Average, direction: Floats, decrease: float) -> Generator[None, None, Step | None]:
        """`decrease` is minus the slope along `direction`. None if no step was found."""
        length, self._first_length = self._first_length, 1.0
        for _ in range(_TRIALS):
            x = here.x + length * direction
            if not decrease > 0 or (x == here.x).all():
                break
            there = yield from self._averager.at(x, here.size, here.stream)
            predicted, slope = length * decrease, np.float64(there.gradient @ direction)
            if predicted > _RESOLVED * abs(here.value) and np.isfinite(slope):
                rise = np.float64(there.value - here.value)
                accepted, shrink = rise <= -_ARMIJO * predicted, predicted / (2 * (rise + predicted))
            else:
                accepted, shrink = -np.inf < slope <= _MOST_OVERSHOOT * decrease, decrease / (decrease + slope)
            if accepted:
                step = Step(there, length, -float(slope) / decrease)
                self._first_length = _next_length(step)
                return step
            length *= min(shrink, _SHRINK_RANGE[1]) if shrink > _SHRINK_RANGE[0] else _SHRINK_RANGE[0]
        return None


def _next_length(step: Step) -> float:
    """Where much of the slope is left after a whole step, the curvature is fading, and a longer step gains more."""
    if step.length < 1:
        return 1.0
    if step.slope_left > _HARDLY_MOVED:
        return _LEAP * step.length
    return float(np.clip(step.length / (1 - step.slope_left), 1, _LONGEST_NEWTON_STEP))
