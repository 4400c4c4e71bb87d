"""Comparisons of an estimate with BFGS and with the truth. No method reads them."""

import numpy as np

from hessbench.solver.arrays import Floats
from hessbench.solver.hessian.pairs import Pairs


def bfgs(start: float, pairs: Pairs) -> Floats:
    """The BFGS formula applied to each pair in turn, from start * I. Pairs without positive curvature are skipped."""
    matrix = start * np.eye(pairs.s.shape[1])
    with np.errstate(all="ignore"):
        for s, y in zip(pairs.s, pairs.y, strict=True):
            predicted = matrix @ s
            if s @ y > 0 and s @ predicted > 0:
                matrix += np.outer(y, y / (s @ y)) - np.outer(predicted, predicted / (s @ predicted))
    return matrix


def extremes(matrix: Floats, prefix: str = "") -> dict[str, float]:
    if not np.isfinite(matrix).all():
        return {}
    eigenvalues = np.linalg.eigvalsh(matrix)
    return {f"{prefix}min_eigenvalue": float(eigenvalues[0]), f"{prefix}max_eigenvalue": float(eigenvalues[-1])}


def against_truth(estimate: Floats, truth: Floats | None) -> dict[str, float]:
    """The true extreme eigenvalues and the relative Frobenius error, where the truth is known."""
    if truth is None or not np.isfinite(truth).all() or not truth.any():
        return {}
    return extremes(truth, "true_") | {"error": float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))}
