"""MNIST-1D, by Greydanus and Kobak (arXiv 2011.14439): ten strokes, each stretched, moved and buried in noise.

The templates and the constants are theirs. The random numbers are not, and there are more rows than their 5,000.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hessbench.core.arrays import Floats, Ints

TEMPLATES = np.array(
    [
        [5, 6, 6.5, 6.75, 7, 7, 7, 7, 6.75, 6.5, 6, 5],
        [5, 3, 3, 3.4, 3.8, 4.2, 4.6, 5, 5.4, 5.8, 5, 5],
        [5, 6, 6.5, 6.5, 6, 5.25, 4.75, 4, 3.5, 3.5, 4, 5],
        [5, 6, 6.5, 6.5, 6, 5, 5, 6, 6.5, 6.5, 6, 5],
        [5, 4.4, 3.8, 3.2, 2.6, 2.6, 5, 5, 5, 5, 5, 5],
        [5, 3, 3, 3, 3, 5, 6, 6.5, 6.5, 6, 4.5, 5],
        [5, 4, 3.5, 3.25, 3, 3, 3, 3, 3.25, 3.5, 4, 5],
        [5, 7, 7, 6.6, 6.2, 5.8, 5.4, 5, 4.6, 4.2, 5, 5],
        [5, 4, 3.5, 3.5, 4, 5, 5, 4, 3.5, 3.5, 4, 5],
        [5, 4, 3.5, 3.5, 4, 5, 5, 5, 5, 4.7, 4.3, 5],
    ]
)
_PADDING = (36, 60)
_CANVAS, _LENGTH = 72, 40
_MOST_SHIFT = 48
_SCALE, _SHEAR, _SMOOTH_NOISE, _WHITE_NOISE = 0.4, 0.75, 0.25, 0.02


def generate(rows: int = 40_960) -> tuple[Floats, Ints]:
    """Signals of 40 points, and their digits."""
    random, digits = np.random.RandomState(0), np.arange(rows) % len(TEMPLATES)
    strokes = (TEMPLATES - TEMPLATES[:, :1]) / TEMPLATES.std(1, keepdims=True) / 6
    width = strokes.shape[1]

    # Where each point of the canvas lies in the padded template, after stretching and a circular shift.
    padded = width + random.randint(_PADDING[0], _PADDING[1] + 1, (rows, 1))
    places = (np.arange(_CANVAS) - random.randint(_MOST_SHIFT, size=(rows, 1))) % _CANVAS * (padded - 1) / (_CANVAS - 1)
    stroke = _interpolated(strokes[digits], places.clip(max=width - 1)) * (1 + _SCALE * (random.rand(rows, 1) - 0.5))

    background = gaussian_filter1d(_SMOOTH_NOISE * random.randn(rows, _CANVAS), 2)
    signals = np.where(places < width, stroke, background) + _WHITE_NOISE * random.randn(rows, _CANVAS)
    signals -= _SHEAR * (random.rand(rows, 1) - 0.5) * np.linspace(-0.5, 0.5, _CANVAS)
    return _interpolated(signals, np.linspace(0, _CANVAS - 1, _LENGTH)[None]).round(3), digits


def _interpolated(rows: Floats, places: Floats) -> Floats:
    left = places.astype(np.int64).clip(max=rows.shape[1] - 2)
    before, after = (np.take_along_axis(rows, each, 1) for each in (left, left + 1))
    return np.asarray(before + (places - left) * (after - before))
