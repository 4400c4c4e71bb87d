"""Scores of runs.

A run that diverged or failed by its own fault is *lost*: it is infinitely bad, and never left out. A run that was
cancelled, or that a machine kept from ending, is *missing*: it says nothing about its optimizer, and is never scored.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from hessbench.service.sweeps.spec import COSTS, Goal

# Compared in order: the goal's median, then what breaks its ties. Lower is better.
Score = tuple[float, ...]


class Costs(NamedTuple):
    """What a run had spent at the first recorded row that meets a target. None if no row does."""

    grad_evals_to_target: float | None = None
    iterations_to_target: float | None = None
    seconds_to_target: float | None = None


class Run(NamedTuple):
    """One job of a trial."""

    job_id: str
    seed: int
    status: str
    outcome: str | None = None
    gap: float | None = None
    objective: float | None = None
    grad_evals: int | None = None
    epochs: float | None = None
    solver_seconds: float | None = None
    reused: bool = False
    # At the first recorded row that meets the target.
    grad_evals_to_target: float | None = None
    seconds_to_target: float | None = None
    details: dict[str, Any] | None = None  # the rest of its result
    code_version: str = ""
    blame: str | None = None
    iterations: int | None = None
    iterations_to_target: float | None = None  # See `SweepSpec.counts_steps`.

    @property
    def caveats(self) -> list[str]:
        return list(self.details.get("caveats", ())) if self.details else []

    @property
    def final_metrics(self) -> dict[str, float | None]:
        return dict(self.details.get("final_metrics", {})) if self.details else {}

    @property
    def peak_memory_bytes(self) -> int | None:
        return self.details.get("peak_memory_bytes") if self.details else None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def missing(self) -> bool:
        return self.status == "cancelled" or (self.status == "failed" and self.blame == "machine")

    @property
    def lost(self) -> bool:
        return not self.missing and (self.status == "failed" or self.outcome == "diverged")

    @property
    def epochs_to_target(self) -> float | None:
        if self.grad_evals_to_target is None or not self.epochs or not self.grad_evals:
            return None
        return self.grad_evals_to_target / round(self.grad_evals / self.epochs)

    @property
    def costs(self) -> Costs:
        return Costs(self.grad_evals_to_target, self.iterations_to_target, self.seconds_to_target)

    def with_costs(self, costs: Costs) -> "Run":
        return self._replace(**costs._asdict())

    def value(self, name: str) -> float:
        value = getattr(self, name)
        return math.inf if value is None or self.lost or self.missing else float(value)

    def badness(self, metric: str, maximize: bool) -> float:
        """One of `final_metrics`, negated if it is to be maximized."""
        value = self.final_metrics.get(metric)
        return math.inf if value is None or self.lost else -value if maximize else value

    def result(self, measure: str, maximize: bool = False) -> float:
        """In what a goal names. Lower is better."""
        if measure in ("gap", "objective"):
            return self.value(measure)
        return self.value(f"{measure}_to_target") if measure in COSTS else self.badness(measure, maximize)


def scored(runs: Iterable[Run]) -> list[Run]:
    """Those that statistics are made of."""
    return [run for run in runs if run.ended and not run.missing]


def quantile(ordered: Sequence[float], level: float) -> float:
    """NumPy's default, linear interpolation, but infinite (not NaN) where an infinite value has any weight."""
    if not ordered:
        return math.inf
    below, weight = divmod(level * (len(ordered) - 1), 1)
    low = ordered[int(below)]
    high = ordered[int(below) + 1] if weight else low
    return low if low == high else (1 - weight) * low + weight * high


def median(runs: Sequence[Run], name: str) -> float:
    return quantile(sorted(run.value(name) for run in runs), 0.5)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def optimum_unknown(runs: Sequence[Run]) -> bool:
    return any(not run.lost and run.gap is None and run.objective is not None for run in scored(runs))


def goal_quantile(runs: Sequence[Run], measure: str, maximize: bool = False, level: float = 0.5) -> float:
    """Of what a goal names, with its own sign. What lost runs reach is infinite."""
    found = quantile(sorted(run.result(measure, maximize) for run in runs), 1 - level if maximize else level)
    return -found if maximize else found


def score(runs: Sequence[Run], goal: Goal, stop_gap: float | None = None) -> Score:
    """The score of `scored` runs. `stop_gap` is the budget's target: how far a run overshot it is luck, not merit."""

    def median_badness(metric: str) -> float:
        return quantile(sorted(run.badness(metric, goal.maximizes(metric)) for run in runs), 0.5)

    unknown = optimum_unknown(runs)
    final = median(runs, "objective") if unknown else max(median(runs, "gap"), stop_gap or 0.0)
    lost = sum(run.lost for run in runs) / len(runs) if runs else math.inf
    if goal.metric == "gap":
        return final, lost, median(runs, "grad_evals_to_target")
    if goal.is_own:
        return median_badness(goal.metric), lost, final
    if goal.target_metric:
        final = median_badness(goal.target_metric)
    elif unknown:  # Costs against the best value seen change as the sweep goes on, so no decision rests on them.
        return math.inf, 1.0, final, lost
    cost = f"{goal.metric}_to_target"
    missed = sum(run.value(cost) == math.inf for run in runs) / len(runs) if runs else math.inf
    return median(runs, cost), missed, final, lost
