"""Turning a method's progress into rows of metrics, and choosing where the objective is measured."""

import math
from typing import Any, NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import PluginError
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.methods.shared.base import Method
from hessbench.solver.oracle import meter as m
from hessbench.solver.problems.splitting import SplitMetrics
from hessbench.solver.running.results import Columns
from hessbench.solver.specs.metrics import BASE_COLUMNS, MAX_OWN_METRICS
from hessbench.solver.specs.splits import is_report_only


class Inspections:
    """Where the run loop looks at the objective. They follow the gradient count, never the record or the clock."""

    def __init__(self, spec: JobSpec, method: Method) -> None:
        rows, objective_work = method.problem.rows or 0, method.engine.objective_work
        self._growth = 0.02 if spec.budget.target_gap else 0.06
        # The larger the data, the closer to a whole epoch the least spacing, so that measuring stays a side cost.
        share = 0.25 if objective_work is None else min(objective_work / 4e7, 1.0)
        self._least = method.inspection_spacing or max(1, int(share * rows))
        self.next = self._least if method.inspection_spacing else 1

    def move_on(self, grad_evals: int) -> None:
        self.next = grad_evals + max(self._least, int(self._growth * grad_evals))


class Measure(NamedTuple):
    iteration: int
    objective: float
    gap: float


class Recorder:
    def __init__(self, spec: JobSpec, method: Method, optimum: float | None, splits: SplitMetrics) -> None:
        self._method, self._meter, self._optimum = method, method.meter, optimum
        self._every, self._objective_every = spec.record.every, spec.record.objective_every
        self._counts: list[Ints] = []  # (n, 2) blocks: iteration, gradients
        self._values: list[Floats] = []  # (n, 3 + extras) blocks: seconds, objective, gap, the method's own
        self._last_row, self._last_seconds = -1, 0.0
        self._measure = Measure(-1, math.nan, math.nan)
        self._splits, self._rows = splits, method.problem.rows
        self._latest: dict[str, float] = {}  # the problem's own metrics and the splits', at the last measured row
        self._latest_row = -1
        self._measured: dict[str, dict[int, float]] = {}  # the same by iteration, until they are taken
        self._owes_objective = False
        self.waiting = 0

        work, counts = method.engine.objective_work, method.meter.counts
        self._cheap = work == 0
        self._measured_rows = min(m.EVERY_ROW_UNTIL, 2 * 10**9 // (work or 2 * 10**7))
        counts[m.EVERY], counts[m.NEXT_ROW] = self._every or 0, self._every or 1
        if method.problem.rows and not self._every:
            counts[m.EPOCH] = counts[m.NEXT_EPOCH] = method.problem.rows

    def next_stop(self) -> int:
        """The next iteration at which the record alone wants the objective."""
        iteration, strides = int(self._meter.counts[m.ITERATION]), []
        if self._objective_every:
            strides.append(self._objective_every)
        if self._every and not self._cheap and (self._owes_objective or iteration < self._measured_rows * self._every):
            strides.append(self._every)
        return min(((iteration // stride + 1) * stride for stride in strides), default=m.NEVER)

    def collect(self, grad_evals_before: int, seconds_before: float, seconds: float) -> None:
        """Take the rows that the method noted. Their times are interpolated by gradient count within this stretch."""
        meter, noted = self._meter, int(self._meter.counts[m.NOTED])
        if not noted:
            return
        meter.counts[m.NOTED] = 0
        counts, values = meter.noted_counts[:noted].copy(), np.full((noted, 3 + len(meter.extras)), np.nan)
        spent = int(meter.counts[m.GRAD_EVALS]) - grad_evals_before
        share = (counts[:, 1] - grad_evals_before) / spent if spent else 1.0
        values[:, 0] = np.minimum(seconds_before + share * (seconds - seconds_before), seconds)
        values[:, 3:] = meter.noted_extras[:noted]
        if self._cheap:
            values[:, 1], values[:, 2] = self._method.engine.measure(meter.noted_points[:noted], self._optimum)
        self._append(counts, values)

    def measure(self) -> Measure:
        """The objective and the gap at the current iterate."""
        iteration = int(self._meter.counts[m.ITERATION])
        if self._measure.iteration != iteration:
            objectives, gaps = self._method.engine.measure(self._method.x[None], self._optimum)
            objective, gap = float(objectives[0]), float(gaps[0])
            if self._optimum is not None and -math.inf < gap < -1e-8 * max(1.0, abs(self._optimum)):
                raise ValueError(f"the objective {objective!r} is below the problem's optimum, {self._optimum!r}")
            self._measure = Measure(iteration, objective, 0.0 if gap < 0 else gap)
        return self._measure

    def mark(self, seconds: float) -> None:
        """Record the objective here, or at the next row if `every` rules this iteration out."""
        if self._every and self._meter.counts[m.ITERATION] % self._every:
            self._owes_objective = True
        else:
            self.add_row(seconds)

    def add_row(self, seconds: float) -> float:
        """Make sure that the current iteration is a row, with its objective. Returns the row's time."""
        counts, measure = self._meter.counts, self.measure()
        if self._last_row != measure.iteration:
            values = np.array([[seconds, measure.objective, measure.gap, *self._meter.extras]])
            self._append(np.array([[measure.iteration, counts[m.SETTLED]]]), values)
        elif self._values:
            self._values[-1][-1, 1:3] = measure.objective, measure.gap
        self._owes_objective = False
        if self._latest_row != measure.iteration:
            self._measure_the_rest(measure.iteration)
        return self._last_seconds

    def _measure_the_rest(self, iteration: int) -> None:
        own = self._method.engine.own_metrics(self._method.x)
        self._latest = self._splits.beside(own, self._method.x)
        self._latest_row = iteration
        for name, value in self._latest.items():
            self._measured.setdefault(name, {})[iteration] = value
        if len(self._measured) > MAX_OWN_METRICS + (MAX_OWN_METRICS + 1) * len(self._splits.names):
            raise PluginError(f"a problem may have {MAX_OWN_METRICS} metrics, and this one has named more")

    def _append(self, counts: Ints, values: Floats) -> None:
        self._counts.append(counts)
        self._values.append(values)
        self._last_row, self._last_seconds = int(counts[-1, 0]), float(values[-1, 0])
        self.waiting += len(counts)

    def take(self, final: bool = False) -> Columns:
        """The rows since the last call."""
        counts = np.concatenate([np.zeros((0, 2), np.int64), *self._counts])
        values = np.concatenate([np.zeros((0, 3 + len(self._meter.extras))), *self._values])
        self._counts, self._values, self.waiting = [], [], 0
        if (
            not final
            and len(counts)
            and counts[-1, 0] == self._meter.counts[m.ITERATION] > 0
            and np.isnan(values[-1, 1])
        ):
            # The run may yet end at this row, which would then need its objective.
            self._append(counts[-1:].copy(), values[-1:].copy())
            counts, values = counts[:-1], values[:-1]
        values[~np.isfinite(values)] = np.nan
        columns = dict(
            zip(BASE_COLUMNS, [*counts.T, counts[:, 1] / (self._rows or np.nan), *values.T[:3]], strict=True)
        )
        columns |= zip(self._method.columns, values.T[3:], strict=False)
        columns |= {name: _scattered(counts[:, 0], found) for name, found in self._take_measured(counts).items()}
        return {name: np.ascontiguousarray(column) for name, column in columns.items()}

    def _take_measured(self, counts: Ints) -> dict[str, dict[int, float]]:
        """Those of the rows that are being taken."""
        last = counts[-1, 0] if len(counts) else -1
        taken = {name: {k: found.pop(k) for k in list(found) if k <= last} for name, found in self._measured.items()}
        if twice := taken.keys() & set(self._method.columns):
            raise PluginError(f"the method logs {min(twice)}, which is also a metric of the problem; rename one")
        return taken

    def state(self) -> dict[str, Any]:
        """Right after `take`, for a checkpoint."""
        return {
            "rows": [self._counts, self._values, self.waiting, self._last_row, self._last_seconds],
            "measure": self._measure,
            "rest": [self._latest, self._latest_row, self._owes_objective],
            "measured": {name: list(found.items()) for name, found in self._measured.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._counts, self._values, self.waiting, self._last_row, self._last_seconds = state["rows"]
        self._measure = Measure(*state["measure"])
        self._latest, self._latest_row, self._owes_objective = state["rest"]
        self._measured = {name: dict(found) for name, found in state["measured"].items()}

    def final_metrics(self) -> dict[str, float | None]:
        """A plug-in's own and the splits', at the last row."""
        logged = self._method.columns if self._method.room_for_columns else ()
        found = self._latest | dict(zip(logged, self._meter.extras.tolist(), strict=False))
        return {name: value if math.isfinite(value) else None for name, value in found.items()}

    def report_only_metrics(self) -> list[str]:
        return [name for name in self._latest if is_report_only(name, self._splits.names)]


def _scattered(iterations: Ints, found: dict[int, float]) -> Floats:
    column = np.full(len(iterations), np.nan)
    column[np.searchsorted(iterations, list(found))] = list(found.values())
    return np.where(np.isfinite(column), column, np.nan)
