"""Comparisons of an estimate with the truth. No method reads them."""

import numpy as np

from hessbench.core.arrays import Floats


def extremes(matrix: Floats, prefix: str = "", root: Floats | None = None) -> dict[str, float]:
    """A `root` of the matrix, if there is one, gives small eigenvalues that the matrix has lost to rounding."""
    if not np.isfinite(matrix).all():
        return {}
    eigenvalues = np.linalg.eigvalsh(matrix) if root is None else np.linalg.svdvals(root)[::-1] ** 2
    return {f"{prefix}min_eigenvalue": float(eigenvalues[0]), f"{prefix}max_eigenvalue": float(eigenvalues[-1])}


def against_truth(estimate: Floats, truth: Floats | None) -> dict[str, float]:
    """The true extreme eigenvalues and the relative Frobenius error, where the truth is known."""
    if truth is None or not np.isfinite(truth).all() or not truth.any():
        return {}
    return extremes(truth, "true_") | {"error": float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))}
