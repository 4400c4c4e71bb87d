"""Performance profiles (Dolan and Moré, "Benchmarking optimization software with performance profiles", 2002)."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import Literal

from hessbench.service.analysis.models import Cost, Profile, ProfileLine
from hessbench.service.analysis.results import Results, entrant
from hessbench.service.sweeps.scores import median


def profile(results: Results, cost: Cost | None, target_gap: float | None, per: Literal["problem", "seed"]) -> Profile:
    """A case is a problem, at each optimizer's median cost, or else one seed on one problem."""
    cost = cost or ("seconds" if results.spec.goal.metric == "seconds" else "grad_evals")
    costs: list[list[float]] = []
    left_out, caveats = [], defaultdict[str, set[str]](set)
    entries = results.entries(results.pairings(), target_gap)
    for problem, group in groupby(entries, lambda entry: entry.pairing.problem.label):
        rivals = list(group)
        # Rivals at different stages had different budgets or seeds.
        comparable = len({entry.stage for entry in rivals}) == 1 and all(r.ended for e in rivals for r in e.runs)
        if problem in results.by_objective or not comparable:
            left_out.append(problem)
            continue
        for entry in rivals:
            caveats[entry.pairing.optimizer.label].update(results.caveats(problem, entry.runs))
        if per == "problem":
            costs.append([median(entry.runs, f"{cost}_to_target") for entry in rivals])
        else:
            by_seed = zip(*(entry.runs for entry in rivals), strict=True)
            costs += [[run.value(f"{cost}_to_target") for run in runs] for runs in by_seed]
    optimizers = results.plan.optimizers
    lines = [
        ProfileLine(
            **entrant(optimizer),
            ratio=ratios,
            share=shares,
            solved_share=shares[-1],
            caveats=sorted(caveats[optimizer.label]),
        )
        for optimizer, (ratios, shares) in zip(optimizers, performance_profile(costs, len(optimizers)), strict=True)
    ]
    target_gap = target_gap or results.spec.target_gap
    return Profile(cost=cost, target_gap=target_gap, per=per, cases=len(costs), left_out=left_out, items=lines)


def performance_profile(costs: Sequence[Sequence[float]], solvers: int) -> list[tuple[list[float], list[float]]]:
    """For each solver, the steps (ratios, shares) of its profile, from ratio 1.

    `costs[case][solver]` is infinite where the solver failed. Every case stays in the denominator.
    """
    ratios = [Counter({1.0: 0}) for _ in range(solvers)]
    for case in costs:
        best = min(case)
        for solver, cost in enumerate(case):
            # A start that already meets the target costs 0: all who met it there tie.
            if math.isfinite(cost) and (best > 0 or cost == 0):
                ratios[solver][cost / best if best > 0 else 1.0] += 1
    profiles = []
    for counts in ratios:
        steps = sorted(counts)
        profiles.append((steps, [solved / max(len(costs), 1) for solved in accumulate(counts[s] for s in steps)]))
    return profiles
