"""Testing whether every sample's Hessian has rank one, apart from a diagonal that they share.

That holds for any linear model with a separable penalty. A sample's gradient then changes along one line whichever
way x moves, once the penalty's part is taken away. Two probes on a few samples show it.
"""

import numpy as np

from hessbench.solver.arrays import Floats

_EXACT = 1e-9
_FITTED = 1e-7
_FIT_STEPS = 8


def shared_diagonal(steps: Floats, changes: Floats, scales: Floats) -> Floats | None:
    """The diagonal that leaves rank one, or None if there is none.

    `steps` is (2, dim), and `changes` is (2, samples, dim). Residuals are measured in units of `scales`.
    """
    steps, changes = steps * scales, changes / scales
    diagonal, size = np.zeros(len(scales)), float(np.linalg.norm(changes[1]))
    if not 0 < size < np.inf:
        return None
    missed = np.inf
    for attempt in range(_FIT_STEPS):  # Gauss-Newton
        first, second = changes - diagonal * steps[:, None]
        lengths = np.maximum(np.linalg.norm(first, axis=1, keepdims=True), 1e-150)
        lines = first / lengths
        along = np.einsum("ij,ij->i", lines, second)[:, None]
        residuals = second - along * lines
        missed, before = float(np.linalg.norm(residuals)) / size, missed
        if missed < _EXACT * (1e-3 if attempt else 1) or not missed < 0.7 * before:
            break
        levers = steps[1] - along / lengths * steps[0]
        shadows = levers * lines
        normal = np.diag((1 + 1e-10) * (levers**2).sum(0) + 1e-300) - shadows.T @ shadows
        diagonal += np.linalg.solve(normal, (levers * residuals).sum(0))
    return diagonal * scales**2 if missed < _FITTED else None
