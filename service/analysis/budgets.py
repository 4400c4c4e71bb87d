"""The ranking as the budget grows, read from the curves of the reported runs.

The settings stay those that were tuned for the whole budget. A search for a smaller one might choose others.
"""

from collections.abc import Sequence

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.service.analysis.bands import resample
from hessbench.service.analysis.blocks import Blocks, Contest
from hessbench.service.analysis.models import Axis, BudgetLine, Budgets
from hessbench.service.analysis.results import ALL, Among, Results
from hessbench.service.store.curves import Columns, read_many
from hessbench.service.sweeps.scores import Costs, Run, finite

SHARES = np.array([0.01, 0.02, *(np.arange(1, 21) / 20)])
_LIMITS: dict[Axis, str] = {
    "grad_evals": "grad_evals",
    "epochs": "epochs",
    "iteration": "iterations",
    "seconds": "seconds",
}


def budgets(
    results: Results, target_gap: float | None = None, among: Among = ALL, metric: str | None = None
) -> Budgets:
    """The last share is the whole of each run, so there the mean ranks are the ranking's."""
    contest = Contest(results, among, target_gap, metric)
    axis: Axis = next((axis for axis, limit in _LIMITS.items() if getattr(results.spec.budget, limit)), "grad_evals")
    wholes = {blocks.problem: _whole_budget(results, blocks, axis) for blocks in contest.problems}
    ranks = {each.problem: _mean_ranks(results, each, axis, SHARES * wholes[each.problem]) for each in contest.problems}

    def lines(problem: str | None, whole: float | None, mean_ranks: Floats) -> list[BudgetLine]:
        budget = [None if whole is None else float(f"{share * whole:.12g}") for share in SHARES]
        return [
            BudgetLine(
                **results.entrant(optimizer), problem=problem, share=SHARES.tolist(), budget=budget, mean_rank=own
            )
            for optimizer, own in zip(contest.optimizers, mean_ranks.T.tolist(), strict=True)
        ]

    items = [line for problem, own in ranks.items() for line in lines(problem, wholes[problem], own)]
    if len(ranks) > 1:
        common = min(wholes.values()) if len(set(wholes.values())) == 1 else None
        items = lines(None, common, np.mean(list(ranks.values()), axis=0)) + items
    return Budgets(**contest.facts(), axis=axis, items=items)


def _whole_budget(results: Results, blocks: Blocks, axis: Axis) -> float:
    """Where only a target ends the runs, the most gradients that one took."""
    limit = results.spec.budget_at(blocks.rivals[0].stage).get(_LIMITS[axis])
    return float(limit or max(run.grad_evals or 0 for entry in blocks.rivals for run in entry.runs))


def _mean_ranks(results: Results, blocks: Blocks, axis: Axis, grid: Floats) -> Floats:
    """(budgets, rivals)"""
    runs = {run.job_id: run for entry in blocks.rivals for run in entry.runs}
    cut = {
        job_id: [*_cut_short(runs[job_id], curve, axis, grid[:-1]), runs[job_id]]
        for job_id, curve in read_many(results.tx, list(runs))
    }
    return np.array(
        [
            blocks.ranks_of([[cut[run.job_id][k] for run in entry.runs] for entry in blocks.rivals]).mean(0)
            for k in range(len(grid))
        ]
    )


def _cut_short(run: Run, curve: Columns, axis: Axis, grid: Floats) -> Sequence[Run]:
    """The run as it stood at each budget, by its last measurement before. It is lost only from where it was lost."""
    x = curve[axis].astype(float)
    if not len(x):
        return [run] * len(grid)

    def at(name: str) -> list[float | None]:
        values = curve[name].astype(float) if name in curve else np.full(len(x), np.nan)
        return [finite(value) for value in resample(x, values, grid, lost=False).tolist()]

    gaps, objectives, spent = at("gap"), at("objective"), at("grad_evals")
    metrics = {name: at(name) for name in {*run.final_metrics, *curve} - {"gap", "objective"}}
    found = []
    for k, budget in enumerate(grid):
        reached = run.grad_evals_to_target is not None and run.grad_evals_to_target <= (spent[k] or 0)
        so_far = run.with_costs(run.costs if reached else Costs())._replace(
            status="succeeded",
            outcome="budget",
            gap=gaps[k],
            objective=objectives[k],
            details={"final_metrics": {name: values[k] for name, values in metrics.items()}},
        )
        found.append(run if budget >= x[-1] else so_far)
    return found
