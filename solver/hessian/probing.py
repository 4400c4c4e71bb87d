"""Measuring a Hessian from per-sample curvature pairs, as a sum of a rank-one part and a remainder.

For a convex sample with Hessian H_i, one pair (s, y = H_i s) proves H_i >= y y' / s'y, with equality if H_i has rank
one, as in every linear model. So one extra gradient a sample gives the rank-one part. Whatever that misses is
measured on a few samples along every direction, unless a test shows that nothing is missed.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hessbench.solver.arrays import Floats, Ints
from hessbench.solver.hessian.likelihood import sym
from hessbench.solver.oracle.rowwise import Rows

PAIRS_PER_DIMENSION = 30
_RELATIVE_PROBE = 1e-4  # A probe changes a sample's gradient by about this share.
_UNIFORM_SHARE = 0.3  # of the sampling probabilities; the rest follows the size of a sample's gradient
_TEST_SAMPLES = 16
_RANK_ONE_RESIDUAL = 1e-8


class Site(NamedTuple):
    """Where to probe: a point, the rows already computed there, and the size of the sample that they stand for."""

    x: Floats
    keys: Ints
    rows: Floats
    sample_size: int


class Measurement(NamedTuple):
    matrix: Floats  # without the ridge
    pairs: int
    definite: bool  # whether it is positive semidefinite by construction


class Prober:
    def __init__(self, rows: Rows, rng: np.random.Generator, reserve: Callable[[int], None]) -> None:
        self._rows, self._rng, self._reserve = rows, rng, reserve
        self._rank_one, self._convex = False, True
        self._remainder: Floats | None = None
        self._remainder_samples = 4

    def first_scales(self, site: Site) -> tuple[Floats, float]:
        """With no estimate yet: a scale for each coordinate, from the gradients, and a probe length in those scales."""
        squares = self._rows.column_squares(site.keys, site.rows) / len(site.keys)
        scales = np.sqrt(filled(squares))
        few = self._some(site, _TEST_SAMPLES, self._rows.row_squares(site.keys, site.rows, scales**-2))
        size = float(np.linalg.norm(self._rows.vectors(few.keys, few.rows) / scales)) or 1.0
        length = _RELATIVE_PROBE / np.sqrt(len(scales))
        for _ in range(6):
            first = self._scaled_change(few, scales, length)
            change = float(np.linalg.norm(first)) / size / _RELATIVE_PROBE
            if 0.03 < change < 30:
                break
            length /= np.clip(change, 1e-4, 1e4) if np.isfinite(change) else 1e4
        # Where every Hessian has rank one, a sample's gradient changes along one line, whichever way x moves.
        second = self._scaled_change(few, scales, length)
        along = np.einsum("ij,ij->i", first, second) / np.maximum(np.einsum("ij,ij->i", first, first), 1e-300)
        missed = np.linalg.norm(second - along[:, None] * first)
        self._rank_one = bool(missed < _RANK_ONE_RESIDUAL * np.linalg.norm(second))
        return scales, length

    def measure(self, site: Site, root: Floats, length: float) -> Generator[None, None, Measurement]:
        """`root` is the lower Cholesky factor of the current estimate, and `length` a probe's length per coordinate."""
        dim, scales = len(site.x), np.sqrt(np.einsum("ij,ij->i", root, root))
        s = self._step(site.x, scales, length)
        matrix, pairs = np.zeros((dim, dim)), 0
        if self._convex:
            wanted = max(PAIRS_PER_DIMENSION * dim, min(site.sample_size // 16, 10 * PAIRS_PER_DIMENSION * dim))
            probed, weights = self._by_importance(site, scales, wanted)
            matrix, pairs = self._rank_one_part(probed, s, weights), len(weights)
            yield
        if self._rank_one and self._convex:
            return Measurement(matrix, pairs, True)
        remainder, more = yield from self._measure_remainder(site, root, s, length)
        return Measurement(remainder + matrix if self._convex else remainder, pairs + more, False)

    def _by_importance(self, site: Site, scales: Floats, wanted: int) -> tuple[Site, Floats]:
        """Rare features and hard samples have large gradients, and carry curvature that no other sample does."""
        count = len(site.keys)
        if wanted >= count:
            return site, np.full(count, 1 / count)
        sizes = np.sqrt(self._rows.row_squares(site.keys, site.rows, scales**-2))
        chances = sizes * ((1 - _UNIFORM_SHARE) * wanted / (sizes.sum() or 1)) + _UNIFORM_SHARE * wanted / count
        chosen = np.flatnonzero(self._rng.random(count) < chances)
        return _part(site, chosen), 1 / (count * np.minimum(chances[chosen], 1))

    def _rank_one_part(self, site: Site, s: Floats, weights: Floats) -> Floats:
        y = self._change(site, s)
        bends = self._rows.products(site.keys, y, s)
        typical = float(np.abs(bends).mean()) if len(bends) else 0.0
        if not (bends >= -1e-3 * typical).all():
            self._convex, self._remainder = False, None
        return self._rows.gram(site.keys, y, weights / np.where(bends > 1e-12 * typical, bends, np.inf))

    def _measure_remainder(
        self, site: Site, root: Floats, s: Floats, length: float
    ) -> Generator[None, None, tuple[Floats, int]]:
        """Two halves of a few samples, each along all whitened directions. Their difference shows the noise."""
        dim = len(site.x)
        most = max(4, min(2 * site.sample_size // dim, 4096))
        few = self._some(site, min(max(self._remainder_samples, site.sample_size // (16 * dim)), most))
        count = len(few.keys)
        halves = [np.arange(count)[start::2] for start in range(min(count, 2))]
        directions = solve_triangular(root, np.eye(dim), lower=True)  # rows: d B d' = I
        whitened = np.zeros((len(halves), dim, dim))
        for j, direction in enumerate(directions):
            y = self._rows.vectors(few.keys, self._change(few, length * direction))
            whitened[:, j] = [y[half].mean(0) / length for half in halves]
            yield
        whitened = whitened @ directions.T
        if self._convex:
            parts = [self._rank_one_part(_part(few, half), s, np.full(len(half), 1 / len(half))) for half in halves]
            whitened -= directions @ np.array(parts) @ directions.T if self._convex else 0
        measured = sym(np.average(whitened, 0, [len(half) for half in halves]))
        noise = np.sum(sym(whitened[0] - whitened[-1]) ** 2) / 4 * (1 - count / site.sample_size)
        if noise > 0.05 * dim:
            self._remainder_samples = 2 * count
        if self._remainder is not None:  # Shrink towards the last remainder by the share of the change that is noise.
            change = measured - directions @ self._remainder @ directions.T
            measured -= min(noise / (np.sum(change**2) or 1), 0.75) * change
        remainder = sym(root @ measured @ root.T)
        self._remainder = remainder if np.isfinite(remainder).all() else None
        return remainder, count * dim

    def _some(self, site: Site, count: int, sizes: Floats | None = None) -> Site:
        """A few samples: at random, or those of the largest sizes."""
        if count >= len(site.keys):
            return site
        if sizes is not None:
            return _part(site, np.argsort(-sizes.astype(np.float32), kind="stable")[:count])
        return _part(site, self._rng.choice(len(site.keys), count, replace=False))

    def _step(self, x: Floats, scales: Floats, length: float) -> Floats:
        return np.asarray((x + length * self._rng.standard_normal(len(x)) / scales) - x)  # as rounding leaves it

    def _change(self, site: Site, s: Floats) -> Floats:
        self._reserve(len(site.keys))
        return self._rows.rows(site.x + s, site.keys) - site.rows

    def _scaled_change(self, site: Site, scales: Floats, length: float) -> Floats:
        return self._rows.vectors(site.keys, self._change(site, self._step(site.x, scales, length))) / scales


def probe_length(x: Floats, diagonal: Floats, energy: float) -> float:
    """From the mean of g_i' H g_i, but never so short that rounding in x would show."""
    return float(np.sqrt(max(_RELATIVE_PROBE**2 * energy, 1e-14 * (x * x) @ diagonal) / len(x)))


def filled(diagonal: Floats) -> Floats:
    """A coordinate that no sample touched is taken to be like the typical one."""
    seen = diagonal > 0
    return diagonal if seen.all() else np.where(seen, diagonal, np.median(diagonal[seen]) if seen.any() else 1.0)


def _part(site: Site, chosen: Ints) -> Site:
    return site._replace(keys=site.keys[chosen], rows=site.rows[chosen])
