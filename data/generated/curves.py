"""Images of curves with three random control points, after Hinton and Salakhutdinov (Science 313, 2006).

Six numbers determine an image, and far from linearly. Theirs have 28 x 28 pixels; these have fewer, and a broad pen.
"""

import numpy as np

from hessbench.core.arrays import Floats

SIDE = 12
_MARGIN = 1.0
_PEN_RADIUS = 2.5  # in pixels
_DABS = 12  # along a curve
_FULL_INK = 255


def generate(rows: int = 20_480) -> tuple[Floats, Floats]:
    """Pixels from 0 to 255, and each curve's length in pixels."""
    points = np.random.RandomState(0).uniform(_MARGIN, SIDE - 1 - _MARGIN, (3, rows, 2, 1))
    t = np.linspace(0, 1, _DABS + 1)
    path = (1 - t) ** 2 * points[0] + 2 * t * (1 - t) * points[1] + t**2 * points[2]  # rows, 2, dabs + 1
    lengths = np.sqrt((np.diff(path) ** 2).sum(1))
    middles = (path[..., 1:] + path[..., :-1]) / 2

    # A dab is a product of two bumps. In whole numbers, their sum is the same in whatever order BLAS adds it up.
    down, across = (_bump(np.arange(SIDE)[:, None] - middles[:, axis, None]) for axis in (0, 1))
    ink = np.rint(1000 * down * lengths[:, None]) @ np.rint(1000 * across).transpose(0, 2, 1) / 1000**2
    pixels = np.rint(_FULL_INK * (ink / _PEN_RADIUS).clip(max=1))
    return pixels.reshape(rows, -1), lengths.sum(1).round(3)


def _bump(distances: Floats) -> Floats:
    return np.asarray((1 - (distances / _PEN_RADIUS) ** 2).clip(min=0) ** 2)
