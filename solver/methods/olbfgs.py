"""Online L-BFGS (Schraudolph, Yu and Guenter, 2007).

Each batch is evaluated before and after its own step, so that sampling noise stays out of y. The two-loop recursion
starts from the mean of s'y / y'y over the stored pairs. The first step is v / L, and the damping is a share of L.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import lean_kernel, method_loop
from hessbench.solver.methods.shared.base import Method
from hessbench.solver.methods.shared.descent import Batches, copy, draw_batch, new_batches
from hessbench.solver.methods.shared.smoothness import smoothness
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle, mean_gradient
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.entries import SMOOTHNESS_VECTORS, OptimizerEntry
from hessbench.solver.specs.optimizers import BatchSize, OptimizerSpec, Step


class OnlineLbfgsSpec(OptimizerSpec):
    """Online L-BFGS (Schraudolph and others, 2007). Each batch is evaluated at both ends of its step."""

    name: str = "olbfgs"
    step: Step = 0.1
    decay: float = Field(1e3, gt=0)
    """The step at iteration k is step * decay / (decay + k)."""
    batch_size: BatchSize = 100
    memory: int = Field(10, ge=1, le=1000)
    """Curvature pairs kept."""
    damping: float = Field(1e-4, ge=0, le=1e6)
    """damping * L * s is added to each gradient difference."""


class _State(NamedTuple):
    step: float
    decay: float
    L: float
    damping: float
    s: Floats  # (memory, dim), a ring
    y: Floats
    products: Floats  # (memory, 3): s'y, y'y, and the first loop's coefficient
    added: Ints  # (1,)
    before: Floats  # the batch's gradient before the step
    after: Floats
    move: Floats  # the step


@lean_kernel
def _move(state: _State, iteration: int, x: Floats) -> None:
    step, memory, added = state.move, len(state.s), state.added[0]
    held = min(added, memory)
    copy(state.before, step)
    scale = 0.0 if held else 1 / state.L
    for number in range(added - 1, added - 1 - held, -1):
        i = number % memory
        along = 0.0
        for j in range(len(x)):
            along += state.s[i, j] * step[j]
        along /= state.products[i, 0]
        state.products[i, 2] = along
        for j in range(len(x)):
            step[j] -= along * state.y[i, j]
        scale += state.products[i, 0] / state.products[i, 1] / held
    for j in range(len(x)):
        step[j] *= scale
    for number in range(added - held, added):
        i = number % memory
        along = 0.0
        for j in range(len(x)):
            along += state.y[i, j] * step[j]
        along = state.products[i, 2] - along / state.products[i, 0]
        for j in range(len(x)):
            step[j] += along * state.s[i, j]
    length = state.step * state.decay / (state.decay + iteration)
    for j in range(len(x)):
        step[j] *= -length
        x[j] += step[j]


@lean_kernel
def _remember(state: _State) -> None:
    before, y, s = state.before, state.after, state.move
    sy = yy = 0.0
    for j in range(len(s)):
        y[j] += state.damping * state.L * s[j] - before[j]
        sy += s[j] * y[j]
        yy += y[j] * y[j]
    if sy > 0 and yy > 0:  # A pair without positive curvature would make H indefinite.
        i = state.added[0] % len(state.s)
        copy(s, state.s[i])
        copy(y, state.y[i])
        state.products[i, 0], state.products[i, 1] = sy, yy
        state.added[0] += 1


@method_loop
def _loop(oracle: Oracle, meter: m.Meter, batches: Batches, state: _State, x: Floats) -> None:
    while m.running(meter) and m.affords(meter, 2 * len(batches.keys)):
        draw_batch(oracle, meter, batches)
        mean_gradient(oracle, x, batches.keys, state.before)
        _move(state, meter.counts[m.ITERATION], x)
        mean_gradient(oracle, x, batches.keys, state.after)
        _remember(state)
        m.end_iteration(meter, x)


class OnlineLbfgs(Method):
    means_only = True

    def __init__(self, settings: OnlineLbfgsSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self._batches = new_batches(self.seed, settings.batch_size)
        self._state: _State | None = None

    def advance(self) -> None:
        if self._state:
            _loop(self.oracle, self.meter, self._batches, self._state, self.x)
        else:
            self.begin()

    def begin(self) -> None:
        if known := smoothness(self):
            settings, dim = self.settings, len(self.x)
            s, y = np.zeros((2, settings.memory, dim))
            room = np.zeros((settings.memory, 3)), np.zeros(1, np.int64), *np.zeros((3, dim))
            self._state = _State(settings.step, settings.decay, known.L, settings.damping, s, y, *room)

    def carried(self) -> _State | None:
        return self._state


OLBFGS = OptimizerEntry(
    OnlineLbfgsSpec, OnlineLbfgs, vectors=lambda settings: 2 * settings.memory, network_vectors=SMOOTHNESS_VECTORS
)
