"""The objective at one point, and Newton's step from it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.oracle.compensated import Doubled
from hessbench.solver.problems.reference.factor import Factor, factored, solved_by_cg
from hessbench.solver.problems.reference.model import Model
from hessbench.solver.specs.problems import MAX_DENSE_DIM

_FLAT = 0.01  # The line search ends where no more than this share of the slope is left.
_MOST_TRIALS = 150


class NewtonStep:
    """Rows whose loss is at most `negligible` are left out, as if their loss were zero everywhere.

    With `damping` 1, a row weighs at least slope^2 / (2 loss), as in iteratively reweighted least squares. That
    leads the way where rows have a slope and no curvature.
    """

    def __init__(self, model: Model, x: Doubled, damping: float = 0.0, negligible: float = -np.inf) -> None:
        self.model, self.x = model, x
        self.margins, self.weights = np.empty(model.rows), np.empty(model.rows)
        self.sloped = np.empty(model.rows, bool)
        self.damped, self.least_loss, self.left_out = False, np.inf, 0.0
        totals = []

        def slopes(block: slice) -> Floats:
            margins = model.margins(x, block)
            values, slopes, curvatures = model.terms(margins, block)
            kept = values > negligible
            weights = np.maximum(curvatures, damping * slopes**2 / np.where(values > 0, 2 * values, np.inf))
            self.margins[block], self.weights[block] = margins.high, kept * weights
            self.sloped[block] = kept & (slopes != 0)
            self.damped |= bool((self.weights[block] > 1.01 * curvatures).any())
            self.least_loss = min(self.least_loss, float(values.min()))
            self.left_out += float(values[~kept].sum()) / model.rows
            totals.append(values.sum())
            return np.asarray(kept * slopes)

        self.gradient = model.weighted_mean(slopes) + model.ridge * x.high
        self.value = float(np.sum(totals)) / model.rows + model.penalty(x.high)

    @cached_property
    def factor(self) -> Factor | None:
        return factored(self.model, self.weights) if self.model.dim <= MAX_DENSE_DIM else None

    @cached_property
    def direction(self) -> Floats:
        if self.factor is None:
            return -solved_by_cg(self.model, self.weights, self.gradient)
        return -self.factor.solve(self.gradient)

    @cached_property
    def decrement(self) -> float:
        """g' H^-1 g: twice the gap of the quadratic model."""
        if self.factor is None:
            return abs(float(self.gradient @ self.direction))
        return float(self.factor.norms(self.gradient[None])[0] ** 2)

    @cached_property
    def moves(self) -> Floats:
        """Of the margins, over the whole step."""
        moves, direction = np.empty(self.model.rows), Doubled.of(self.direction)
        for block in self.model.blocks():
            moves[block] = self.model.margins(direction, block).high
        return moves

    def length(self) -> float:
        """About the best multiple of the direction, and not beyond it. Slopes decide, as values resolve too little."""
        model, loss, direction = self.model, self.model.loss, self.direction
        if not self.damped and not self.left_out and all(map(self._keeps_its_curvature, model.blocks())):
            return 1.0

        def slope(length: float) -> float:
            total = sum(
                loss.slope(self.margins[block] + length * self.moves[block], model.targets[block]) @ self.moves[block]
                for block in model.blocks()
            )
            return float(total / model.rows + model.ridge * ((self.x.high + length * direction) @ direction))

        return _downhill_end(slope)

    def _keeps_its_curvature(self, block: slice) -> bool:
        after = self.model.loss.curvature(self.margins[block] + self.moves[block], self.model.targets[block])
        return bool((np.abs(after - self.weights[block]) <= 0.1 * self.weights[block]).all())


def _downhill_end(slope: Callable[[float], float]) -> float:
    """A length at which a rising `slope` is nearly zero, and not above. 0 if it does not start below."""
    first = slope(0.0)
    low, at_low, high, at_high, length, factor = 0.0, first, np.inf, np.inf, 1.0, 2.0
    for trial in range(_MOST_TRIALS if first < 0 else 0):
        if (found := slope(length)) <= 0:
            low, at_low = length, found
        else:
            high, at_high = length, found
        if at_low >= _FLAT * first:
            break
        if high == np.inf or (low == 0 and trial > 1):  # The right length may lie many orders of magnitude away.
            length, factor = length * factor if high == np.inf else high / factor, min(factor**2, 1e10)
        elif trial % 2 or not np.isfinite(at_high):
            length = float(np.sqrt(low * high)) if low else high / 2
        else:
            length = low + (high - low) * (at_low - _FLAT / 2 * first) / (at_low - at_high)
        if not low < length < high:
            length = (low + high) / 2
            if not low < length < high:
                break
    return low
