"""Whole sweeps in memory: the real plan, seeds, searches and analysis, with runs that a formula draws."""

import math
import random
from collections import defaultdict
from functools import lru_cache

from hessbench.service.analysis.results import Results
from hessbench.service.sweeps.planning import assign_seed_groups, make_plan
from hessbench.service.sweeps.scores import Run
from hessbench.service.sweeps.spec import parse_sweep
from hessbench.service.sweeps.steps import first_step, next_step

BUDGET = 1000
TUNED = {"name": "sgd", "step": {"log_uniform": [0.01, 100]}}


@lru_cache(maxsize=2**16)
def normal(*key):
    """The same key gives the same draw, as the same seed gives the same samples."""
    return random.Random(repr(key)).gauss()


def plan_of(labels, problems, tuned=True, **changes):
    """Optimizers that differ in a setting which no formula reads."""
    entry = TUNED if tuned else {"name": "sgd"}
    spec = {
        "problems": [{"kind": "quadratic", "dim": 2 + k} for k in range(problems)],
        "optimizers": [entry | {"label": label, "batch_size": 1 + k} for k, label in enumerate(labels)],
        "search": {"method": "latin", "trials": 6},
        "budget": {"grad_evals": BUDGET},
    }
    plan = make_plan(parse_sweep(spec | changes), 10**6)
    assign_seed_groups(plan)
    return plan


def run_of(seed, gap, cost=None, lost=False):
    cost = cost if cost is not None and cost <= BUDGET else None
    return Run("", seed, "succeeded", "diverged" if lost else "budget", gap, gap, BUDGET, None, 1.0, False, cost, cost)


class Simulated(Results):
    """`draw(label, problem, log_step, seed)` gives a run."""

    def __init__(self, plan, draw):
        self.tx = None
        self.plan, self.spec, self._best_seen, self.active = plan, plan.spec, {}, False
        self.stages = {pairing.number: self._search(pairing, draw) for pairing in plan.pairings}
        self.finished = set(self.stages)

    def _search(self, pairing, draw):
        step, tried, stages = first_step(self.spec, pairing), {}, defaultdict(dict)
        while step.trials:
            tried |= step.trials
            for trial, settings in step.trials.items():
                stages[step.stage][trial] = [
                    draw(pairing.optimizer.label, pairing.problem.source, math.log(settings.get("step", 1)), seed)
                    for seed in (pairing.seed_offset + seed for seed in self.spec.seeds_at(step.stage))
                ]
            step = next_step(self.spec, pairing, tried, stages)
        return dict(stages)
