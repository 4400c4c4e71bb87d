"""Products with a linear model's data in twice the working precision (Ogita, Rump and Oishi's Dot2).

A number is held as a pair, high + low. The products survive cancellation, as between two columns of timestamps.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

from hessbench.core.arrays import Floats
from hessbench.core.jit import exact_kernel
from hessbench.solver.oracle.linear import LinearOracle

_U = np.uint64


class Doubled(NamedTuple):
    """The vector high + low."""

    high: Floats
    low: Floats

    @classmethod
    def of(cls, vector: Floats) -> "Doubled":
        return cls(vector, np.zeros_like(vector))

    def plus(self, vector: Floats) -> "Doubled":
        high, error = _two_sum(self.high, vector)
        return Doubled(*_two_sum(high, self.low + error))


@register_jitable(fastmath=False)  # type: ignore[untyped-decorator]
def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded sum, and exactly what rounding took from it."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@intrinsic  # type: ignore[untyped-decorator]
def _fused(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    real = types.float64
    return real(real, real, real), lambda context, builder, signature, arguments: builder.fma(*arguments)


@register_jitable(fastmath=False)  # type: ignore[untyped-decorator]
def _add_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    product = a * b
    total, error = _two_sum(high, product)
    return total, low + (error + _fused(a, b, -product))


@register_jitable  # type: ignore[untyped-decorator]
def _span(data: LinearOracle, row: int, dim: int) -> tuple[Any, Any]:
    if data.sparse:
        return _U(data.starts[row]), _U(data.starts[row + 1])
    return _U(row * dim), _U((row + 1) * dim)


@exact_kernel
def fill_margins(data: LinearOracle, x: Doubled, first_row: int, margins: Doubled) -> None:
    """a'x, for as many rows as there is room."""
    for i in range(len(margins.high)):
        first, end = _span(data, first_row + i, len(x.high))
        high = low = 0.0
        for k in range(first, end):
            j = _U(data.columns[k]) if data.sparse else k - first
            high, low = _add_product(high, low + data.values[k] * x.low[j], data.values[k], x.high[j])
        margins.high[i], margins.low[i] = _two_sum(high, low)


@exact_kernel
def add_rows(data: LinearOracle, weights: Floats, first_row: int, total: Doubled) -> None:
    """Add weight * a, for as many rows as there are weights."""
    for i, weight in enumerate(weights):
        first, end = _span(data, first_row + i, len(total.high))
        for k in range(first, end):
            j = _U(data.columns[k]) if data.sparse else k - first
            total.high[j], total.low[j] = _add_product(total.high[j], total.low[j], weight, data.values[k])
