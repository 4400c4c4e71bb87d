"""A sweep's reported runs in blocks. A block is one seed on one problem, with one run of each optimizer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.core.errors import SpecError
from hessbench.service.analysis.results import Among, Entry, Results
from hessbench.service.sweeps.scores import Run, Score, score
from hessbench.service.sweeps.spec import COSTS, USUAL_GOALS, Goal

ROUNDING_GAP = 1e-14  # Gaps below this are equal.

Unit = tuple[int, ...]


@dataclass(frozen=True)
class Blocks:
    """Those of one problem."""

    rivals: Sequence[Entry]
    goal: Goal
    measure: str  # the goal's metric, or `objective` where the goal needs an optimum and none is known
    least_gap: float  # Runs stop there, so how far one got below it is luck.
    confirmed: bool  # whether the runs had seeds that played no part in the tuning

    @property
    def problem(self) -> str:
        return self.rivals[0].problem.label

    def __len__(self) -> int:
        return len(self.rivals[0].runs)

    def score(self, runs: Sequence[Run]) -> Score:
        return score(runs, self.goal, self.least_gap)

    @cached_property
    def ranks(self) -> Floats:
        """(blocks, rivals)"""
        return self.ranks_of([entry.runs for entry in self.rivals])

    def ranks_of(self, runs: Sequence[Sequence[Run]]) -> Floats:
        """`runs[rival][block]` stand in for the rivals' own."""
        return np.array([mean_ranks([self.score([run]) for run in block]) for block in zip(*runs, strict=True)])

    def units(self, tuned: bool) -> list[Unit]:
        """Each block's unit of evidence. Blocks are one unit if they share a seed, or a tuning with all its luck."""
        group = self.rivals[0].problem.seed_group
        return [
            (group, winner.pairing.repeat, *([] if tuned else [run.seed]))
            for winner in self.rivals[0].winners
            for run in winner.runs
        ]


def mean_ranks(scores: Sequence[Score]) -> list[float]:
    """From 1. Equal scores share the mean of their ranks."""
    return [sum(other < own for other in scores) + (sum(other == own for other in scores) + 1) / 2 for own in scores]


class Contest:
    """Some optimizers' blocks on every problem that they have all ended.

    They are compared by what the sweep reports, or by another `metric`. That never changes which settings were chosen.
    """

    def __init__(
        self, results: Results, among: Among, target_gap: float | None = None, metric: str | None = None
    ) -> None:
        self.results, self._target_gap = results, target_gap
        self.optimizers, found, self.omissions = results.comparable(among, target_gap, metric == "iterations")
        self.goal = _goal_by(results.goal, metric, [entry for rivals in found.values() for entry in rivals])
        self.problems = [
            Blocks(
                rivals,
                self.goal,
                results.ranked_by(problem, self.goal),
                max(results.spec.budget.target_gap or 0, ROUNDING_GAP),
                rivals[0].stage == results.spec.rungs,
            )
            for problem, rivals in found.items()
        ]

    def is_tuned(self, *places: int) -> bool:
        """Whether any of the optimizers at these places had a choice of settings."""
        return any(self.optimizers[place].trials > 1 for place in places)

    def units(self, tuned: bool) -> list[Unit]:
        return [unit for blocks in self.problems for unit in blocks.units(tuned)]

    def facts(self) -> dict[str, Any]:
        """The fields of `models.Judged`."""
        return {
            **self.results.aim(self._target_gap),
            **self.omissions,
            "goal": self.goal.metric,
            "maximize": self.goal.higher_is_better,
            "problems": [blocks.problem for blocks in self.problems],
            "against_best_seen": [
                blocks.problem for blocks in self.problems if blocks.problem in self.results.against_best_seen
            ],
            "provisional": bool(self.omissions["left_out"] or self.omissions["missing_runs"])
            or any(self.results.is_provisional(entry) for blocks in self.problems for entry in blocks.rivals),
        }


def _goal_by(goal: Goal, metric: str | None, entries: Sequence[Entry]) -> Goal:
    if metric is None or metric == goal.metric:
        return goal
    runs = [run for entry in entries for run in entry.runs if not run.lost]
    known = [*USUAL_GOALS, *dict.fromkeys(name for run in runs for name in run.final_metrics)]
    if runs and metric not in known:
        raise SpecError.at("metric", f"these runs have no {metric!r}; choose from {', '.join(known)}")
    if goal.target_metric and metric in COSTS:
        return goal.model_copy(update={"metric": metric})
    return Goal.model_construct(metric=metric, maximize=goal.maximizes(metric))
