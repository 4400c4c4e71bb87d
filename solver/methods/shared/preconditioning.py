"""The Bayesian preconditioner of the `-bay` methods, and when it is updated."""

import math

from hessbench.core import clock
from hessbench.core.arrays import Floats, Ints
from hessbench.solver.hessian import diagnostics
from hessbench.solver.hessian.paper.bfgs import bfgs
from hessbench.solver.hessian.paper.estimate import Estimate
from hessbench.solver.hessian.paper.pairs import usable
from hessbench.solver.methods.shared.base import Update
from hessbench.solver.oracle.meter import GRAD_EVALS, ITERATION, SETTLED
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.hessian import HessianSettings

# Frequent updates at a fixed interval gain little and sometimes blow up; benchmarks/paper.py compares schedules.
_DEFAULT_GROWTH = 0.5
_EXPECTATION_GROWTH = 0.1
_LATEST_FIRST_EPOCH = 4  # whatever an update costs, so that a short run is not the plain method under another name
_GRADIENTS_PER_CUBE = 1 / 40  # An update takes about as long as this many gradients, times dim^3.


class UpdateSchedule:
    """Updates fall due at multiples of an interval, in iterations or gradients. The default intervals also grow."""

    def __init__(self, settings: HessianSettings, problem: Problem) -> None:
        self.by_iterations = settings.update_every_iterations is not None
        interval = settings.update_every_iterations or settings.update_every_grad_evals
        if settings.update_every_epochs and problem.rows:
            interval = math.ceil(settings.update_every_epochs * problem.rows)
        self._growth = 0.0 if interval else _DEFAULT_GROWTH
        if not interval and problem.rows:
            interval = max(2 * problem.rows, int(_GRADIENTS_PER_CUBE * problem.dim**3))
        elif not interval:
            self.by_iterations, interval, self._growth = True, problem.dim, _EXPECTATION_GROWTH
        self._interval = self.next = interval
        if self._growth and problem.rows:
            self.next = min(interval, _LATEST_FIRST_EPOCH * problem.rows)

    def count(self, counts: Ints) -> int:
        return int(counts[ITERATION if self.by_iterations else SETTLED])

    def move_on(self, counts: Ints) -> None:
        reached = self.count(counts) * (1 + self._growth) if self._growth else self.count(counts)
        self.next = (int(reached // self._interval) + 1) * self._interval


class BayesianPreconditioner:
    def __init__(self, settings: HessianSettings, problem: Problem, mu: float, L: float, plain: float) -> None:
        """`plain` is the multiple of I that the plain method takes for its Hessian."""
        self._problem, self._diagnose = problem, settings.diagnostics
        floor = settings.floor or mu
        self._start = max(plain, floor) if settings.start == "plain" else (L + floor) / 2
        self.estimate = Estimate(problem.dim, mu, L, self._start, settings)
        self.schedule = UpdateSchedule(settings, problem)

    def update(self, counts: Ints, x: Floats) -> Update:
        began, estimate = clock.now(), self.estimate
        estimate.update()
        self.schedule.move_on(counts)

        def describe() -> dict[str, float]:
            found = {"min_eigenvalue": estimate.eigenvalues[0], "max_eigenvalue": estimate.eigenvalues[-1]}
            if self._diagnose:
                found |= diagnostics.extremes(bfgs(self._start, usable(estimate.pairs)), "bfgs_")
                found |= diagnostics.against_truth(estimate.matrix, self._problem.hessian(x.copy()))
            return found

        where = int(counts[ITERATION]), int(counts[GRAD_EVALS])
        return Update(*where, clock.now() - began, estimate.pairs_used, estimate.converged, estimate.trace, describe)
