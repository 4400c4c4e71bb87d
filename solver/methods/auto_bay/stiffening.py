"""Curvature for samples with a large gradient and almost none, such as confidently misclassified ones.

Newton's step for one such sample, a decrease of (g's)^2 / s'y, would be vast and would cut the line search short for
all the others. It is held to a multiple of what the typical sample promised at the start.
"""

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.methods.auto_bay.probes import Site, Squares
from hessbench.solver.oracle.rowwise import Rows

_MOST_DECREASE = 10.0  # times that of the typical sample at the start
_FAR_BEYOND = 100  # A typical promise of this many times the loss shows that hardly any sample has curvature.
_FAR_TOO_SHORT = 0.6  # the share of the slope that such a step leaves
_LEEWAY_GROWTH = 100
_MOST_LEEWAY = 1e30


class Stiffening:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._most_decrease, self._leeway = 0.0, 1.0

    def heed(self, length: float, slope_left: float) -> None:
        """Stiffen less after a step that was far too short, and as before after one that was cut."""
        if length < 1:
            self._leeway = 1.0
        elif slope_left > _FAR_TOO_SHORT:
            self._leeway = min(self._leeway * _LEEWAY_GROWTH, _MOST_LEEWAY)

    def extra(self, site: Site, s: Floats, curvatures: Floats, weights: Floats) -> list[Squares]:
        """What to add. `curvatures` holds each sample's s'y. The first call sets the bound."""
        squared_slopes = self._rows.products(site.keys, site.rows, s) ** 2
        if not self._most_decrease:
            typical = np.float64(weights @ squared_slopes) / (weights @ curvatures)
            if not 0 < _FAR_BEYOND * site.value < typical:
                self._most_decrease = _MOST_DECREASE * float(typical) if typical < np.inf else 0.0
                return []
            self._most_decrease = 2 * site.value  # as in iteratively reweighted least squares
        most = self._most_decrease * self._leeway
        steep = np.flatnonzero(squared_slopes > most * curvatures)
        if not len(steep):
            return []
        missing = 1 / most - curvatures[steep] / squared_slopes[steep]
        return [Squares(site.keys[steep], site.rows[steep], weights[steep] * np.maximum(missing, 0))]
