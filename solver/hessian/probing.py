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
from hessbench.solver.hessian.rank_one import along_lines, shared_diagonal
from hessbench.solver.oracle.rowwise import Rows

_PAIRS_PER_DIMENSION = 30
_LEAST_PAIRS = 512
_RELATIVE_PROBE = 1e-4  # A probe changes a sample's gradient by about this share.
_UNIFORM_SHARE = 0.3  # of the sampling probabilities; the rest follows the size of a sample's gradient
_TEST_SAMPLES = 16
_MOST_DECREASE = 10.0  # times that of the typical sample at the start


class Site(NamedTuple):
    """Where to probe: a point, the rows already computed there, and the size of the sample that they stand for."""

    x: Floats
    keys: Ints
    rows: Floats
    sample_size: int
    before: tuple[Floats, Floats] | None = None  # an earlier point, and the same samples' rows there


class Measurement(NamedTuple):
    matrix: Floats  # without the ridge
    pairs: int
    definite: bool  # whether it is positive semidefinite by construction


class Prober:
    def __init__(self, rows: Rows, rng: np.random.Generator, reserve: Callable[[int], None]) -> None:
        self._rows, self._rng, self._reserve = rows, rng, reserve
        self._convex, self._linear_model, self._most_decrease = True, False, 0.0
        self._diagonal: Floats | None = None  # None while the samples are not known to have rank one
        self._remainder: Floats | None = None
        self._remainder_samples, self._effort, self._leeway = 4, 1, 1.0

    def try_harder(self) -> None:
        """Take twice the pairs from now on: a fresh estimate has given a poor step."""
        self._effort = min(2 * self._effort, 1024)

    def heed(self, length: float, slope_left: float) -> None:
        """Stiffen less after a step that was far too short, and as before after one that was cut."""
        self._leeway = 1.0 if length < 1 else min(self._leeway * (100 if slope_left > 0.6 else 1), 1e30)

    def first_scales(self, site: Site) -> tuple[Floats, float]:
        """With no estimate yet: a scale for each coordinate, from the gradients, and a probe length in those scales."""
        squares = self._rows.column_squares(site.keys, site.rows) / len(site.keys)
        scales = np.sqrt(filled(squares))
        few = self._largest(site, scales)
        size = float(np.linalg.norm(self._rows.vectors(few.keys, few.rows) / scales)) or 1.0
        length = _RELATIVE_PROBE / np.sqrt(len(scales))
        for _ in range(6):
            y = self._rows.vectors(few.keys, self._change(few, self._step(site.x, scales, length)))
            change = float(np.linalg.norm(y / scales)) / size / _RELATIVE_PROBE
            if 0.03 < change < 30:
                break
            length /= np.clip(change, 1e-4, 1e4) if np.isfinite(change) else 1e4
        return scales, length

    def measure(self, site: Site, root: Floats, length: float) -> Generator[None, None, Measurement]:
        """`root` is the lower Cholesky factor of the current estimate, and `length` a probe's length per coordinate."""
        dim, scales = len(site.x), np.sqrt(np.einsum("ij,ij->i", root, root))
        s = self._step(site.x, scales, length)
        matrix, pairs = np.zeros((dim, dim)), 0
        if self._convex and (self._diagonal is None or self._diagonal.any()):  # A penalty's curvature may vary.
            self._test_rank(site, scales, length)
        if self._convex:
            wanted = max(
                _LEAST_PAIRS, _PAIRS_PER_DIMENSION * dim, min(site.sample_size // 16, 10 * _PAIRS_PER_DIMENSION * dim)
            )
            if site.before and not self._last_step_serves(site.x - site.before[0], scales, length):
                site = site._replace(before=None)
            probed, weights = self._by_importance(site, scales, wanted * self._effort)
            if probed.before:
                s, y = site.x - probed.before[0], probed.rows - probed.before[1]
            else:
                y = self._change(probed, s)
            matrix, pairs = self._rank_one_part(probed, s, y, weights), len(weights)
            yield
        if self._diagonal is not None:
            matrix.flat[:: dim + 1] += np.abs(self._diagonal)
            return Measurement(matrix, pairs, True)
        remainder, more = yield from self._measure_remainder(site, root, s, length)
        return Measurement(remainder + matrix if self._convex else remainder, pairs + more, False)

    def _last_step_serves(self, step: Floats, scales: Floats, length: float) -> bool:
        """A row of rank one shows its curvature over any step that is clear of rounding, so those pairs are free."""
        plain = self._diagonal is not None and not self._diagonal.any()
        return plain and bool(np.sqrt(np.mean((step * scales) ** 2)) > 0.01 * length)

    def _test_rank(self, site: Site, scales: Floats, length: float) -> None:
        few = self._largest(site, scales)
        steps = np.array([self._step(site.x, scales, length) for _ in range(3)])
        changes = np.array([self._rows.vectors(few.keys, self._change(few, s)) for s in steps])
        diagonal = shared_diagonal(steps, changes, scales)
        self._diagonal = diagonal if diagonal is None or not diagonal.any() or self._rows.width == len(scales) else None
        self._linear_model = along_lines(changes[0] / scales, self._rows.vectors(few.keys, few.rows) / scales)

    def _by_importance(self, site: Site, scales: Floats, wanted: int) -> tuple[Site, Floats]:
        """Rare features and hard samples have large gradients, and carry curvature that no other sample does."""
        count = len(site.keys)
        if wanted >= count:
            return site, np.full(count, 1 / count)
        sizes = np.sqrt(self._rows.row_squares(site.keys, site.rows, scales**-2))
        if self._effort > 1 and site.before:  # A well-fitted outlier has a small gradient, and a large y y' / s'y.
            y = site.rows - site.before[1]
            bends = np.abs(self._rows.products(site.keys, y, site.x - site.before[0]))
            traces = self._rows.row_squares(site.keys, y, scales**-2) / np.where(bends > 0, bends, np.inf)
            sizes = sizes / (sizes.sum() or 1) + traces / (traces.sum() or 1)
        chances = sizes * ((1 - _UNIFORM_SHARE) * wanted / (sizes.sum() or 1)) + _UNIFORM_SHARE * wanted / count
        chosen = np.flatnonzero(self._rng.random(count) < chances)
        return _part(site, chosen), 1 / (count * np.minimum(chances[chosen], 1))

    def _rank_one_part(self, site: Site, s: Floats, y: Floats, weights: Floats) -> Floats:
        if self._diagonal is not None and self._diagonal.any():
            y -= self._diagonal * s
        bends = self._rows.products(site.keys, y, s)
        typical = float(np.abs(bends).mean()) if len(bends) else 0.0
        if self._diagonal is not None:
            bends = np.abs(bends)  # Of rank one, a concave sample is measured as well as a convex one, and reflected.
        elif not (bends >= -1e-3 * typical).all():
            self._convex, self._remainder = False, None
        part = self._rows.gram(site.keys, y, weights / np.where(bends > 1e-12 * typical, bends, np.inf))
        if self._diagonal is not None and self._linear_model:
            part += self._stiffening(site, s, bends + np.abs(self._diagonal) @ s**2, weights)
        return part

    def _stiffening(self, site: Site, s: Floats, bends: Floats, weights: Floats) -> Floats | float:
        """Curvature for samples with a large gradient and almost none, such as confidently misclassified ones.

        Newton's step for one such sample, a decrease of (g's)^2 / s'y, would be vast and would cut the line search
        short for all the others. It is held to a multiple of what the typical sample promised at the start.
        """
        pulls = self._rows.products(site.keys, site.rows, s) ** 2
        if not self._most_decrease:
            self._most_decrease = _MOST_DECREASE * float(weights @ pulls) / (float(weights @ bends) or np.inf)
            return 0.0
        most = self._most_decrease * self._leeway
        steep = np.flatnonzero(pulls > most * bends)
        if not len(steep):
            return 0.0
        missing = 1 / most - bends[steep] / pulls[steep]
        return self._rows.gram(site.keys[steep], site.rows[steep], weights[steep] * np.maximum(missing, 0))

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
            y = self._change(few, s)
            parts = [self._rank_one_part(few, s, y, np.isin(range(count), half) / len(half)) for half in halves]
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

    def _some(self, site: Site, count: int) -> Site:
        return _part(site, self._rng.choice(len(site.keys), min(count, len(site.keys)), replace=False))

    def _largest(self, site: Site, scales: Floats) -> Site:
        """The few samples with the largest gradients. Their sizes are rounded, so that near ties break alike."""
        sizes = self._rows.row_squares(site.keys, site.rows, scales**-2).astype(np.float32)
        return _part(site, np.argsort(-sizes, kind="stable")[:_TEST_SAMPLES])

    def _step(self, x: Floats, scales: Floats, length: float) -> Floats:
        return np.asarray((x + length * self._rng.standard_normal(len(x)) / scales) - x)  # as rounding leaves it

    def _change(self, site: Site, s: Floats) -> Floats:
        self._reserve(len(site.keys))
        return self._rows.rows(site.x + s, site.keys) - site.rows


def probe_length(x: Floats, diagonal: Floats, energy: float) -> float:
    """From the mean of g_i' H g_i, but never so short that rounding in x would show."""
    return float(np.sqrt(max(_RELATIVE_PROBE**2 * energy, 1e-14 * float((x * x) @ diagonal)) / len(x)))


def filled(diagonal: Floats) -> Floats:
    """A coordinate that no sample touched is taken to be like the typical one."""
    seen = diagonal > 0
    return diagonal if seen.all() else np.where(seen, diagonal, np.median(diagonal[seen]) if seen.any() else 1.0)


def _part(site: Site, chosen: Ints) -> Site:
    before = site.before and (site.before[0], site.before[1][chosen])
    return Site(site.x, site.keys[chosen], site.rows[chosen], site.sample_size, before)
