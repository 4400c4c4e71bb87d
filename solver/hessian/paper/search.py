"""The paper's Algorithm 1: Newton-CG with an Armijo search, along the central path."""

from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.hessian.paper.posterior import Line, Point
from hessbench.solver.hessian.reports import NewtonStep
from hessbench.solver.specs.hessian import PosteriorSettings

_SHORTEST_STEP = 1e-14
_ROUNDING = 1e-11  # A Newton step this small, relative to the estimate, is all rounding.
_JAMMED = 50  # Newton steps


class Mode(NamedTuple):
    point: Point
    trace: list[NewtonStep]
    converged: bool


def find_mode(start: Point, settings: PosteriorSettings) -> Mode:
    """Follow the path from a feasible point. The point returned is feasible, converged or not."""
    trace: list[NewtonStep] = []
    path = [settings.path_factor**k for k in reversed(range(settings.path_steps))]
    point, converged = _follow(start, path, min(settings.max_newton_iterations, _JAMMED), settings, trace)
    if not converged and settings.max_newton_iterations > _JAMMED:
        # With a barrier this weak, the steps have crept along it. A path from a strong barrier keeps clear of it.
        decades = np.clip(np.ceil(np.log10(start.eigenvalues.max() / settings.beta)), 1, 30)
        path = [10.0**k for k in range(int(decades), -1, -1)]
        point, converged = _follow(start, path, settings.max_newton_iterations, settings, trace)
    return Mode(point, trace, converged)


def _follow(
    point: Point, path: list[float], limit: int, settings: PosteriorSettings, trace: list[NewtonStep]
) -> tuple[Point, bool]:
    """`path` holds the multiples of beta and of the tolerance, and ends at 1."""
    converged = False
    for looseness in path:
        point, converged = _centre(point, looseness, limit, settings, trace)
    return point, converged


def _centre(
    point: Point, looseness: float, limit: int, settings: PosteriorSettings, trace: list[NewtonStep]
) -> tuple[Point, bool]:
    beta, tolerance = settings.beta * looseness, settings.tolerance * looseness
    path_step = trace[-1].path_step + 1 if trace else 1
    for iteration in range(limit + 1):
        if settings.path_steps == 1:  # With a path asked for, the trace is that of the paper's own algorithm.
            point.settle_eigenvalues(beta)
        gradient, diagonal = point.gradient(beta), point.curvature_diagonal(beta)
        norm = float(np.linalg.norm(gradient))
        if not np.isfinite(norm):
            break
        entry = NewtonStep(
            path_step=path_step, beta=beta, tolerance=tolerance, gradient_norm=norm, cg_iterations=0, step_length=0
        )
        trace.append(entry)
        # The gradient has units, so alone it would stop at a place that depends on the path taken.
        if norm <= tolerance and (looseness > 1 or point.relative_size(gradient / diagonal) <= settings.step_tolerance):
            return point, True
        if iteration == limit:
            break
        direction, entry.cg_iterations = _newton_direction(point, gradient, diagonal, beta, settings)
        if point.relative_size(direction) < _ROUNDING:
            return point, True
        length = _armijo(point.along(direction, beta), settings)
        if not length or not (moved := point.moved(length * direction)).feasible:
            return point, norm <= tolerance  # rounding hides any further decrease
        point, entry.step_length = moved, length
    return point, False


def _newton_direction(
    point: Point, gradient: Floats, diagonal: Floats, beta: float, settings: PosteriorSettings
) -> tuple[Floats, int]:
    """Conjugate gradients, preconditioned by the operator's diagonal."""
    direction, residual = np.zeros_like(gradient), -gradient
    search = residual / diagonal
    energy = float(np.vdot(residual, search))
    goal = settings.cg_tolerance**2 * energy
    iterations = 0
    while energy > goal and iterations < settings.max_cg_iterations:
        iterations += 1
        product = point.curvature(search, beta)
        bend = float(np.vdot(search, product))
        if not bend > 0:
            break
        direction += energy / bend * search
        residual -= energy / bend * product
        scaled = residual / diagonal
        energy, before = float(np.vdot(residual, scaled)), energy
        search = scaled + energy / before * search
    return direction, iterations


def _armijo(line: Line, settings: PosteriorSettings) -> float:
    """The first length that decreases the posterior enough, or 0."""
    length = 1.0
    while line.slope < 0 and length > _SHORTEST_STEP:
        if line.rise(length) <= settings.armijo * length * line.slope:
            return length
        length *= settings.backtrack
    return 0.0
