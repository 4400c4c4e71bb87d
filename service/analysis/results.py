"""A sweep as one snapshot of the store, and the runs that stand for each optimizer."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from hessbench.core.errors import SpecError
from hessbench.service.analysis.colors import Style
from hessbench.service.analysis.legend import sweep_styles
from hessbench.service.analysis.statistics import summarise
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.store.curves import read_many
from hessbench.service.sweeps import records, runs
from hessbench.service.sweeps.plan import Optimizer, Pairing, Plan, Problem
from hessbench.service.sweeps.scores import Costs, Run, optimum_unknown, scored
from hessbench.service.sweeps.spec import Goal, Target
from hessbench.service.sweeps.steps import Stages, best_first, score_of
from hessbench.solver.running.summary import Caveat


@dataclass(frozen=True)
class Winner:
    """The best trial of one search."""

    pairing: Pairing
    trial: int
    stage: int  # of `runs`
    runs: Sequence[Run]  # on the fresh seeds, once all of those have ended
    tuning_runs: Sequence[Run]

    @property
    def progress(self) -> tuple[bool, int]:
        return all(run.ended for run in self.runs), self.stage


@dataclass(frozen=True)
class Entry:
    """What stands for an optimizer on a problem: the winner of each repeat, all at one stage."""

    winners: Sequence[Winner]

    @property
    def problem(self) -> Problem:
        return self.winners[0].pairing.problem

    @property
    def optimizer(self) -> Optimizer:
        return self.winners[0].pairing.optimizer

    @property
    def stage(self) -> int:
        return self.winners[0].stage

    @cached_property
    def runs(self) -> list[Run]:
        return [run for winner in self.winners for run in winner.runs]

    def only(self, blocks: Collection[tuple[int, int]]) -> "Entry":
        """With the runs of these (repeat, seed) pairs."""
        winners = [
            replace(each, runs=[run for run in each.runs if (each.pairing.repeat, run.seed) in blocks])
            for each in self.winners
        ]
        return Entry([winner for winner in winners if winner.runs])


class Comparable(NamedTuple):
    optimizers: list[Optimizer]
    rivals: dict[str, list[Entry]]  # by problem, in the order of `optimizers`, with one run each in every block
    omissions: dict[str, Any]  # the fields that `models.Paired` adds


class Among(NamedTuple):
    """The labels to compare. With none, all are."""

    optimizers: Sequence[str] = ()
    problems: Sequence[str] = ()


ALL = Among()


class Results:
    def __init__(self, tx: Connection, sweep_id: str) -> None:
        row = records.row_of(tx, sweep_id)
        self.tx = tx
        self.sweep_id = sweep_id
        self.name, self._best_seen = row.name, dict[str, float]()
        self.active = row.status in ACTIVE
        self.plan = Plan.model_validate(row.plan)
        self.spec = self.plan.spec
        self.stages = runs.read_runs(tx, sweep_id, self.plan)

    @cached_property
    def goal(self) -> Goal:
        """What `entries` are compared by. Only `spec.goal` chooses, and the costs in `stages` are to its target."""
        return self.spec.goal.reported

    @cached_property
    def by_objective(self) -> set[str]:
        """The problems whose optimum is not known."""
        return {
            pairing.problem.label
            for pairing in self.plan.pairings
            if optimum_unknown(all_runs(self.stages[pairing.number]))
        }

    @property
    def against_best_seen(self) -> set[str]:
        """The problems whose target is counted from the best objective seen."""
        return set() if self.goal.target_metric else self.by_objective

    def aim(self, target_gap: float | None) -> dict[str, Any]:
        """The fields of `models.Aim`."""
        goal, gap = self.goal, target_gap or self.spec.target_gap
        if isinstance(goal.target_value, dict):
            words = f"each problem's target {goal.target_metric}"
        else:
            words = f"a {goal.target_metric or 'gap'} of {gap if goal.target_value is None else goal.target_value:g}"
        chosen_by = self.spec.goal.quantity if self.spec.goal.report else None
        return {"target_gap": gap, "target_metric": goal.target_metric, "target": words, "chosen_by": chosen_by}

    def summary(self, problem: Problem, own: Sequence[Run], goal: Goal) -> dict[str, Any]:
        """The fields of `models.Summary`."""
        target = self.spec.target_on(problem.label, goal).value if goal.target_metric else None
        return summarise(own, self.ranked_by(problem.label, goal), goal) | {"target_value": target}

    @cached_property
    def finished(self) -> set[int]:
        return runs.finished_searches(self.tx, self.sweep_id)

    def is_provisional(self, entry: Entry) -> bool:
        """Whether one of its searches, or of the runs that stand for it, is still to end or is missing."""
        return len(entry.winners) < self.spec.repeats or not all(
            winner.pairing.number in self.finished
            and winner.stage == self.spec.reported_stage
            and len(scored(winner.runs)) == len(winner.runs)
            for winner in entry.winners
        )

    def typical(self, entry: Entry) -> Winner:
        """The winner of the median repeat, whose setting is the one to quote. No other target has a say in that."""
        known = [winner for winner in entry.winners if scored(winner.runs)] or entry.winners
        ordered = sorted(known, key=lambda each: score_of(self.spec, self.winner(each.pairing).runs))
        return ordered[(len(ordered) - 1) // 2]

    def caveats(self, problem: str, runs: Sequence[Run]) -> list[str]:
        found = {caveat for run in runs for caveat in run.caveats}
        if len({run.code_version for run in runs}) > 1:  # as when hessbench was upgraded in the middle of a sweep
            found.add("mixed-versions")
        return sorted(found if problem in self._with_compiled_runs else found - {Caveat.PYTHON_LOOP})

    def caveats_across(self, entries: Sequence[Entry]) -> list[str]:
        return sorted({caveat for entry in entries for caveat in self.caveats(entry.problem.label, entry.runs)})

    @cached_property
    def _with_compiled_runs(self) -> set[str]:
        return {
            pairing.problem.label
            for pairing in self.plan.pairings
            if any(
                run.outcome and Caveat.PYTHON_LOOP not in run.caveats for run in all_runs(self.stages[pairing.number])
            )
        }

    @cached_property
    def styles(self) -> dict[str, Style]:
        return sweep_styles(self.tx, self.plan)

    def entrant(self, optimizer: Optimizer) -> dict[str, Any]:
        """The fields of `models.Entrant`."""
        names = {"optimizer": optimizer.label, "optimizer_name": optimizer.name, "variant": optimizer.variant}
        return names | self.styles[optimizer.label]._asdict() | {"code": optimizer.code}

    def ranked_by(self, problem: str, goal: Goal) -> str:
        """The metric of the goal, or `objective` where that needs an optimum and has none."""
        return "objective" if problem in self.by_objective and not (goal.is_own or goal.target_metric) else goal.metric

    def best_seen(self, problem: str) -> float | None:
        """What stands in for an unknown optimum: the least of all final objectives and the reported runs' curves."""
        if problem in self.by_objective and problem not in self._best_seen:
            pairings = self.pairings(problem)
            finals = [
                run.value("objective")
                for pairing in pairings
                for run in all_runs(self.stages[pairing.number])
                if run.ended
            ]
            shown = [run.job_id for pairing in pairings for run in scored(self.winner(pairing).runs) if not run.lost]
            lows = [np.fmin.reduce(curve["objective"], initial=np.inf) for _, curve in read_many(self.tx, shown)]
            self._best_seen[problem] = float(min(finals + lows))
        return self._best_seen.get(problem)

    def pairings(self, problem: str | None = None, optimizer: str | Sequence[str] | None = None) -> list[Pairing]:
        """In the order of the problems, then of the optimizers, and then of the repeats."""
        problems = {each.label: place for place, each in enumerate(self.plan.problems)}
        optimizers = {each.label: place for place, each in enumerate(self.plan.optimizers)}
        if problem not in problems:
            problem = next((each.label for each in self.plan.problems if problem and each.alias == problem), problem)
        chosen = [optimizer] if isinstance(optimizer, str) else list(optimizer or ())
        _check_labels("problem", "problem", [] if problem is None else [problem], problems)
        self.check_optimizers("optimizer", chosen)
        found = [
            pairing
            for pairing in self.plan.pairings
            if problem in (None, pairing.problem.label) and (not chosen or pairing.optimizer.label in chosen)
        ]
        return sorted(
            found, key=lambda each: (problems[each.problem.label], optimizers[each.optimizer.label], each.repeat)
        )

    def pairings_among(self, among: Among) -> list[Pairing]:
        problems: Sequence[str | None] = [*dict.fromkeys(among.problems)] or [None]
        optimizers = [*dict.fromkeys(among.optimizers)]
        found = (pairing for problem in problems for pairing in self.pairings(problem, optimizers))
        return list({pairing.number: pairing for pairing in found}.values())

    def check_optimizers(self, field: str, labels: Sequence[str]) -> None:
        _check_labels(field, "optimizer", labels, [each.label for each in self.plan.optimizers])

    def entries(
        self, pairings: Sequence[Pairing], target_gap: float | None = None, costs: bool = True, steps: bool = False
    ) -> list[Entry]:
        """With the costs to the reported target or to another `target_gap`, which never change the best trial.

        `steps` asks for the cost in iterations even if the sweep does not count it.
        """
        if target_gap and self.goal.target_metric:
            raise SpecError.at("target_gap", f"this sweep's target is a {self.goal.target_metric}, not a gap")
        entries = []
        for _, group in groupby(pairings, lambda pairing: (pairing.problem.label, pairing.optimizer.label)):
            winners = [self.winner(pairing) for pairing in group]
            # While a sweep runs, the repeats that lag have had other budgets or seeds.
            furthest = max(winner.progress for winner in winners)
            winners = [winner for winner in winners if winner.progress == furthest]
            entries.append(Entry([self._with_costs(each, target_gap, steps) for each in winners] if costs else winners))
        return entries

    def _with_costs(self, winner: Winner, target_gap: float | None, steps: bool) -> Winner:
        problem = winner.pairing.problem.label
        target = Target(target_gap) if target_gap else self.spec.target_on(problem, self.goal)
        best_seen = self.best_seen(problem) if problem in self.against_best_seen else None
        if best_seen is None and target == self.spec.target_on(problem) and (self.spec.counts_steps or not steps):
            return winner
        succeeded = [run.job_id for run in winner.runs if run.status == "succeeded"]
        found = runs.costs_to(self.tx, dict.fromkeys(succeeded, target), best_seen)
        return replace(winner, runs=[run.with_costs(found.get(run.job_id, Costs())) for run in winner.runs])

    def comparable(self, among: Among, target_gap: float | None, steps: bool = False) -> Comparable:
        """The rivals in the repeats that they have all ended on one budget and the same seeds.

        A block in which one rival's run is missing is left out for all of them, so that the rest stay paired.
        """
        entries = self.entries(self.pairings_among(among), target_gap, steps=steps)
        optimizers = self.optimizers(among.optimizers)
        missing = Counter(entry.optimizer.label for entry in entries for run in entry.runs if run.missing)
        present = {entry.optimizer.label for entry in entries if not all(run.missing for run in entry.runs)}
        unranked = [each.label for each in optimizers if each.label not in present]
        if len(present) > 1:  # They can still be compared with each other.
            entries = [entry for entry in entries if entry.optimizer.label in present]
            optimizers = [each for each in optimizers if each.label in present]
        found, left_out, missing_blocks = {}, [], 0
        for problem, group in groupby(entries, lambda entry: entry.problem.label):
            rivals = list(group)
            blocks = _ended_blocks(rivals)
            broken = blocks & {
                (winner.pairing.repeat, run.seed)
                for entry in rivals
                for winner in entry.winners
                for run in winner.runs
                if run.missing
            }
            missing_blocks += len(broken)
            if whole := blocks - broken:
                found[problem] = [entry.only(whole) for entry in rivals]
            else:
                left_out.append(problem)
        omissions = {
            "left_out": left_out,
            "missing_runs": missing,
            "missing_blocks": missing_blocks,
            "unranked": unranked,
        }
        return Comparable(optimizers, found, omissions)

    def optimizers(self, labels: Sequence[str]) -> list[Optimizer]:
        return [optimizer for optimizer in self.plan.optimizers if not labels or optimizer.label in labels]

    def winner(self, pairing: Pairing) -> Winner:
        stages, rungs = self.stages[pairing.number], self.spec.rungs
        for trial, fresh in stages.get(rungs, {}).items():
            tuning = stages[rungs - 1][trial]
            stage, shown = (rungs, fresh) if all(run.ended for run in fresh) else (rungs - 1, tuning)
            return Winner(pairing, trial, stage, shown, tuning)
        # Only trials with all their seeds compete: the quick seeds of the others are no fair sample.
        for stage in sorted(stages, reverse=True):
            if whole := judged(stages[stage]):
                trial = best_first(self.spec, whole)[0]
                return Winner(pairing, trial, stage, whole[trial], whole[trial])
        stage = min(stages)
        trial = max(stages[stage], key=lambda trial: sum(run.ended for run in stages[stage][trial]))
        return Winner(pairing, trial, stage, stages[stage][trial], stages[stage][trial])


def _ended_blocks(rivals: Sequence[Entry]) -> set[tuple[int, int]]:
    ended = [
        {
            (winner.pairing.repeat, winner.stage, *(run.seed for run in winner.runs))
            for winner in entry.winners
            if all(run.ended for run in winner.runs)
        }
        for entry in rivals
    ]
    return {(repeat, seed) for repeat, _, *seeds in set.intersection(*ended) for seed in seeds}


def _check_labels(field: str, noun: str, labels: Sequence[str], known: Collection[str]) -> None:
    if missing := [label for label in labels if label not in known]:
        raise SpecError.at(field, f"this sweep has no {noun} {missing[0]!r}; choose from {', '.join(list(known)[:20])}")


def judged(trials: Mapping[int, Sequence[Run]]) -> dict[int, Sequence[Run]]:
    """The trials whose runs have all ended, and are not all missing."""
    return {trial: own for trial, own in trials.items() if all(run.ended for run in own) and scored(own)}


def all_runs(stages: Stages) -> list[Run]:
    return [run for trials in stages.values() for own in trials.values() for run in own]
