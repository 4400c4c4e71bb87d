"""What SVRG, SARAH and SAGA share."""

from typing import Any

import numpy as np

from hessbench.solver.arrays import Floats
from hessbench.solver.errors import SpecError
from hessbench.solver.jit import inline_kernel
from hessbench.solver.methods.descent import Descent, Rule, new_batches
from hessbench.solver.methods.preconditioning import BayesianPreconditioner
from hessbench.solver.methods.smoothness import Smoothness
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.linear import LinearOracle
from hessbench.solver.problems.base import Problem

_MAX_TABLE_BYTES = 4 * 2**30


@inline_kernel
def combine(out: Floats, share: float, total: Floats, base: Floats, ridge: float, x: Floats) -> None:
    for j in range(len(x)):
        out[j] = share * total[j] + base[j] + ridge * x[j]


class VarianceReduced(Descent):
    def __init__(self, settings: Any, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.batches = new_batches(self.seed, settings.batch_size)
        self.work = np.zeros((5, problem.dim))

    def plain_hessian(self, known: Smoothness) -> tuple[float, float]:
        return known.L_max, known.L_max  # Their theory needs the step to suit every single row.

    def cycle_length(self) -> int:
        return max(2, int(self.settings.restart_epochs * self.oracle.rows / self.settings.batch_size))

    def _with_pair_window(self, rule: Rule, bayes: BayesianPreconditioner) -> Rule:
        """Full gradients give no pair, so the window is found in iterations, whose costs are known."""
        due, cycle, counts, cost = bayes.schedule.next, self.cycle_length(), self.meter.counts, self.pair_cost or 1
        if not bayes.schedule.by_iterations:
            per_cycle = self.oracle.rows + (cycle - 1) * cost
            cycles, place = divmod(int(counts[m.ITERATION]), cycle)
            cycle_began = int(counts[m.SETTLED]) - (self.oracle.rows + (place - 1) * cost if place else 0)
            more_cycles, left = divmod(due - cycle_began, per_cycle)
            due = (cycles + more_cycles) * cycle + (1 + max(0, -((self.oracle.rows - left) // cost)) if left else 0)
        capacity = len(rule.pairs.variance)
        return rule._replace(pairs_from_iteration=due - capacity - capacity // (cycle - 1) - 1)

    def new_table(self) -> Floats:
        """Room for every row's gradient, which for a linear model is one number."""
        width = 1 if isinstance(self.oracle, LinearOracle) else self.problem.dim
        if width > 1 and 8 * width * self.oracle.rows > _MAX_TABLE_BYTES:
            raise SpecError.at(
                "optimizer.name",
                f"{self.settings.name} stores every row's gradient, here {self.oracle.rows} x {width} numbers, "
                f"and the limit is {_MAX_TABLE_BYTES // 2**30} GiB; use auto-bay or sarah",
            )
        return np.zeros((self.oracle.rows, width))
