"""auto-bay: Newton steps on a growing sample, with a Hessian that is inferred from per-sample gradients.

Every test is made in the Hessian's own metric, so nothing has units and nothing needs tuning.
"""

from collections.abc import Generator

import numpy as np
from pydantic import Field

from hessbench.core import clock
from hessbench.core.arrays import Floats
from hessbench.solver.hessian import diagnostics
from hessbench.solver.hessian.wishart.posterior import WishartHessian
from hessbench.solver.methods.auto_bay.learner import HessianLearner
from hessbench.solver.methods.auto_bay.line_search import LineSearch
from hessbench.solver.methods.auto_bay.probes import Probes
from hessbench.solver.methods.auto_bay.progress import Progress
from hessbench.solver.methods.auto_bay.sample_size import SampleSize
from hessbench.solver.methods.shared.base import Steps, Stepwise, Update
from hessbench.solver.methods.shared.sample_average import Average, Averager
from hessbench.solver.oracle import meter as m
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.entries import OptimizerEntry
from hessbench.solver.specs.optimizers import OptimizerSpec

# The samples whose gradients are kept for probes:
_LEAST_POOL = 2**16
_POOL_PER_DIMENSION = 1000


class AutoBaySpec(OptimizerSpec):
    """A Bayesian-Hessian Newton method that needs no tuning. Start here."""

    name: str = "auto-bay"
    eps: float = Field(0.5, ge=1e-3, le=1)
    """The sample grows when the gradient's relative error, in the Hessian's metric, passes this."""
    diagnostics: bool = False
    """Also report the error against the true Hessian, off the clock."""


class AutoBay(Stepwise):
    columns = ("samples", "relative_error", "step_length")

    def __init__(self, settings: AutoBaySpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        rows, pool = self.engine.bulk(self.meter.counts, self.seed), max(_LEAST_POOL, _POOL_PER_DIMENSION * problem.dim)
        probes = Probes(rows, np.random.default_rng(self.seed), self.reserve)
        self._averager = Averager(problem, rows, self.seed, self.reserve, pool)
        self._hessian = WishartHessian(problem.ridge, problem.mu, problem.L)
        self._learner = HessianLearner(self._hessian, probes, problem.rows)
        self._samples = SampleSize(self._averager, self._hessian, problem.rows, settings.eps)
        self._search, self._progress = LineSearch(self._averager), Progress()
        self._unreported: list[Update] = []

    def hessian(self) -> Floats | None:
        return self._hessian.matrix

    def steps(self) -> Steps:
        here = yield from self._averager.at(self.x.copy(), self._samples.first(len(self.x)))
        if not np.isfinite(here.gradient).all():
            self.meter.counts[m.HALT] = m.BLOWN_UP
            return
        yield from self._update_hessian(here)
        while not (self._progress.stalled and self._samples.is_exact(here, self._progress)):
            here = yield from self._resample(here)
            if self._learner.due:
                yield from self._update_hessian(here)
            here = yield from self._step(here)

    def _resample(self, here: Average) -> Generator[None, None, Average]:
        others = yield from self._samples.resample(here, self._learner.before is not None, self._progress.stalled)
        if others:
            self._learner.start_afresh()
            self._progress.start_afresh()
        return others or here

    def _step(self, here: Average) -> Generator[None, None, Average]:
        direction = -self._hessian.solve(here.gradient)
        decrease = -float(here.gradient @ direction)
        self._progress.note(decrease)
        step = yield from self._search.along(here, direction, decrease)
        if step is None:
            self._progress.stalled = self._learner.due  # Even a fresh Hessian gave no step.
            self._learner.start_afresh()
            return here
        self.meter.extras[:] = here.size, np.sqrt(self._samples.squared_error(here) / decrease), step.length
        self._learner.learn(here, step, decrease)
        self._report()
        self.arrive(step.there.x)
        yield
        return step.there

    def _update_hessian(self, here: Average) -> Steps:
        pairs, seconds = yield from _timed(self._learner.update(here))
        matrix = self._hessian.matrix
        assert matrix is not None

        def describe() -> dict[str, float]:
            truth = self.problem.hessian(here.x.copy()) if self.settings.diagnostics else None
            return diagnostics.extremes(matrix) | diagnostics.against_truth(matrix, truth)

        counts = self.meter.counts
        where = int(counts[m.ITERATION]), int(counts[m.GRAD_EVALS])
        self._unreported.append(Update(*where, seconds, pairs, True, [], describe))

    def advance(self) -> None:
        super().advance()
        if self.meter.counts[m.HALT]:
            self._report()

    def _report(self) -> None:
        """Updates are handed over with their iteration, so that where the run was paused makes no difference."""
        self.updates += self._unreported
        self._unreported = []


def _timed(work: Generator[None, None, int]) -> Generator[None, None, tuple[int, float]]:
    """The work's result and its seconds, without those that the run loop spends while it is paused."""
    seconds = 0.0
    while True:
        began = clock.now()
        try:
            next(work)
        except StopIteration as end:
            return end.value, seconds + clock.now() - began
        seconds += clock.now() - began
        yield


AUTO_BAY = OptimizerEntry(AutoBaySpec, AutoBay, dense_hessian=True)
