"""Reference optima: Newton's method to rounding level, apart from every method under test, and a cache."""

import contextlib
import json
import os
import tempfile
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from hessbench.core.arrays import Floats
from hessbench.core.cache import cache_folder
from hessbench.solver.specs.problems import MAX_DENSE_DIM
from hessbench.solver.version import solver_version

_MAX_NEWTON_STEPS = 300


class Smooth(Protocol):
    dim: int

    def start(self) -> Floats: ...

    def objective(self, x: Floats) -> float: ...

    def gradient(self, x: Floats) -> Floats: ...

    def hessian(self, x: Floats) -> Floats: ...

    def hessian_operator(self, x: Floats) -> tuple[Any, Any]: ...


def newton_optimum(problem: Smooth) -> float | None:
    """The least objective, or None if it could not be certified: no gap is better than a wrong one."""
    x = problem.start()
    value = first = problem.objective(x)
    for _ in range(_MAX_NEWTON_STEPS):
        gradient = problem.gradient(x)
        direction = _newton_direction(problem, x, gradient)
        decrease = -float(gradient @ direction)  # twice the gap of the local quadratic model
        if decrease <= 1e-16 * value + 1e-20 * first:
            return value
        length = 1.0
        while not (after := problem.objective(x + length * direction)) < value - 1e-4 * length * decrease:
            length /= 2
            if length < 1e-10:
                return value if decrease <= 1e-13 * first else None
        x, value = x + length * direction, after
    return None


def _newton_direction(problem: Smooth, x: Floats, gradient: Floats) -> Floats:
    if problem.dim > MAX_DENSE_DIM:
        product, diagonal = problem.hessian_operator(x)
        diagonal[diagonal <= 0] = 1
        shape = (problem.dim, problem.dim)
        scaling = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
        return np.asarray(cg(LinearOperator(shape, product, dtype=float), -gradient, rtol=1e-6, M=scaling)[0])
    hessian = problem.hessian(x)
    # A unit diagonal makes the cut-off below blind to the scale of the columns.
    scale = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    values = np.maximum(values, 1e-15 * max(values[-1], 1))
    return np.asarray(-(vectors @ (vectors.T @ (gradient / scale) / values)) / scale)


def cached_optimum(key: str, compute: Callable[[], float | None]) -> float | None:
    path = cache_folder() / "optima" / solver_version() / f"{key}.json"
    with contextlib.suppress(OSError, ValueError, TypeError):
        return float(json.loads(path.read_text()))
    value = compute()
    if value is not None:
        with contextlib.suppress(OSError):  # A full or read-only disk costs only time.
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
                json.dump(value, file)
            os.replace(file.name, path)
    return value
