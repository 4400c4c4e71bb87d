"""BFGS on the same pairs, as the paper shows it beside its estimate. No method reads it."""

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.hessian.paper.pairs import Pairs


def bfgs(start: float, pairs: Pairs) -> Floats:
    """The BFGS formula applied to each pair in turn, from start * I. Pairs without positive curvature are skipped."""
    matrix = start * np.eye(pairs.s.shape[1])
    with np.errstate(all="ignore"):
        for s, y in zip(pairs.s, pairs.y, strict=True):
            predicted = matrix @ s
            if s @ y > 0 and s @ predicted > 0:
                matrix += np.outer(y, y / (s @ y)) - np.outer(predicted, predicted / (s @ predicted))
    return matrix
