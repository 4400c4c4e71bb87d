"""SAGA: v = mean_i (g_i(x) - table_i) + mean(table), and the batch's rows of the table are then replaced."""

from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.core.errors import SpecError
from hessbench.core.jit import inline_kernel, method_loop
from hessbench.solver.methods.shared.descent import Batches, Rule, draw_batch, take_step
from hessbench.solver.methods.shared.finite_sum import VarianceReduced, combine
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle, full_gradient, table_difference
from hessbench.solver.oracle.sampling import draw_distinct, random_bits
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.entries import OptimizerEntry, Shape
from hessbench.solver.specs.optimizers import BatchSize, EstimatorSpec, Step


class SagaSpec(EstimatorSpec):
    """SAGA (Defazio and others, 2014), for finite sums."""

    name: str = "saga"
    step: Step = 1 / 3
    batch_size: BatchSize = 1


class _State(NamedTuple):
    batches: Batches
    table: Floats  # each row's last gradient
    table_mean: Floats
    v: Floats
    total: Floats  # the batch's sum of differences from the table


@inline_kernel
def _add(mean: Floats, share: float, total: Floats) -> None:
    for j in range(len(mean)):
        mean[j] += share * total[j]


@method_loop
def _loop(oracle: Oracle, meter: m.Meter, rule: Rule, state: _State, x: Floats) -> None:
    batches, table, table_mean, v, total = state
    size = len(batches.keys)
    while m.running(meter) and m.affords(meter, size if meter.counts[m.ITERATION] else oracle.rows):
        if meter.counts[m.ITERATION]:
            if size == 1:
                draw_batch(oracle, meter, batches, len(x))
            else:  # A row that came twice in one batch would bias the estimate.
                draw_distinct(oracle.rows, random_bits(batches.seed, meter.counts[m.ITERATION]), 0, batches.keys)
            table_difference(oracle, x, batches.keys, table, True, total, False, table[:0])
            combine(v, 1.0 / size, total, table_mean, oracle.ridge, x)
            _add(table_mean, 1.0 / oracle.rows, total)
        else:
            full_gradient(oracle, x, table, table_mean)
            combine(v, 0.0, table_mean, table_mean, oracle.ridge, x)
        take_step(meter, rule, x, v)


class Saga(VarianceReduced):
    def __init__(self, settings: SagaSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        table_mean, v, total = np.zeros((3, problem.dim))
        self._state = _State(self.batches, self.new_table(), table_mean, v, total)

    def descend(self, rule: Rule) -> None:
        _loop(self.oracle, self.meter, rule, self._state, self.x)


def _check(settings: SagaSpec, shape: Shape) -> None:
    if shape.rows and settings.batch_size > shape.rows:
        raise SpecError.at("optimizer.batch_size", f"saga draws distinct rows, and there are only {shape.rows}")


SAGA = OptimizerEntry(SagaSpec, Saga, finite_sum_only=True, check=_check)
