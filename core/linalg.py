"""Factoring a sum of squares without forming it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hessbench.core.arrays import Floats


def stacked_root(blocks: Iterable[Floats], dim: int) -> Floats:
    """The upper triangular R for which R'R is the sum of B'B over the blocks B, by QR.

    Forming that sum would square the condition number, and lose columns that differ by less than 1e-8 of their size.
    """
    root: Any = np.zeros((dim, dim))
    for block in blocks:
        root = np.linalg.qr(np.vstack([block, root]), mode="r")
    return np.asarray(np.where(root.diagonal()[:, None] < 0, -root, root))
