"""A sweep as one snapshot of the store, and the runs that stand for each optimizer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sqlalchemy import Connection

from hessbench.core.errors import SpecError
from hessbench.service.analysis.colors import optimizer_style
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.sweeps import records, runs
from hessbench.service.sweeps.plan import Optimizer, Pairing, Plan
from hessbench.service.sweeps.scores import Run, optimum_unknown
from hessbench.service.sweeps.steps import Stages, best_first
from hessbench.solver.running.summary import Caveat


@dataclass(frozen=True)
class Entry:
    """An optimizer's best trial on a problem."""

    pairing: Pairing
    trial: int
    stage: int  # of `runs`
    runs: Sequence[Run]  # on the fresh seeds, once all of those have ended
    tuning_runs: Sequence[Run]


class Results:
    def __init__(self, tx: Connection, sweep_id: str) -> None:
        row = records.row_of(tx, sweep_id)
        self.tx = tx
        self.sweep_id = sweep_id
        self.active = row.status in ACTIVE
        self.plan = Plan.model_validate(row.plan)
        self.spec = self.plan.spec
        self.stages = runs.read_runs(tx, sweep_id, self.spec.target_gap)

    @cached_property
    def by_objective(self) -> set[str]:
        """The problems whose optimum is not known."""
        return {
            pairing.problem.label
            for pairing in self.plan.pairings
            if optimum_unknown(all_runs(self.stages[pairing.number]))
        }

    @cached_property
    def finished(self) -> set[int]:
        return runs.finished_searches(self.tx, self.sweep_id)

    def caveats(self, problem: str, runs: Iterable[Run]) -> list[str]:
        found = {caveat for run in runs for caveat in run.caveats}
        return sorted(found if problem in self._with_compiled_runs else found - {Caveat.PYTHON_LOOP})

    @cached_property
    def _with_compiled_runs(self) -> set[str]:
        return {
            pairing.problem.label
            for pairing in self.plan.pairings
            if any(
                run.outcome and Caveat.PYTHON_LOOP not in run.caveats for run in all_runs(self.stages[pairing.number])
            )
        }

    def ranked_by(self, pairing: Pairing) -> Any:
        return "objective" if pairing.problem.label in self.by_objective else self.spec.goal.metric

    def pairings(self, problem: str | None = None, optimizer: str | None = None) -> list[Pairing]:
        for field, label, known in (
            ("problem", problem, [problem.label for problem in self.plan.problems]),
            ("optimizer", optimizer, [optimizer.label for optimizer in self.plan.optimizers]),
        ):
            if label is not None and label not in known:
                raise SpecError.at(field, f"this sweep has no {field} {label!r}; choose from {', '.join(known[:20])}")
        return [
            pairing
            for pairing in self.plan.pairings
            if problem in (None, pairing.problem.label) and optimizer in (None, pairing.optimizer.label)
        ]

    def entries(self, pairings: Sequence[Pairing], target_gap: float | None = None) -> list[Entry]:
        """Another `target_gap` changes the costs of the reported runs, but never which trial is the best."""
        entries = [self._entry(pairing) for pairing in pairings]
        if target_gap in (None, self.spec.target_gap):
            return entries
        succeeded = [run.job_id for entry in entries for run in entry.runs if run.status == "succeeded"]
        costs = runs.costs_to(self.tx, succeeded, target_gap or 0.0)
        return [
            Entry(
                entry.pairing,
                entry.trial,
                entry.stage,
                [runs.with_costs(run, costs.get(run.job_id, (None, None))) for run in entry.runs],
                entry.tuning_runs,
            )
            for entry in entries
        ]

    def _entry(self, pairing: Pairing) -> Entry:
        stages, rungs = self.stages[pairing.number], self.spec.rungs
        for trial, fresh in stages.get(rungs, {}).items():
            tuning = stages[rungs - 1][trial]
            stage, shown = (rungs, fresh) if all(run.ended for run in fresh) else (rungs - 1, tuning)
            return Entry(pairing, trial, stage, shown, tuning)
        # Only trials with all their seeds compete: the quick seeds of the others are no fair sample.
        for stage in sorted(stages, reverse=True):
            if whole := {trial: own for trial, own in stages[stage].items() if all(run.ended for run in own)}:
                trial = best_first(self.spec, whole)[0]
                return Entry(pairing, trial, stage, whole[trial], whole[trial])
        stage = min(stages)
        trial = max(stages[stage], key=lambda trial: sum(run.ended for run in stages[stage][trial]))
        return Entry(pairing, trial, stage, stages[stage][trial], stages[stage][trial])


def all_runs(stages: Stages) -> list[Run]:
    return [run for trials in stages.values() for own in trials.values() for run in own]


def entrant(optimizer: Optimizer) -> dict[str, Any]:
    """The fields of `models.Entrant`."""
    names = {"optimizer": optimizer.label, "optimizer_name": optimizer.name, "variant": optimizer.variant}
    return names | optimizer_style(optimizer.name)._asdict()
