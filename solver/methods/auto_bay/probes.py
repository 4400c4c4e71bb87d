"""Short random steps, and how samples' gradients change over them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.solver.hessian.wishart.measurement import filled
from hessbench.solver.oracle.rowwise import Rows

_RELATIVE_CHANGE = 1e-4  # A probe changes a sample's gradient by about this share.
_CHANGE_BAND = (0.03, 30)  # The first length is kept once the change is within these multiples of that.
_LENGTH_TRIALS = 6
_LARGEST_CORRECTION = 1e4
_LEAST_SQUARED_SHARE = 1e-14  # of x, so that rounding in x does not show in a probe
_LEAST_SQUARED_SHARE_BY_QR = 1e-24  # There x is huge beside its effect, and the usual share would be a long step.
_DWARFED = 10
_FEW = 16


class Site(NamedTuple):
    """Where to probe: a point, the rows already computed there, and the size of the sample that they stand for."""

    x: Floats
    keys: Ints
    rows: Floats
    sample_size: int
    before: tuple[Floats, Floats] | None = None  # an earlier point, and the same samples' rows there
    value: float = np.nan  # the sample's mean loss

    def part(self, chosen: Ints) -> "Site":
        before = self.before and (self.before[0], self.before[1][chosen])
        return self._replace(keys=self.keys[chosen], rows=self.rows[chosen], before=before)


class Squares(NamedTuple):
    """The sum of weight * row row'."""

    keys: Ints
    rows: Floats
    weights: Floats


class Metric(NamedTuple):
    """The units in which probes are made."""

    root: Floats  # the lower Cholesky factor of the current estimate
    scales: Floats  # the square roots of its diagonal
    length: float  # of a probe, for each coordinate
    by_qr: bool  # whether the scales alone say little about a step's length

    @classmethod
    def of(cls, root: Floats, length: float, by_qr: bool = False) -> "Metric":
        return cls(root, np.sqrt(np.einsum("ij,ij->i", root, root)), length, by_qr)

    def length_of(self, step: Floats) -> float:
        """For each coordinate."""
        return float(np.sqrt(np.mean((step @ self.root if self.by_qr else step * self.scales) ** 2)))


def probe_length(x: Floats, diagonal: Floats, energy: float, by_qr: bool) -> float:
    """`energy` is the mean of g_i' H g_i."""
    share = _LEAST_SQUARED_SHARE_BY_QR if by_qr else _LEAST_SQUARED_SHARE
    squared = max(_RELATIVE_CHANGE**2 * energy, share * float((x * x) @ diagonal))
    return float(np.sqrt(squared / len(x)))


class Probes:
    """`reserve` is told of every gradient before it is computed."""

    def __init__(self, rows: Rows, rng: np.random.Generator, reserve: Callable[[int], None]) -> None:
        self.rows, self.rng, self._reserve = rows, rng, reserve

    def step(self, x: Floats, scales: Floats, length: float) -> Floats:
        return np.asarray((x + length * self.rng.standard_normal(len(x)) / scales) - x)  # as rounding leaves it

    def change(self, site: Site, s: Floats) -> Floats:
        """Of each row, over the step s."""
        self._reserve(len(site.keys))
        return self.rows.rows(site.x + s, site.keys) - site.rows

    def local_change(self, site: Site, s: Floats, scales: Floats) -> Floats:
        """`change`, but where that dwarfs a row's own gradient, the lesser of the changes to either side.

        A well-fitted row with a huge entry is flat, a hair away from a wall. Curvature from across that wall would
        stop every step, even those that lead away from it.
        """
        y, weights = self.change(site, s), scales**-2
        sizes = self.rows.row_squares(site.keys, y, weights)
        doubtful = np.flatnonzero(~(sizes <= _DWARFED**2 * self.rows.row_squares(site.keys, site.rows, weights)))
        if len(doubtful):
            other = -self.change(site.part(doubtful), -s)
            lesser = ~(self.rows.row_squares(site.keys[doubtful], other, weights) >= sizes[doubtful])
            y[doubtful[lesser]] = other[lesser]
        return y

    def change_vectors(self, site: Site, s: Floats) -> Floats:
        return self.rows.vectors(site.keys, self.change(site, s))

    def largest(self, site: Site, scales: Floats) -> Site:
        """The few samples with the largest gradients. Their sizes are rounded, so that near ties break alike."""
        sizes = self.rows.row_squares(site.keys, site.rows, scales**-2).astype(np.float32)
        return site.part(np.argsort(-sizes, kind="stable")[:_FEW])

    def first_metric(self, site: Site) -> Metric:
        """With no estimate yet, the gradients give each coordinate its scale, and trial probes give the length."""
        scales = np.sqrt(filled(self.rows.column_squares(site.keys, site.rows) / len(site.keys)))
        few = self.largest(site, scales)
        size = float(np.linalg.norm(self.rows.vectors(few.keys, few.rows) / scales)) or 1.0
        length = _RELATIVE_CHANGE / np.sqrt(len(scales))
        for _ in range(_LENGTH_TRIALS):
            y = self.change_vectors(few, self.step(site.x, scales, length))
            excess = float(np.linalg.norm(y / scales)) / size / _RELATIVE_CHANGE
            if _CHANGE_BAND[0] < excess < _CHANGE_BAND[1]:
                break
            length /= max(excess, 1 / _LARGEST_CORRECTION) if excess < _LARGEST_CORRECTION else _LARGEST_CORRECTION
        return Metric.of(np.diag(scales), length)
