"""SAGA: v = mean_i (g_i(x) - table_i) + mean(table), and the batch's rows of the table are then replaced."""

from hessbench.solver.arrays import Floats
from hessbench.solver.jit import inline_kernel, method_loop
from hessbench.solver.methods.descent import Batches, Rule, draw_batch, take_step
from hessbench.solver.methods.finite_sum import VarianceReduced, combine
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle, full_gradient, table_difference
from hessbench.solver.oracle.sampling import draw_distinct, random_bits
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.optimizers import SagaSpec


@inline_kernel
def _add(mean: Floats, share: float, total: Floats) -> None:
    for j in range(len(mean)):
        mean[j] += share * total[j]


@method_loop
def _loop(oracle: Oracle, meter: m.Meter, rule: Rule, batches: Batches, x: Floats, work: Floats, table: Floats) -> None:
    v, total, table_mean = work[0], work[1], work[2]
    size = len(batches.keys)
    while m.running(meter) and m.affords(meter, size if meter.counts[m.ITERATION] else oracle.rows):
        if meter.counts[m.ITERATION]:
            if size == 1:
                draw_batch(oracle, meter, batches, len(x))
            else:  # A row that came twice in one batch would bias the estimate.
                draw_distinct(oracle.rows, random_bits(batches.seed, meter.counts[m.ITERATION]), 0, batches.keys)
            table_difference(oracle, x, batches.keys, table, True, total, False, work[:0])
            combine(v, 1.0 / size, total, table_mean, oracle.ridge, x)
            _add(table_mean, 1.0 / oracle.rows, total)
        else:
            full_gradient(oracle, x, table, table_mean)
            combine(v, 0.0, table_mean, table_mean, oracle.ridge, x)
        take_step(meter, rule, x, v)


class Saga(VarianceReduced):
    def __init__(self, settings: SagaSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self._table = self.new_table()

    def descend(self, rule: Rule) -> None:
        _loop(self.oracle, self.meter, rule, self.batches, self.x, self.work, self._table)
