"""auto-bay: Newton steps on a growing sample, with a Hessian that is inferred from per-sample gradients.

Every test below is made in the Hessian's own metric, so nothing has units and nothing needs tuning.
"""

from collections.abc import Generator

import numpy as np

from hessbench.solver import clock
from hessbench.solver.arrays import Floats
from hessbench.solver.hessian import diagnostics
from hessbench.solver.hessian.probing import Prober, Site
from hessbench.solver.hessian.wishart import WishartHessian
from hessbench.solver.methods.base import Steps, Stepwise, Update
from hessbench.solver.methods.sample_average import Average, Averager
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.rowwise import GROUPS, rows_of
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.optimizers import AutoBaySpec

_FIRST_SAMPLES_PER_DIMENSION = 10
_GROWTH = 4
_GOOD_CONTRACTION = 0.1  # While a step shrinks g'Hg this much, the Hessian is kept.
_LINE_SEARCH_TRIALS = 30
_ROUNDING = 1e-18  # Below this share of its largest value, a g'Hg that stops falling has met rounding.


class AutoBay(Stepwise):
    columns = ("samples", "relative_error", "step_length")

    def __init__(self, settings: AutoBaySpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        rows = rows_of(problem, self.meter.counts, self.seed)
        self._averager = Averager(problem, rows, self.seed, self.reserve, pool=max(2**16, 1000 * problem.dim))
        self._hessian = WishartHessian(problem, Prober(rows, np.random.default_rng(self.seed), self.reserve))
        self._unreported: list[Update] = []

    def hessian(self) -> Floats | None:
        return self._hessian.matrix

    def steps(self) -> Steps:
        first_size = self._rounded(max(128, _FIRST_SAMPLES_PER_DIMENSION * len(self.x)))
        here = yield from self._averager.at(self.x.copy(), first_size)
        stale, length, largest, least, stalls = True, 1.0, 0.0, np.inf, 0
        while stalls < 3:
            if not np.isfinite(here.gradient).all():
                self.meter.counts[m.HALT] = m.BLOWN_UP
                return
            if stale and self._hessian.matrix is None:
                yield from self._update_hessian(here)
                stale = False
            decrease, error = self._decrease(here), self._squared_error(here)
            if error > self.settings.eps**2 * decrease or (stalls and error > _ROUNDING * largest):
                here = yield from self._averager.grown(here, self._rounded(_GROWTH * here.size))
                stale, least, stalls = True, np.inf, 0
            if stale:
                yield from self._update_hessian(here)
            direction = -self._hessian.solve(here.gradient)
            decrease = -float(here.gradient @ direction)
            largest = max(largest, decrease)
            stalls = stalls + 1 if 0.5 * least <= decrease <= _ROUNDING * largest else 0
            least = min(least, decrease)

            there, length = yield from self._line_search(here, direction, decrease, length)
            self.meter.extras[:] = here.size, np.sqrt(self._squared_error(here) / (decrease or 1)), length
            if there is None:
                if stale and self._squared_error(here) <= _ROUNDING * largest:
                    break
                stale, length, stalls = True, 1.0, 1
                continue
            self._hessian.condition(there.x - here.x, there.gradient - here.gradient)
            stale = length < 1 or self._decrease(there) > _GOOD_CONTRACTION * decrease
            # Where the slope has hardly changed, the objective is far from quadratic, and longer steps get there sooner.
            length = 4 * length if length >= 1 and there.gradient @ direction < -0.8 * decrease else 1.0
            here = there
            self._report()
            self.arrive(here.x)
            yield

    def advance(self) -> None:
        super().advance()
        if self.meter.counts[m.HALT]:
            self._report()

    def _report(self) -> None:
        """Updates are handed over with their iteration, so that where the run was paused makes no difference."""
        self.updates += self._unreported
        self._unreported = []

    def _rounded(self, size: int) -> int:
        rows = self.problem.rows
        return rows if rows and size > rows / 2 else -(-size // GROUPS) * GROUPS

    def _decrease(self, average: Average) -> float:
        """g'Hg: twice the decrease that the quadratic model predicts."""
        return float(average.gradient @ self._hessian.solve(average.gradient))

    def _squared_error(self, average: Average) -> float:
        """The expected e'He of the gradient's sampling error e."""
        share = 1 / average.size - (1 / self.problem.rows if self.problem.rows else 0)
        return share * self._hessian.energy(average.deviations()) if share else 0.0

    def _update_hessian(self, here: Average) -> Steps:
        energy = 0.0
        if self._hessian.matrix is not None:
            energy = self._hessian.energy(np.vstack([here.deviations(), here.gradient]))
        work, seconds = self._hessian.update(Site(here.x, *here.pooled(), here.size), energy), 0.0
        while True:  # Time that the run loop spends during a pause is not the update's.
            began = clock.now()
            try:
                next(work)
            except StopIteration as end:
                pairs = end.value
                break
            finally:
                seconds += clock.now() - began
            yield
        matrix = self._hessian.matrix
        assert matrix is not None

        def describe() -> dict[str, float]:
            truth = self.problem.hessian(here.x.copy()) if self.settings.diagnostics else None
            return diagnostics.extremes(matrix) | diagnostics.against_truth(matrix, truth)

        counts = self.meter.counts
        where = int(counts[m.ITERATION]), int(counts[m.GRAD_EVALS])
        self._unreported.append(Update(*where, seconds, pairs, True, [], describe))

    def _line_search(
        self, here: Average, direction: Floats, decrease: float, length: float
    ) -> Generator[None, None, tuple[Average | None, float]]:
        """Backtrack on the same samples: by values where they exist and can resolve the change, else by slopes."""
        for _ in range(_LINE_SEARCH_TRIALS):
            x = here.x + length * direction
            if not decrease > 0 or (x == here.x).all():
                break
            there = yield from self._averager.at(x, here.size)
            predicted, slope = length * decrease, float(there.gradient @ direction)
            if predicted > 1e-11 * abs(here.value) and np.isfinite(slope):
                rise = there.value - here.value
                accepted, shrink = rise <= -1e-4 * predicted, predicted / (2 * (rise + predicted))
            else:
                accepted, shrink = -np.inf < slope <= 0.5 * decrease, decrease / (decrease + slope)
            if accepted:
                return there, length
            length *= min(shrink, 0.5) if shrink > 0.1 else 0.1
        return None, 0.0
