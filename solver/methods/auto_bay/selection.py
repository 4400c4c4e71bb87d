"""Which samples give pairs, and how many."""

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.methods.auto_bay.probes import Site
from hessbench.solver.oracle.rowwise import Rows

_LEAST_PAIRS = 512
_PAIRS_PER_DIMENSION = 30
_MOST_PAIRS_PER_DIMENSION = 300
_SAMPLES_PER_PAIR = 16  # between those two, on large data
_MOST_EFFORT = 1024
_UNIFORM_SHARE = 0.3  # of the sampling probabilities; the rest follows the size of a sample's gradient


class PairSelection:
    """Rare features and hard samples have large gradients, and carry curvature that no other sample does."""

    def __init__(self, rows: Rows, rng: np.random.Generator) -> None:
        self._rows, self._rng = rows, rng
        self._effort = 1

    def try_harder(self) -> None:
        """Take twice the pairs from now on: a fresh estimate has given a poor step."""
        self._effort = min(2 * self._effort, _MOST_EFFORT)

    def wanted(self, dim: int, sample_size: int) -> int:
        for_the_size = min(sample_size // _SAMPLES_PER_PAIR, _MOST_PAIRS_PER_DIMENSION * dim)
        return self._effort * max(_LEAST_PAIRS, _PAIRS_PER_DIMENSION * dim, for_the_size)

    def choose(self, site: Site, scales: Floats) -> tuple[Site, Floats]:
        """Some of the samples, and weights that make a sum over them an unbiased mean over all."""
        count, wanted = len(site.keys), self.wanted(len(site.x), site.sample_size)
        if wanted >= count:
            return site, np.full(count, 1 / count)
        sizes = self._importance(site, scales)
        chances = sizes * ((1 - _UNIFORM_SHARE) * wanted / (sizes.sum() or 1)) + _UNIFORM_SHARE * wanted / count
        chosen = np.flatnonzero(self._rng.random(count) < chances)
        return site.part(chosen), 1 / (count * np.minimum(chances[chosen], 1))

    def _importance(self, site: Site, scales: Floats) -> Floats:
        sizes = np.sqrt(self._rows.row_squares(site.keys, site.rows, scales**-2))
        if self._effort == 1 or not site.before:
            return sizes
        # A well-fitted outlier has a small gradient, and a large y y' / s'y.
        y = site.rows - site.before[1]
        curvatures = np.abs(self._rows.products(site.keys, y, site.x - site.before[0]))
        traces = self._rows.row_squares(site.keys, y, scales**-2) / np.where(curvatures > 0, curvatures, np.inf)
        return np.asarray(sizes / (sizes.sum() or 1) + traces / (traces.sum() or 1))
