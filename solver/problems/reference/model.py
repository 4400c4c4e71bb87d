"""A linear model evaluated without cancellation, a block of rows at a time."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hessbench.core.arrays import Floats
from hessbench.solver.oracle import compensated
from hessbench.solver.oracle.compensated import Doubled
from hessbench.solver.oracle.linear import LinearOracle

_BLOCK_ROWS = 8192  # so that no temporary is as large as the data
_RESOLVED = 1e-8  # A difference of two values is used where it is above this share of them.


class Terms(NamedTuple):
    """The loss and its derivatives at some rows."""

    values: Floats
    slopes: Floats
    curvatures: Floats


class Model:
    def __init__(self, data: LinearOracle, features: Any) -> None:
        self.features, self.targets, self.loss, self.ridge = features, data.targets, data.loss, data.ridge
        self.rows, self.dim = map(int, features.shape)
        self._data: Any = data._replace(loss=None)  # type: ignore[arg-type]  # One compilation serves every loss.

    def blocks(self) -> Iterator[slice]:
        size = 8 * _BLOCK_ROWS if sparse.issparse(self.features) else _BLOCK_ROWS
        return (slice(first, min(first + size, self.rows)) for first in range(0, self.rows, size))

    def dense_rows(self, rows: Any) -> Iterator[tuple[Any, Floats]]:
        """The rows with these numbers, in pieces of a bounded size, each with its numbers."""
        size = max(4 * self.dim, 2**20 // self.dim)
        for first in range(0, len(rows), size):
            piece = self.features[numbers := rows[first : first + size]]
            yield numbers, piece.toarray() if sparse.issparse(piece) else piece

    def margins(self, x: Doubled, block: slice | None = None) -> Doubled:
        block = block or slice(0, self.rows)
        margins = Doubled(np.empty(block.stop - block.start), np.empty(block.stop - block.start))
        compensated.fill_margins(self._data, x, block.start, margins)
        return margins

    def weighted_mean(self, weights: Callable[[slice], Floats]) -> Floats:
        """The mean of weight * a over the rows."""
        total = Doubled.of(np.zeros(self.dim))
        for block in self.blocks():
            compensated.add_rows(self._data, weights(block), block.start, total)
        return (total.high + total.low) / self.rows

    def terms(self, margins: Doubled, block: slice) -> Terms:
        """At the block's margins. Their low parts count where a margin is far larger than its residual."""
        (high, low), targets = margins, self.targets[block]
        slopes, curvatures = self.loss.slope(high, targets), self.loss.curvature(high, targets)
        values = self.loss.value(high, targets) + low * (slopes + 0.5 * curvatures * low)
        return Terms(values, slopes + curvatures * low, curvatures)

    def penalty(self, x: Floats) -> float:
        return 0.5 * self.ridge * float(x @ x) if self.ridge else 0.0

    def objective(self, x: Doubled) -> float:
        totals = [self.terms(self.margins(x, block), block).values.sum() for block in self.blocks()]
        return float(np.sum(totals)) / self.rows + self.penalty(x.high)

    def gap(self, x: Floats, best: Doubled) -> float:
        """The objective at x less that at `best`, near the minimum, to many digits even if it is below their rounding.

        Each term's change is split into its tangent's at `best`, which nearly cancel, and the rest, which is positive.
        """
        total, step = 0.0, x - best.high - best.low
        for block in self.blocks():
            here, there = self.margins(Doubled.of(x), block), self.margins(best, block)
            moves = (here.high - there.high) + (here.low - there.low)
            now, least = self.terms(here, block), self.terms(there, block)
            trapezoid = 0.5 * (now.slopes - least.slopes) * moves
            direct = now.values - least.values - least.slopes * moves
            total += float(
                np.where(trapezoid > _RESOLVED * least.values, direct, trapezoid).sum() + least.slopes @ moves
            )
        return total / self.rows + self.penalty(step) + self.ridge * float(best.high @ step)
