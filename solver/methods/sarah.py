"""SARAH: v += mean_i (g_i(x) - g_i(last x)), restarted from a full gradient. Its pairs join consecutive iterates."""

from hessbench.solver.arrays import Floats
from hessbench.solver.hessian.pairs import add_pair
from hessbench.solver.jit import method_loop
from hessbench.solver.methods.descent import Batches, Rule, copy, draw_batch, take_step, wants_pairs
from hessbench.solver.methods.finite_sum import VarianceReduced, combine
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle, full_gradient, mean_difference
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.optimizers import SarahSpec


@method_loop
def _loop(
    oracle: Oracle, meter: m.Meter, rule: Rule, batches: Batches, cycle: int, x: Floats, work: Floats, scatter: Floats
) -> None:
    v, last_v, y, before = work[0], work[1], work[2], work[3]
    size = len(batches.keys)
    place = meter.counts[m.ITERATION] % cycle
    while m.running(meter) and m.affords(meter, 2 * size if place else oracle.rows):
        if place:
            draw_batch(oracle, meter, batches, len(x))
            spread = mean_difference(oracle, x, before, batches.keys, y, scatter, y[:0])
            combine(v, 1.0, y, last_v, 0.0, x)
            if wants_pairs(meter, rule):
                add_pair(rule.pairs, x, before, y, spread, scatter, size)
        else:
            full_gradient(oracle, x, work[:0], y)
            combine(v, 0.0, y, y, oracle.ridge, x)
        copy(v, last_v)
        copy(x, before)
        take_step(meter, rule, x, v)
        place = place + 1 if place + 1 < cycle else 0


class Sarah(VarianceReduced):
    def __init__(self, settings: SarahSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.pair_cost = 2 * settings.batch_size

    def descend(self, rule: Rule) -> None:
        _loop(self.oracle, self.meter, rule, self.batches, self.cycle_length(), self.x, self.work, self.scatter)
