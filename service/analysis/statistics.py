"""The statistics of one setting over its seeds."""

import math
from collections.abc import Sequence
from typing import Any

from hessbench.service.sweeps.scores import Costs, Run, finite, goal_quantile, median, quantile, scored
from hessbench.service.sweeps.spec import Goal

_BY_GAP = Goal()
_LEVELS = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def summarise(runs: Sequence[Run], measure: str, goal: Goal = _BY_GAP) -> dict[str, Any]:
    """The fields of `models.Summary`."""
    ended, maximize = scored(runs), goal.maximizes(measure)
    quartiles: dict[str, float | None] = {}
    for name in ("gap", "objective", *Costs._fields):
        ordered = sorted(run.value(name) for run in ended)
        for prefix, level in _LEVELS.items():
            quartiles[f"{prefix}_{name}"] = finite(quantile(ordered, level))
    for prefix, level in _LEVELS.items() if goal.target_metric else ():
        metric = str(goal.target_metric)
        quartiles[f"{prefix}_final"] = finite(goal_quantile(ended, metric, goal.maximizes(metric), level))
    reached = sum(run.value("grad_evals_to_target") < math.inf for run in ended)
    peaks = sorted(run.peak_memory_bytes for run in ended if run.peak_memory_bytes is not None)
    return dict(
        seeds=len(ended),
        pending=sum(not run.ended for run in runs),
        missing=sum(run.missing for run in runs),
        diverged=sum(run.outcome == "diverged" for run in ended),
        failed=sum(run.status == "failed" for run in ended),
        cancelled=sum(run.status == "cancelled" for run in runs),
        reused=sum(run.reused for run in ended),
        reached=reached,
        reached_share=reached / len(ended) if ended else None,
        median_epochs_to_target=finite(median(ended, "epochs_to_target")),
        median_solver_seconds=finite(median(ended, "solver_seconds")),
        median_peak_memory_bytes=finite(quantile(peaks, 0.5)),
        ranked_by=measure,
        target_metric=goal.target_metric,
        score=finite(goal_quantile(ended, measure, maximize)),
        q1_score=finite(goal_quantile(ended, measure, maximize, 0.25)),
        q3_score=finite(goal_quantile(ended, measure, maximize, 0.75)),
        median_metrics={
            name: finite(goal_quantile(ended, name, goal.maximizes(name)))
            for name in dict.fromkeys(name for run in ended for name in run.final_metrics)
        },
        **quartiles,
    )
