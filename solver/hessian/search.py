"""The paper's Algorithm 1: Newton-CG with an Armijo search, along the central path."""

from typing import NamedTuple

import numpy as np

from hessbench.solver.arrays import Floats
from hessbench.solver.hessian.posterior import Line, Point
from hessbench.solver.results import NewtonStep
from hessbench.solver.specs.hessian import PosteriorSettings

_SHORTEST_STEP = 1e-14


class Mode(NamedTuple):
    point: Point
    trace: list[NewtonStep]
    converged: bool


def find_mode(point: Point, settings: PosteriorSettings) -> Mode:
    """Follow the path from a feasible point. The point returned is feasible, converged or not."""
    trace: list[NewtonStep] = []
    converged = False
    for path_step in range(1, settings.path_steps + 1):
        point, converged = _centre(point, path_step, settings, trace)
    return Mode(point, trace, converged)


def _centre(point: Point, path_step: int, settings: PosteriorSettings, trace: list[NewtonStep]) -> tuple[Point, bool]:
    # `beta` and `tolerance` are the values of the last step.
    looseness = settings.path_factor ** (settings.path_steps - path_step)
    beta, tolerance = settings.beta * looseness, settings.tolerance * looseness
    for iteration in range(settings.max_newton_iterations + 1):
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
        if iteration == settings.max_newton_iterations:
            break
        direction, entry.cg_iterations = _newton_direction(point, gradient, diagonal, beta, settings)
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
