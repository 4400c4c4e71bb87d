"""Poisson's equation on the unit square, with a manufactured solution of two frequencies that is 0 on the boundary."""

import numpy as np

from hessbench.core.arrays import Floats

MODES = ((1.0, 1, 1), (0.3, 2, 3))
"""The solution is the sum of a sin(j pi x) sin(k pi y) over these (a, j, k)."""


def generate(rows: int = 20_480) -> tuple[Floats, Floats]:
    """Rows of x, y and the source f = -(u_xx + u_yy), and the solution u at each."""
    x, y = np.random.RandomState(0).rand(2, rows).round(6)
    waves = [(a * np.sin(j * np.pi * x) * np.sin(k * np.pi * y), j**2 + k**2) for a, j, k in MODES]
    source = sum(np.pi**2 * squares * wave for wave, squares in waves)
    return np.stack([x, y, np.round(source, 5)], axis=1), np.round(sum(wave for wave, _ in waves), 7)
