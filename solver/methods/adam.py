"""Adam: x -= step * schedule(k) * m / (sqrt(s) + epsilon), with m and s the debiased running means of v and v^2."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from hessbench.core.arrays import Floats
from hessbench.core.jit import inline_kernel, method_loop
from hessbench.solver.methods.shared.base import Method
from hessbench.solver.methods.shared.descent import Batches, draw_batch, new_batches, step_length
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle, mean_gradient
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.entries import OptimizerEntry
from hessbench.solver.specs.optimizers import BatchSize, OptimizerSpec, Schedule

_TINY = 1e-150  # The means of an absent feature decay into subnormal numbers, which are slow; stop short of them.


class AdamSpec(OptimizerSpec):
    """Adam (Kingma and Ba, 2015)."""

    name: str = "adam"
    step: float = Field(1e-3, gt=0)
    """The learning rate, in the units of x."""
    schedule: Schedule = "fixed"
    batch_size: BatchSize = 32
    beta1: float = Field(0.9, ge=0, lt=1)
    """The decay of the gradient's mean."""
    beta2: float = Field(0.999, ge=0, lt=1)
    """The decay of the gradient's mean square."""
    epsilon: float = Field(1e-8, gt=0)
    """Added to the root mean square."""


class _State(NamedTuple):
    step: float
    decays: bool
    beta1: float
    beta2: float
    epsilon: float
    v: Floats
    mean: Floats
    square: Floats
    bias: Floats  # (2,): 1 - beta1^k and 1 - beta2^k


@inline_kernel
def _step(meter: m.Meter, state: _State, x: Floats) -> None:
    state.bias[0] += (1 - state.beta1) * (1 - state.bias[0])
    state.bias[1] += (1 - state.beta2) * (1 - state.bias[1])
    length = step_length(meter, state.step, state.decays) / state.bias[0]
    correction = 1 / state.bias[1]
    for j in range(len(x)):
        mean = state.beta1 * state.mean[j] + (1 - state.beta1) * state.v[j]
        square = state.beta2 * state.square[j] + (1 - state.beta2) * state.v[j] ** 2
        state.mean[j] = 0.0 if abs(mean) < _TINY else mean
        state.square[j] = 0.0 if square < _TINY * _TINY else square
        x[j] -= length * mean / (math.sqrt(square * correction) + state.epsilon)


@method_loop
def _loop(oracle: Oracle, meter: m.Meter, batches: Batches, state: _State, x: Floats) -> None:
    while m.running(meter) and m.affords(meter, len(batches.keys)):
        draw_batch(oracle, meter, batches)
        mean_gradient(oracle, x, batches.keys, state.v)
        _step(meter, state, x)
        m.end_iteration(meter, x)


class Adam(Method):
    means_only = True

    def __init__(self, settings: AdamSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self._batches = new_batches(self.seed, settings.batch_size)
        rule = settings.step, settings.schedule == "inverse-sqrt", settings.beta1, settings.beta2, settings.epsilon
        v, mean, square = np.zeros((3, problem.dim))
        self._state = _State(*rule, v, mean, square, np.zeros(2))

    def advance(self) -> None:
        _loop(self.oracle, self.meter, self._batches, self._state, self.x)

    def carried(self) -> _State:
        return self._state


ADAM = OptimizerEntry(AdamSpec, Adam, network_vectors=12)
