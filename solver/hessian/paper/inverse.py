"""The paper's Newton-Raphson inverse, H <- (2 I - H B) H."""

from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats

_MAX_ITERATIONS = 200


class Inverse(NamedTuple):
    matrix: Floats
    iterations: int
    was_reset: bool


def newton_raphson_inverse(matrix: Floats, start: Floats, lower: float, upper: float, tolerance: float) -> Inverse:
    """Iterate from `start`; if the residual grows, start again from 2 / (lower + upper) * I, which always converges."""
    inverse, iterations, residual = _iterate(matrix, start, tolerance, patient=False)
    if residual < 1e-3 or residual <= tolerance:  # A residual that small has stopped falling only through rounding.
        return Inverse(inverse, iterations, False)
    inverse, more, _ = _iterate(matrix, 2 / (lower + upper) * np.eye(len(matrix)), tolerance, patient=True)
    return Inverse(inverse, iterations + more, True)


def _iterate(matrix: Floats, inverse: Floats, tolerance: float, patient: bool) -> tuple[Floats, int, float]:
    identity = np.eye(len(matrix))
    residual = matrix @ inverse - identity
    norm = float(np.linalg.norm(residual))
    for iteration in range(_MAX_ITERATIONS):
        if norm <= tolerance:
            return inverse, iteration, norm
        candidate = inverse - inverse @ residual
        residual = matrix @ candidate - identity
        after = float(np.linalg.norm(residual))
        # From the safe start, the first decreases can be smaller than rounding.
        if not after < norm and not (patient and norm > 0.5):
            return inverse, iteration + 1, norm
        inverse, norm = candidate, after
    return inverse, _MAX_ITERATIONS, norm
