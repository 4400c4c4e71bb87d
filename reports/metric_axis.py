"""The vertical axis for a loss or an accuracy. `plots/metric-axis.js` is its twin in the dashboard.

Optimizers differ at the end of their curves. The first steps and runs that blow up would flatten that part, so they may
leave the frame.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from hessbench.core.arrays import Floats

_EARLY = 0.1  # the share of a run that need not fit
_SPIKES = 0.05  # the share of its later values that need not fit either
_WIDE = 3  # the ratio from which the scale is logarithmic
_MARGIN, _HEADROOM = 0.06, 0.25  # as shares of the height


class Curve(NamedTuple):
    """Values are infinite where runs were lost."""

    x: Floats
    middle: Floats
    lower: Floats
    upper: Floats


def direction_of(quantity: str, start: float, target: float | None) -> int:
    """1 if lower is better, -1 if higher is, and 0 if that is not known."""
    if quantity == "objective" or quantity.endswith("loss"):
        return 1
    if quantity.endswith("accuracy"):
        return -1
    return 0 if target is None else 1 if target < start else -1


def metric_range(
    curves: Sequence[Curve], direction: int, target: float | None, whole: bool = False
) -> tuple[float, float, bool] | None:
    """The bottom, the top, and whether the scale is logarithmic. With `whole`, the start of the runs fits too."""
    # From here on, lower is better.
    finite = [(x[kept], direction * y[kept]) for x, y, *_ in curves if (kept := np.isfinite(y)).any()]
    if not finite:
        return None
    learners = [(x, y) for x, y in finite if y[-1] < y[0]]
    levels = [] if target is None else [direction * target]
    values = direction * np.concatenate([y for _, *lines in curves for y in lines])
    low = min([*levels, values[np.isfinite(values)].min()])
    highest = max([*levels, *(y.max() for _, y in finite)])
    start = max(y[0] for _, y in finite)
    high = max((y[0] if whole else _late_level(x, y) for x, y in learners), default=highest)
    high = max([*levels, min(high, start + (abs(start) or 1.0))])
    if log := bool(direction > 0 and low > 0 and high > _WIDE * low):
        low, high, highest = np.log([low, high, highest])
    span = high - low or highest - low or abs(low) or 1.0
    ends = np.array([low - _MARGIN * span, min(high + _HEADROOM * span, highest + _MARGIN * span)])
    bottom, top = sorted(np.exp(np.clip(ends, -700, 700)) if log else direction * ends)
    return float(bottom), float(top), log


def _late_level(x: Floats, y: Floats) -> float:
    late = np.sort(y[x >= _EARLY * x[-1]])
    return float(max(late[-1 - int(_SPIKES * len(late))], y[-1]))


def label_plainly(axis: Axis) -> None:
    """Over a few decades, a logarithmic axis reads best as 0.05, 0.1, 0.2."""
    low, high = axis.get_view_interval()
    if (decades := np.log10(high) - np.log10(low)) < 3:
        steps = (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=steps, numticks=20) if decades > 0.45 else MaxNLocator(5))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(lambda value, _: f"{value:g}")
