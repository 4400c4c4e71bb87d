"""The curvature that one pair for each sample misses, measured on a few samples along every direction."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hessbench.core.arrays import Floats, Ints
from hessbench.solver.hessian.symmetric import sym
from hessbench.solver.methods.auto_bay.probes import Metric, Probes, Site

_LEAST_SAMPLES = 4
_MOST_SAMPLES = 4096
# Gradients to spend, for each sample of the iteration: as a rule at least the first, and never more than the second.
_USUAL_COST = 1 / 16
_MOST_COST = 2
_NOISE_PER_DIMENSION = 0.05  # Above this, the next measurement takes twice the samples.
_MOST_SHRINKAGE = 0.75


class Halves(NamedTuple):
    """The mean Hessians of two halves of a few samples, in whitened coordinates. Their difference shows the noise."""

    site: Site
    members: list[Ints]
    directions: Floats  # rows: d B d' = I
    whitened: Floats  # (halves, dim, dim)

    def weights(self) -> list[Floats]:
        """For each half, the weights on all the samples that give its mean."""
        return [np.isin(range(len(self.site.keys)), half) / len(half) for half in self.members]

    def less(self, matrices: Floats) -> "Halves":
        return self._replace(whitened=self.whitened - self.directions @ matrices @ self.directions.T)


class Remainder:
    def __init__(self, probes: Probes) -> None:
        self._probes = probes
        self._samples = _LEAST_SAMPLES
        self._last: Floats | None = None

    def forget(self) -> None:
        """The last remainder was of something else."""
        self._last = None

    def probe(self, site: Site, metric: Metric) -> Generator[None, None, Halves]:
        dim = len(site.x)
        usual = max(self._samples, int(_USUAL_COST * site.sample_size) // dim)
        most = max(_LEAST_SAMPLES, min(_MOST_COST * site.sample_size // dim, _MOST_SAMPLES))
        count = min(usual, most, len(site.keys))
        few = site.part(self._probes.rng.choice(len(site.keys), count, replace=False))
        members = [np.arange(count)[start::2] for start in range(min(count, 2))]
        directions = solve_triangular(metric.root, np.eye(dim), lower=True)
        products = np.zeros((len(members), dim, dim))
        for j, direction in enumerate(directions):
            y = self._probes.change_vectors(few, metric.length * direction)
            products[:, j] = [y[half].mean(0) / metric.length for half in members]
            yield
        return Halves(few, members, directions, products @ directions.T)

    def estimate(self, halves: Halves, metric: Metric) -> Floats:
        """The halves' mean, shrunk towards the last remainder by the share of the change that is noise."""
        site, members, directions, whitened = halves
        measured = sym(np.average(whitened, 0, [len(half) for half in members]))
        noise = np.sum(sym(whitened[0] - whitened[-1]) ** 2) / 4 * (1 - len(site.keys) / site.sample_size)
        if noise > _NOISE_PER_DIMENSION * len(site.x):
            self._samples = 2 * len(site.keys)
        if self._last is not None:
            change = measured - directions @ self._last @ directions.T
            measured -= min(noise / (np.sum(change**2) or 1), _MOST_SHRINKAGE) * change
        remainder = sym(metric.root @ measured @ metric.root.T)
        self._last = remainder if np.isfinite(remainder).all() else None
        return remainder
