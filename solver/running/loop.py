"""The one run loop. It owns the budget, the clock, divergence and recording; a method only advances."""

import math
import time
from collections.abc import Callable, Generator
from contextlib import nullcontext
from typing import Any

import numpy as np

from hessbench.core import clock
from hessbench.core.errors import SpecError
from hessbench.core.peak_memory import PeakMemory
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.admission import check_shape
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.catalog.network_memory import check_fits, is_network
from hessbench.solver.hessian.reports import HessianUpdate
from hessbench.solver.methods.shared.base import Method
from hessbench.solver.oracle import meter as m
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import engine_of, shape_of
from hessbench.solver.problems.splitting import SplitMetrics
from hessbench.solver.running.recording import Inspections, Recorder
from hessbench.solver.running.results import Batch, Result
from hessbench.solver.running.summary import Caveat, Outcome

_TARGET_ONLY_GRAD_EVALS = 10**9
_SLICE_SECONDS = 0.05
_BATCH_SECONDS = 0.25  # Each batch costs the service a few milliseconds of a core that workers may share.
_BATCH_ROWS = 50_000
# How far the objective may rise above its start, as a multiple of its first size: on the way, and at the end.
_RISE_ON_THE_WAY = 1e12
_RISE_AT_THE_END = 1e3


class Run:
    watch: Callable[[Method], bool] | None = None
    """If set, it sees the method after every iteration, and ends the run by returning True."""

    def __init__(self, spec: JobSpec, problem: Problem, splits: SplitMetrics | None = None) -> None:
        try:
            self._begin(spec, problem, splits)
        except BaseException:
            engine_of(problem).close()
            raise

    def _begin(self, spec: JobSpec, problem: Problem, splits: SplitMetrics | None) -> None:
        check_shape(spec, shape_of(problem))
        if is_network(spec):
            check_fits(problem.dim, spec)
        engine_of(problem).use_threads(spec.resources.threads)
        self._budget, self._problem = spec.budget, problem
        optimum = problem.optimum()
        self._no_gap = engine_of(problem).why_no_optimum() if optimum is None else None
        if self._no_gap and spec.budget.target_gap:
            raise SpecError.at("budget.target_gap", f"there is no gap, because {self._no_gap}")
        self._memory = PeakMemory(engine_of(problem).memory_gauge())
        self.method: Method = registry.OPTIMIZERS[spec.optimizer.name].build(spec.optimizer, problem, spec.seed)
        self._memory.count()
        self._counts = self.method.meter.counts
        self._counts[m.BUDGET], self.method.last_iteration = self._gradient_budget(), spec.budget.iterations
        self._recorder = Recorder(spec, self.method, optimum, splits or SplitMetrics({}, problem.dim))
        self._inspections = Inspections(spec, self.method)
        self._updates: list[HessianUpdate] = []
        self._has_updated = self._resumed = self._over = False
        self._seconds, self._slice = 0.0, 1 if is_network(spec) else 256  # A large network's step may take seconds.
        self._first = self._recorder.measure()

    def events(self) -> Generator[Batch | Result, None, None]:
        try:
            outcome = None
            if not self._resumed:
                self._recorder.add_row(0.0)
                outcome = self._judge()
            while outcome is None:
                yield self._batch()
                deadline = time.monotonic() + _BATCH_SECONDS
                with np.errstate(all="ignore"):
                    while outcome is None and time.monotonic() < deadline and self._recorder.waiting < _BATCH_ROWS:
                        outcome = self._advance()
            self._over = True
            with np.errstate(all="ignore"):
                result = self._finish(outcome)
        finally:
            self.close()
        yield self._batch(final=True)
        yield result

    def close(self) -> None:
        """`events` calls it at their end. A run that is dropped before them needs it too."""
        self.method.close()
        self.method.engine.close()

    @property
    def iteration(self) -> int:
        return int(self._counts[m.ITERATION])

    def state(self) -> dict[str, Any] | None:
        """Right after a batch, all that another attempt needs to go on from it. None if none could, or not yet."""
        if self._over or not self.iteration or (method := self.method.state()) is None:
            return None
        return {
            "method": method,
            "meter": [self._counts, self.method.meter.extras],
            "recorder": self._recorder.state(),
            "loop": [self._seconds, self._inspections.next, self._peak_memory()],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Before `events`, which then begin with the rows that follow that batch."""
        self.method.restore(state["method"])
        self._counts[:], self.method.meter.extras[:] = state["meter"]
        self._recorder.restore(state["recorder"])
        self._seconds, self._inspections.next, self._memory.earlier = state["loop"]
        self._resumed = True

    def hold_back(self, gradients: int) -> bool:
        """Take so many from the budget for another use, if it has that many left."""
        if fits := bool(self._counts[m.GRAD_EVALS] + gradients <= self._counts[m.BUDGET]):
            self._counts[m.BUDGET] -= gradients
        return fits

    def _gradient_budget(self) -> int:
        budget = self._budget
        limits = [budget.grad_evals] if budget.grad_evals else []
        if budget.epochs and self._problem.rows:
            limits.append(int(budget.epochs * self._problem.rows + 1e-6))
        return min([*limits, m.NEVER if limits or budget.iterations or budget.seconds else _TARGET_ONLY_GRAD_EVALS])

    def _advance(self) -> Outcome | None:
        counts, method, recorder = self._counts, self.method, self._recorder
        iteration, grad_evals, seconds = int(counts[m.ITERATION]), int(counts[m.GRAD_EVALS]), self._seconds
        record_stop = recorder.next_stop()
        counts[m.STOP_ITERATION] = iteration + 1 if self.watch else min(self._budget.iterations or m.NEVER, record_stop)
        counts[m.STOP_GRAD_EVALS] = self._inspections.next
        counts[m.SLICE] = grad_evals + self._slice

        # Measuring a compiled problem takes next to no memory, and a tiny job would feel the cost of leaving it out.
        with nullcontext() if method.engine.compiled else self._memory.alone():
            began = clock.now()
            method.advance()
            self._seconds += clock.now() - began

        recorder.collect(grad_evals, seconds, self._seconds)
        self._resize_slice(int(counts[m.GRAD_EVALS]) - grad_evals, self._seconds - seconds)
        updated = self._report_updates()
        if counts[m.ITERATION] > iteration and counts[m.SETTLED] == counts[m.GRAD_EVALS]:
            if counts[m.ITERATION] == record_stop:
                recorder.add_row(self._seconds)
            if (due := counts[m.SETTLED] >= self._inspections.next) or updated or method.update_due():
                if due:
                    self._inspections.move_on(int(counts[m.SETTLED]))
                recorder.mark(self._seconds)
                if outcome := self._judge():
                    return outcome
            if self.watch and self.watch(method):
                return Outcome.PRUNED
        over = (
            counts[m.HALT]
            or counts[m.GRAD_EVALS] >= counts[m.BUDGET] == counts[m.SETTLED]
            or counts[m.ITERATION] >= (self._budget.iterations or m.NEVER)
            or self._seconds >= (self._budget.seconds or math.inf)
        )
        return Outcome.BUDGET if over else None

    def _resize_slice(self, gradients: int, seconds: float) -> None:
        """Aim the next stretch at a fixed time. Where a method is paused never changes what it computes."""
        if gradients:
            left = (self._budget.seconds or math.inf) - self._seconds
            fitting = gradients * min(_SLICE_SECONDS, max(left, 0) + 1e-4) / max(seconds, 1e-7)
            self._slice = int(min(max(fitting, 1), 8 * max(self._slice, gradients), 2**40))

    def _report_updates(self) -> bool:
        reported, self.method.updates = self.method.updates, []
        for update in reported:
            self._updates.append(
                HessianUpdate(
                    iteration=update.iteration,
                    grad_evals=update.grad_evals,
                    solver_seconds=self._seconds,
                    pairs=update.pairs,
                    seconds=update.seconds,
                    converged=update.converged,
                    trace=update.trace,
                    **update.describe(),
                )
            )
        self._has_updated |= any(update.pairs for update in reported)
        return bool(reported)

    def _judge(self, allowed_rise: float = _RISE_ON_THE_WAY) -> Outcome | None:
        now, first = self._recorder.measure(), self._first
        if not np.isfinite(self.method.x).all() or self._counts[m.HALT] == m.BLOWN_UP:
            return Outcome.DIVERGED
        if math.isfinite(first.objective) and not self.method.provisional:
            size = max(1.0, abs(first.objective), first.gap)
            if not (math.isfinite(now.objective) and now.objective - first.objective <= allowed_rise * size):
                return Outcome.DIVERGED
        return Outcome.TARGET if self._budget.target_gap and now.gap <= self._budget.target_gap else None

    def _finish(self, outcome: Outcome) -> Result:
        counts, method = self._counts, self.method
        peak_memory = self._peak_memory()
        if counts[m.GRAD_EVALS] > counts[m.SETTLED]:
            # An iteration that was cut short counts as one without a step, so that its gradients are on the curve.
            counts[m.ITERATION] += 1
            counts[m.SETTLED] = counts[m.GRAD_EVALS]
        seconds = self._recorder.add_row(self._seconds)
        last, grad_evals = self._recorder.measure(), int(counts[m.GRAD_EVALS])
        outcome = self._judge(_RISE_AT_THE_END) or outcome
        caveats = {
            Caveat.NO_HESSIAN_UPDATE: method.learns_matrix and not self._has_updated,
            Caveat.PYTHON_LOOP: not method.compiled,
        }
        no_gap = self._no_gap and f"There is no gap, because {self._no_gap}."
        notes = [method.engine.not_finite.last if outcome is Outcome.DIVERGED else no_gap, *method.engine.notes]
        return Result(
            outcome=outcome,
            final_metrics=self._recorder.final_metrics(),
            report_only_metrics=self._recorder.report_only_metrics(),
            caveats=[caveat.value for caveat, applies in caveats.items() if applies] + [*method.engine.caveats],
            note=" ".join(dict.fromkeys(filter(None, notes))) or None,
            objective=last.objective if math.isfinite(last.objective) else None,
            gap=last.gap if math.isfinite(last.gap) else None,
            iterations=last.iteration,
            grad_evals=grad_evals,
            epochs=grad_evals / self._problem.rows if self._problem.rows else None,
            solver_seconds=seconds,
            peak_memory_bytes=peak_memory,
            x=method.x.copy(),
            hessian=method.hessian(),
            weights=method.engine.weights_file(method.x),
            stopped_early=bool(counts[m.HALT] == m.FINISHED),
        )

    def _peak_memory(self) -> int | None:
        if self.method.engine.compiled:
            self._memory.count()
        return self._memory.bytes

    def _batch(self, final: bool = False) -> Batch:
        updates, self._updates = self._updates, []
        return Batch(self._recorder.take(final), updates)
