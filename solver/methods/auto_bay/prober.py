"""Measuring a Hessian from per-sample curvature pairs, as a sum of a rank-one part and a remainder.

For a convex sample with Hessian H_i, one pair (s, y = H_i s) proves H_i >= y y' / s'y, with equality if H_i has rank
one, as in every linear model. So one extra gradient a sample gives the rank-one part. Whatever that misses is
measured on a few samples along every direction, unless a test shows that nothing is missed.
"""

from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.hessian.wishart.measurement import Measurement
from hessbench.solver.methods.auto_bay.probes import Metric, Probes, Site, Squares
from hessbench.solver.methods.auto_bay.remainder import Remainder
from hessbench.solver.methods.auto_bay.selection import PairSelection
from hessbench.solver.methods.auto_bay.stiffening import Stiffening
from hessbench.solver.methods.auto_bay.structure import Structure, find_structure

_CLEAR_OF_ROUNDING = 0.01  # of a probe's length
# Shares of the typical sample's s'y:
_CONCAVE = -1e-3
_NEGLIGIBLE = 1e-12
_BLOCK_ENTRIES = 2**20


class Prober:
    def __init__(self, probes: Probes, selection: PairSelection, stiffening: Stiffening) -> None:
        self._probes, self._selection, self._stiffening = probes, selection, stiffening
        self._remainder = Remainder(probes)
        self.structure = Structure()

    def measure(self, site: Site, metric: Metric) -> Generator[None, None, Measurement]:
        dim, s = len(site.x), self._probes.step(site.x, metric.scales, metric.length)
        matrix, pairs = np.zeros((dim, dim)), 0
        if not self.structure.settled:
            self.structure = find_structure(self._probes, site, metric)
        if self.structure.convex:
            if not self._last_step_serves(site, metric):
                site = site._replace(before=None)
            chosen, weights = self._selection.choose(site, metric.scales)
            if chosen.before:
                s, y = site.x - chosen.before[0], chosen.rows - chosen.before[1]
            else:
                y = self._probes.local_change(chosen, s, metric.scales)
            squares = self._rank_one_part(chosen, s, y, weights)
            matrix, pairs = self._summed(squares), len(weights)
            yield
        if self.structure.diagonal is not None:
            matrix.flat[:: dim + 1] += np.abs(self.structure.diagonal)
            return Measurement(matrix, pairs, True, partial(self._blocks, squares, self.structure.diagonal))

        halves = yield from self._remainder.probe(site, metric)
        if self.structure.convex:
            y = self._probes.change(halves.site, s)
            parts = np.array([self._summed(self._rank_one_part(halves.site, s, y, each)) for each in halves.weights()])
            halves = halves.less(parts) if self.structure.convex else halves
        remainder = self._remainder.estimate(halves, metric)
        pairs += len(halves.site.keys) * dim
        return Measurement(remainder + matrix if self.structure.convex else remainder, pairs, False)

    def _last_step_serves(self, site: Site, metric: Metric) -> bool:
        """A row of rank one shows its curvature over any step that is clear of rounding, so those pairs are free."""
        if not (site.before and self.structure.purely_rank_one):
            return False
        return metric.length_of(site.x - site.before[0]) > _CLEAR_OF_ROUNDING * metric.length

    def _rank_one_part(self, site: Site, s: Floats, y: Floats, weights: Floats) -> list[Squares]:
        """The weighted sum of y y' / s'y. It may find that the samples are not convex, and the sum is then void."""
        rows, diagonal = self._probes.rows, self.structure.diagonal
        if diagonal is not None and diagonal.any():
            y -= diagonal * s
        curvatures = rows.products(site.keys, y, s)
        typical = float(np.abs(curvatures).mean()) if len(curvatures) else 0.0
        if self.structure.rank_one:  # A concave sample is then measured as well as a convex one, and reflected.
            curvatures = np.abs(curvatures)
        elif not (curvatures >= _CONCAVE * typical).all():
            self.structure = self.structure._replace(convex=False)
            self._remainder.forget()
        squares = [Squares(site.keys, y, weights / np.where(curvatures > _NEGLIGIBLE * typical, curvatures, np.inf))]
        if diagonal is not None and self.structure.linear_model:
            squares += self._stiffening.extra(site, s, curvatures + np.abs(diagonal) @ s**2, weights)
        return squares

    def _summed(self, squares: list[Squares]) -> Floats:
        total = self._probes.rows.gram(*squares[0])
        for more in squares[1:]:
            total += self._probes.rows.gram(*more)
        return total

    def _blocks(self, squares: list[Squares], diagonal: Floats) -> Iterator[Floats]:
        yield np.diag(np.sqrt(np.abs(diagonal)))
        size = max(4 * len(diagonal), _BLOCK_ENTRIES // len(diagonal))
        for keys, rows, weights in squares:
            scaled = rows * np.sqrt(weights)[:, None]
            for first in range(0, len(keys), size):
                yield self._probes.rows.vectors(keys[first : first + size], scaled[first : first + size])
