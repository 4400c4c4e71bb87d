"""The smoothness constants of a problem, estimated from gradients where it states none."""

from typing import NamedTuple

import numpy as np

from hessbench.solver.methods.shared.base import Method
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.sampling import draw

_SAMPLES = 64
_POWER_STEPS = 6


class Smoothness(NamedTuple):
    mu: float
    L: float
    L_max: float


def smoothness(method: Method) -> Smoothness | None:
    """None if the run is over: the budget cannot pay for an estimate, or a gradient is not finite."""
    problem, oracle, x = method.problem, method.oracle, method.x
    mu = float(problem.ridge if problem.mu is None else problem.mu)
    if problem.L is not None:
        return Smoothness(mu, float(problem.L), float(problem.L_max or problem.L))
    if not m.affords(method.meter, (_POWER_STEPS + 1) * _SAMPLES):
        return None

    keys = np.empty(_SAMPLES, np.int64)
    draw(oracle.rows, method.seed, 2**60, keys)
    at_start = oracle.gradients(x, keys)
    if not np.isfinite(at_start).all():
        method.meter.counts[m.HALT] = m.BLOWN_UP
        return None
    direction = np.random.default_rng(method.seed).standard_normal(len(x))
    for _ in range(_POWER_STEPS):
        s = 1e-4 * max(float(np.abs(x).max()), 1.0) * direction / np.linalg.norm(direction)
        y = oracle.gradients(x + s, keys) - at_start
        direction = y.mean(0) if y.mean(0).any() else direction
    # |y|^2 / s'y is a sample's largest eigenvalue if its Hessian has rank one, or if s is its leading eigenvector.
    sizes = np.linalg.norm(y, axis=1)
    each = sizes**2 / np.maximum(np.abs(y @ s), 0.05 * sizes * np.linalg.norm(s) + 1e-300)
    if not 0 < each.mean() < np.inf:
        raise ValueError("no curvature was found at the first iterate, so the step has no scale; state L")
    L = max(float(each.mean()), 2 * mu)
    return Smoothness(mu, L, max(float(each.max()), L))
