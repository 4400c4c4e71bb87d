"""Symmetric matrices."""

from hessbench.core.arrays import Floats


def sym(matrix: Floats) -> Floats:
    return 0.5 * (matrix + matrix.T)
