"""Bounds on how far a point lies above the minimum. Each is the duality gap at a dual point, up to rounding.

A small Newton decrement alone proves nothing: one row with a huge entry can make the curvature vast at the point, and
none a hair away.
"""

import numpy as np
from numpy.typing import NDArray

from hessbench.core.arrays import Floats, Ints
from hessbench.solver.oracle.compensated import Doubled
from hessbench.solver.problems.reference.factor import Factor
from hessbench.solver.problems.reference.newton_step import NewtonStep

_MOST_SOLVE_ERROR = 0.25
_REFINEMENTS = 4
_EXACT = 1e-26  # A sum is zero if it is this share of its terms: far below their rounding, and above our own.
_NO_COEFFICIENT = 1e-22
_MOST_DEPENDENCE_WORK = 2 * 10**9


def gap_bound(step: NewtonStep, wanted: float) -> float:
    """An upper bound on the gap at the step's point. Costly ones are tried only while it is above `wanted`."""
    rounding = 4 * float(np.finfo(float).eps) ** 2 * step.value  # of the slopes
    bound = step.value  # No loss is negative.
    if step.model.ridge:  # strong convexity
        bound = min(bound, step.left_out + float(step.gradient @ step.gradient) / (2 * step.model.ridge))
    if bound > wanted and (by_newton := step.left_out + 2 * step.decrement) <= wanted and _decrement_is_a_bound(step):
        bound = by_newton
    return bound + rounding


def _decrement_is_a_bound(step: NewtonStep) -> bool:
    factor = step.factor
    if factor is None or step.damped or factor.error > _MOST_SOLVE_ERROR:
        return False
    return _curvature_holds(step, factor) and _others_depend_exactly(step, factor)


def _curvature_holds(step: NewtonStep, factor: Factor) -> bool:
    """Whether each row keeps half its curvature over twice Newton's move of its margin, that move's error included."""
    model, error = step.model, 2 * factor.error * np.sqrt(step.decrement)

    def holds(rows: Ints | slice, norms: Floats) -> NDArray[np.bool_]:
        reach = 2 * (np.abs(step.moves[rows]) + error * norms)
        ends = [model.loss.curvature(step.margins[rows] + side * reach, model.targets[rows]) for side in (-1, 1)]
        return np.asarray((step.weights[rows] == 0) | (np.minimum(*ends) >= step.weights[rows] / 2))

    for block in model.blocks():
        # A row's leverage is at most 1, which bounds its norm for free.
        doubtful = block.start + np.flatnonzero(~holds(block, np.sqrt(model.rows / step.weights[block])))
        if not all(holds(numbers, factor.norms(rows)).all() for numbers, rows in model.dense_rows(doubtful)):
            return False
    return True


def _others_depend_exactly(step: NewtonStep, factor: Factor) -> bool:
    """Whether the columns that the factor left out add nothing. One that is only nearly dependent may add much."""
    model = step.model
    others = np.setdiff1d(np.arange(model.dim), factor.columns)
    if not len(others) or model.ridge:
        return not len(others)
    used = step.sloped | (step.weights > 0)
    sizes = sum(abs(model.features[block]).T @ used[block] for block in model.blocks())
    others = others[np.asarray(sizes)[others] > 0]
    if len(others) * model.features.size > _MOST_DEPENDENCE_WORK:
        return False
    return all(_vanishes(step, _relation(step, factor, column, np.asarray(sizes)), used) for column in others)


def _relation(step: NewtonStep, factor: Factor, column: int, sizes: Floats) -> Doubled:
    """The column less its best fit by the independent ones, as a vector of coefficients."""
    model, relation = step.model, Doubled.of(np.eye(1, step.model.dim, column)[0])
    for _ in range(_REFINEMENTS):
        residuals = step.weights * model.margins(relation).high
        relation = relation.plus(-factor.solve(model.weighted_mean(residuals.__getitem__)))
    real = np.abs(relation.high) * sizes > _NO_COEFFICIENT * sizes[column]
    return Doubled(real * relation.high, real * relation.low)


def _vanishes(step: NewtonStep, relation: Doubled, used: NDArray[np.bool_]) -> bool:
    """Row by row, so that no large row can hide the others."""
    model = step.model
    for block in model.blocks():
        terms = abs(model.features[block]) @ np.abs(relation.high)
        if (used[block] & ~(np.abs(model.margins(relation, block).high) <= _EXACT * terms)).any():
            return False
    return True
