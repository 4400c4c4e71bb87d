"""Performance profiles (Dolan and Moré, "Benchmarking optimization software with performance profiles", 2002)."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Literal, get_args

from hessbench.service.analysis.models import Profile, ProfileLine
from hessbench.service.analysis.results import ALL, Among, Results
from hessbench.service.sweeps.scores import median
from hessbench.service.sweeps.spec import Cost


def profile(
    results: Results,
    cost: Cost | None,
    target_gap: float | None,
    per: Literal["problem", "seed"],
    among: Among = ALL,
) -> Profile:
    """A case is a problem, at each optimizer's median cost, or else one seed on one problem."""
    cost = cost or next((each for each in get_args(Cost) if each == results.goal.metric), "grad_evals")
    costs: list[list[float]] = []
    optimizers, problems, omissions = results.comparable(among, target_gap, cost == "iterations")
    for rivals in problems.values():
        if per == "problem":
            costs.append([median(entry.runs, f"{cost}_to_target") for entry in rivals])
        else:
            by_seed = zip(*(entry.runs for entry in rivals), strict=True)
            costs += [[run.value(f"{cost}_to_target") for run in runs] for runs in by_seed]
    lines = [
        ProfileLine(
            **results.entrant(optimizers[place]),
            ratio=ratios,
            share=shares,
            solved_share=shares[-1],
            caveats=results.caveats_across([rivals[place] for rivals in problems.values()]),
        )
        for place, (ratios, shares) in enumerate(performance_profile(costs, len(optimizers)))
    ]
    return Profile(
        cost=cost,
        **results.aim(target_gap),
        per=per,
        cases=len(costs),
        **omissions,
        against_best_seen=[problem for problem in problems if problem in results.against_best_seen],
        items=lines,
    )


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
