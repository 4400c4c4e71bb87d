"""What a loss of the linear model offers, and how kernels call it."""

from functools import partial
from typing import Any, Protocol

from numba.extending import overload

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import INLINE


class Loss(Protocol):
    """A convex function of a row's margin a'x and its target, as a named tuple of the loss's settings.

    The proof of a minimum needs two things more: the loss is never negative, and over any range of margins its
    curvature is least at one of the ends.

    The functions are written with NumPy's ufuncs and call nothing else of the tuple's. They then take arrays as they
    stand, and Numba compiles them for single numbers. A loss may also have a faster `sum_and_slopes` of its own.
    """

    @property
    def max_curvature(self) -> float: ...

    def value(self, margin: Any, target: Any) -> Any: ...

    def slope(self, margin: Any, target: Any) -> Any:
        """The derivative of `value` with respect to the margin."""

    def curvature(self, margin: Any, target: Any) -> Any:
        """The derivative of `slope`."""


def value_of(loss: Loss, margin: float, target: float) -> float:
    return float(loss.value(margin, target))


def slope_of(loss: Loss, margin: float, target: float) -> float:
    return float(loss.slope(margin, target))


def sum_and_slopes(loss: Loss, margins: Floats, targets: Floats, rows: Ints) -> float:
    """The sum of the values at up to `BLOCK` rows. Their margins are overwritten with their slopes."""
    total = 0.0
    for i in range(len(rows)):
        total += value_of(loss, margins[i], targets[rows[i]])
        margins[i] = slope_of(loss, margins[i], targets[rows[i]])
    return total


BLOCK = 128

_compiled_as = partial(overload, jit_options=INLINE, strict=False)
_compiled_as(value_of)(lambda loss, margin, target: loss.instance_class.value)
_compiled_as(slope_of)(lambda loss, margin, target: loss.instance_class.slope)
_compiled_as(sum_and_slopes)(
    lambda loss, margins, targets, rows: getattr(loss.instance_class, "sum_and_slopes", sum_and_slopes)
)
