"""SGD: v is the mean gradient of a fresh batch. A pair evaluates that batch at the last iterate too."""

import numpy as np

from hessbench.solver.arrays import Floats
from hessbench.solver.hessian.pairs import add_pair
from hessbench.solver.jit import method_loop
from hessbench.solver.methods.descent import (
    Batches,
    Descent,
    Rule,
    copy,
    draw_batch,
    new_batches,
    take_step,
    wants_pairs,
)
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle, mean_difference, mean_gradient
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.optimizers import SgdSpec


@method_loop
def _loop(
    oracle: Oracle, meter: m.Meter, rule: Rule, batches: Batches, x: Floats, work: Floats, scatter: Floats
) -> None:
    v, y, before = work[0], work[1], work[2]
    size = len(batches.keys)
    while m.running(meter):
        pair = wants_pairs(meter, rule) and meter.counts[m.ITERATION] > 0
        if not m.affords(meter, 2 * size if pair else size):
            return
        draw_batch(oracle, meter, batches, len(x))
        if pair:
            spread = mean_difference(oracle, x, before, batches.keys, y, scatter, v)
            add_pair(rule.pairs, x, before, y, spread, scatter, size)
        else:
            mean_gradient(oracle, x, batches.keys, v)
        if len(rule.pairs.variance):
            copy(x, before)
        take_step(meter, rule, x, v)


class Sgd(Descent):
    def __init__(self, settings: SgdSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.pair_cost = 2 * settings.batch_size
        self._batches = new_batches(self.seed, settings.batch_size)
        self._work = np.zeros((3, problem.dim))

    def descend(self, rule: Rule) -> None:
        _loop(self.oracle, self.meter, rule, self._batches, self.x, self._work, self.scatter)
