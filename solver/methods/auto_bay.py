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
_UNANIMOUS_SAMPLES = 2**15
_LONGEST_NEWTON_STEP = 1.5
_FADING = 0.2  # With more than this share of the slope left, a poor step is the objective's doing, not the estimate's.
_ROUNDING = 1e-18  # Below this share of its largest value, a g'Hg that stops falling has met rounding.


class AutoBay(Stepwise):
    columns = ("samples", "relative_error", "step_length")

    def __init__(self, settings: AutoBaySpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        rows = rows_of(problem, self.meter.counts, self.seed)
        self._averager = Averager(problem, rows, self.seed, self.reserve, pool=max(2**16, 1000 * problem.dim))
        self._prober = Prober(rows, np.random.default_rng(self.seed), self.reserve)
        self._hessian = WishartHessian(problem, self._prober)
        self._unreported: list[Update] = []

    def hessian(self) -> Floats | None:
        return self._hessian.matrix

    def steps(self) -> Steps:
        first_size = self._rounded(max(128, _FIRST_SAMPLES_PER_DIMENSION * len(self.x)))
        here = yield from self._averager.at(self.x.copy(), first_size)
        if not np.isfinite(here.gradient).all():
            self.meter.counts[m.HALT] = m.BLOWN_UP
            return
        yield from self._update_hessian(here, None)
        before, stale, length, progress = None, False, 1.0, _Progress()
        while True:
            if progress.stalled and self._is_exact(here, progress):
                return
            resampled = yield from self._resample(here, before is not None, progress.stalled)
            if resampled:
                here, before, stale = resampled, None, True
                progress.start_afresh()
            if stale:
                yield from self._update_hessian(here, before)
            direction = -self._hessian.solve(here.gradient)
            decrease = -float(here.gradient @ direction)
            progress.note(decrease)

            there, taken = yield from self._line_search(here, direction, decrease, length)
            if there is None:
                progress.stalled, before, stale, length = stale, None, True, 1.0
                continue
            self.meter.extras[:] = here.size, np.sqrt(self._squared_error(here) / decrease), taken
            self._hessian.condition(there.x - here.x, there.gradient - here.gradient)
            poor = taken < 1 or self._decrease(there) > _GOOD_CONTRACTION * decrease
            slope_left = -float(there.gradient @ direction) / decrease
            if poor and stale and here.size == self.problem.rows and slope_left < _FADING:
                self._prober.try_harder()
            self._prober.heed(taken, slope_left)
            length = _next_length(taken, slope_left)
            before, here, stale = here, there, poor
            self._report()
            self.arrive(here.x)
            yield

    def _resample(self, here: Average, fitted: bool, stalled: bool) -> Generator[None, None, Average | None]:
        """Other samples at the same point, or None if these will do."""
        if here.size == self.problem.rows:
            return None
        if stalled or self._is_noisy(here):
            return (yield from self._averager.grown(here, self._rounded(_GROWTH * here.size)))
        if not fitted:
            return None
        # The last step has fitted these samples, so they flatter it. Only new ones can show the true error.
        fresh = yield from self._averager.at(here.x, here.size, here.stream + 1)
        return (yield from self._resample(fresh, False, False)) or fresh

    def _is_exact(self, here: Average, progress: "_Progress") -> bool:
        """Whether more samples could change nothing: these are all there are, or very many that all agree."""
        if self.problem.rows:
            return here.size == self.problem.rows
        return here.size >= _UNANIMOUS_SAMPLES and self._squared_error(here) <= _ROUNDING * progress.largest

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

    def _is_noisy(self, average: Average) -> bool:
        error = self._squared_error(average)
        return error > 0 and error > self.settings.eps**2 * self._decrease(average)

    def _update_hessian(self, here: Average, before: Average | None) -> Steps:
        energy = 0.0
        if self._hessian.matrix is not None:
            energy = self._hessian.energy(np.vstack([here.deviations(), here.gradient]))
        site = Site(here.x, *here.pooled(), here.size, (before.x, before.pooled()[1]) if before else None)
        work, seconds = self._hessian.update(site, energy), 0.0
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
            there = yield from self._averager.at(x, here.size, here.stream)
            predicted, slope = length * decrease, np.float64(there.gradient @ direction)
            if predicted > 1e-11 * abs(here.value) and np.isfinite(slope):
                rise = np.float64(there.value - here.value)
                accepted, shrink = rise <= -1e-4 * predicted, predicted / (2 * (rise + predicted))
            else:
                accepted, shrink = -np.inf < slope <= 0.5 * decrease, decrease / (decrease + slope)
            if accepted:
                return there, length
            length *= min(shrink, 0.5) if shrink > 0.1 else 0.1
        return None, 0.0


def _next_length(taken: float, slope_left: float) -> float:
    """Where much of the slope is left after a whole step, the curvature is fading, and a longer step gains more."""
    if taken < 1:
        return 1.0
    return 4 * taken if slope_left > 0.8 else float(np.clip(taken / (1 - slope_left), 1, _LONGEST_NEWTON_STEP))


class _Progress:
    """Watches g'Hg. It has met rounding when it is tiny and has failed three times running to halve."""

    def __init__(self) -> None:
        self.largest, self.stalled, self._least, self._failures = 0.0, False, np.inf, 0

    def note(self, decrease: float) -> None:
        self.largest = max(self.largest, decrease)
        self._failures = self._failures + 1 if 0.5 * self._least <= decrease <= _ROUNDING * self.largest else 0
        self._least, self.stalled = min(self._least, decrease), self._failures >= 3 or decrease <= 1e-40 * self.largest

    def start_afresh(self) -> None:
        self.stalled, self._least, self._failures = False, np.inf, 0
