"""Testing whether every sample's Hessian has rank one, apart from a diagonal that they share.

That holds for any linear model with a separable penalty. A sample's gradient then changes along one line whichever
way x moves, once the penalty's part is taken away. Three probes on a few samples show it.
"""

import numpy as np

from hessbench.core.arrays import Floats

_EXACT = 1e-9
_FITTED = 1e-7
_FIT_STEPS = 8


def shared_diagonal(steps: Floats, changes: Floats, scales: Floats) -> Floats | None:
    """The diagonal that leaves rank one, or None if there is none.

    `steps` is (3, dim), and `changes` is (3, samples, dim). Two probes fit the diagonal. The third checks it.
    """
    steps, changes = steps * scales, changes / scales
    diagonal, size = np.zeros(len(scales)), float(np.linalg.norm(changes[1]))
    if not 0 < size < np.inf:
        return None
    if np.linalg.norm(_off_line(changes[0], changes[1])[0]) < _EXACT * size:
        return diagonal
    if len(scales) < 3:  # Any 2 x 2 matrix is a diagonal plus rank one, in many ways.
        return None
    missed = np.inf
    for _ in range(_FIT_STEPS):  # Gauss-Newton
        residuals, lines, ratios = _off_line(*(changes[:2] - diagonal * steps[:2, None]))
        missed, before = float(np.linalg.norm(residuals)), missed
        if not 1e-3 * _EXACT * size < missed < 0.7 * before:
            break
        levers = steps[1] - ratios * steps[0]
        shadows = levers * lines
        normal = np.diag((1 + 1e-10) * (levers**2).sum(0) + 1e-300) - shadows.T @ shadows
        diagonal += np.linalg.solve(normal, (levers * residuals).sum(0))
    unexplained, lines, _ = _off_line(*(changes[::2] - diagonal * steps[::2, None]))
    varied = np.abs(lines @ lines[0]).min() < 1 - 1e-6  # With one line for all, the split is not unique.
    return diagonal * scales**2 if varied and np.linalg.norm(unexplained) < _FITTED * size else None


def along_lines(changes: Floats, gradients: Floats) -> bool:
    """Whether the samples' gradients lie near the lines along which they change, as in a linear model."""
    return bool(np.linalg.norm(_off_line(changes, gradients)[0]) < 0.3 * np.linalg.norm(gradients))


def _off_line(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """Row by row: what `second` has off the line of `first`, that line's direction, and their ratio along it."""
    lengths = np.maximum(np.linalg.norm(first, axis=1, keepdims=True), 1e-150)
    lines = first / lengths
    along = np.einsum("ij,ij->i", lines, second)[:, None]
    return second - along * lines, lines, along / lengths
