"""SGD with MICE (Carlon, Espath, Lopez and Tempone, arXiv:2011.01718), which holds the relative error near eps.

An iteration is a small state machine, so that it can be paused, or ended by the budget, between any two batches.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import either_way, inline_kernel, lean_kernel, method_loop
from hessbench.solver.hessian.paper.pairs import Pairs, scale_to_unit_step, write_pair
from hessbench.solver.methods.mice import chain as c
from hessbench.solver.methods.mice.chain import FOLDS, Chain
from hessbench.solver.methods.shared.descent import Descent, Rule, take_step, wants_pairs
from hessbench.solver.methods.shared.smoothness import Smoothness
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle, expect, mean_difference, mean_gradient
from hessbench.solver.oracle.sampling import draw, draw_distinct, random_bits
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.entries import SMOOTHNESS_VECTORS, OptimizerEntry
from hessbench.solver.specs.optimizers import OptimizerSpec, Preconditioned, Schedule

ADD, DROP, RESTART, CLIP = range(4)  # the metric `event`
_BATCH = FOLDS * 512  # the most samples between two chances to pause
_RECOVERY = 1.1  # of a damped step, in each iteration
_NOISY_PAIR = 0.7  # A pair is left out while its variance is above this share of |y|^2.

# Places in _State.status:
_PHASE = 0
_POSITION = 1  # in `order`, of the level being sampled; -1 if there is none
_BEFORE = 2  # the slot whose iterate it is differenced against; -1 for a first level
_STREAMS = 3  # streams of samples used so far
_EVENT = 4
# Phases:
_BEGIN, _TRIED_DROP, _TRIED_ADD, _GROW = range(4)


class MiceSpec(OptimizerSpec):
    """SGD with the multi-iteration estimator MICE, which holds the gradient's relative error near eps."""

    name: str = "sgd-mice"
    step: float | None = Field(None, gt=0)
    """The step length, without units. By default 1 / (1 + eps^2)."""
    schedule: Schedule = "fixed"
    eps: float = Field(0.5, ge=1e-6, le=1)
    """The relative error to hold."""
    pilot: int = Field(10, ge=5, le=100_000)
    """The first samples of a difference level."""
    restart_pilot: int = Field(100, ge=5, le=100_000)
    """The first samples of a first level."""
    max_chain: int = Field(100, ge=2, le=10_000)
    """Restart when the chain has this many levels."""
    drop_factor: float = Field(1.5, ge=0, le=1e6)
    """Drop the previous iterate if the work left is then at most this many times as much. 0 never drops."""
    restart_factor: float = Field(1.0, ge=0, le=1e6)
    """Restart if that leaves less than this many times the work. 0 restarts only a full chain."""
    clip: bool = True
    """Cut the chain's head at the last level that is exact."""
    resamples: int = Field(40, ge=1, le=1000)
    """Resampled estimates from which the gradient's norm is taken."""
    norm_quantile: float = Field(0.05, ge=0, le=1)
    """The quantile of their norms that stands for the gradient's norm."""


class MiceBaySpec(Preconditioned, MiceSpec):
    """SGD-MICE with Bayesian preconditioning: the paper's best method."""

    name: str = "sgd-mice-bay"
    safeguard: bool = True
    """Shorten the steps for a while after a preconditioned one overshoots. The paper has no such guard."""


class _State(NamedTuple):
    seed: int
    eps: float
    pilot: int
    restart_pilot: int
    drop_factor: float
    restart_factor: float
    clip: bool
    norm_quantile: float
    status: Ints
    safeguard: bool
    damping: Floats  # (1,): the share of the step that is taken
    caution: Floats  # (1,): the last resampled norm as a share of the estimate's norm
    keys: Ints
    mean: Floats  # of a batch, or of a level
    at_point: Floats  # a batch's mean gradient at its level's own iterate
    scatter: Floats


@inline_kernel
def _open(chain: Chain, state: _State, x: Floats, position: int, before: int, phase: int) -> None:
    state.status[_STREAMS] += 1
    pilot = state.restart_pilot if before < 0 else state.pilot
    c.open_level(chain, chain.order[position], x, before, state.status[_STREAMS], pilot)
    state.status[_POSITION], state.status[_BEFORE], state.status[_PHASE] = position, before, phase


@lean_kernel
def _restart(chain: Chain, state: _State, x: Floats) -> None:
    c.empty(chain)
    chain.length[0], state.status[_EVENT] = 1, RESTART
    _open(chain, state, x, 0, -1, _GROW)


@lean_kernel
def _candidate_work(chain: Chain, state: _State, kept: int, slot: int) -> float:
    """The work left if the level in `slot` follows the chain's first `kept` levels."""
    estimate, last = chain.sums[-1], chain.included[chain.order[chain.length[0] - 1], FOLDS]
    share, dropped, squared = 1.0 / chain.samples[slot], chain.length[0] - kept, 0.0
    for j in range(len(estimate)):
        squared += (estimate[j] - dropped * last[j] + share * chain.total[slot, j]) ** 2
    return c.work_left(chain, kept, slot, state.eps * state.caution[0] * math.sqrt(squared), False)


@lean_kernel
def _choose(chain: Chain, state: _State, x: Floats, wants_pair: bool) -> None:
    """Add or drop. The level for a drop is tried first: if it needs no more work, the other cannot be cheaper.

    The other is still sampled for its pair. After many drops a level spans many steps, its pair hardly changes, and
    the Hessian would never learn the flat directions in which the iterates are by then creeping.
    """
    length, order = chain.length[0], chain.order
    drop = length > 1 and state.drop_factor > 0
    drop_work = _candidate_work(chain, state, length - 1, order[length + 1]) if drop else np.inf
    if state.status[_PHASE] == _TRIED_ADD:
        drop = drop and drop_work <= state.drop_factor * _candidate_work(chain, state, length, order[length])
    elif drop_work > 0 or wants_pair:
        _open(chain, state, x, length, order[length - 1], _TRIED_ADD)
        return
    if drop:
        c.include(chain, order[length + 1], order[length - 1])
        order[length - 1], order[length + 1] = order[length + 1], order[length - 1]
    else:
        c.include(chain, order[length], order[length])
        chain.length[0] += 1
    state.status[_EVENT], state.status[_PHASE] = DROP if drop else ADD, _GROW


@lean_kernel
def _damp(chain: Chain, state: _State, x: Floats) -> None:
    """Shorten the steps if the last one went more than twice as far as the minimum along its line.

    An estimate that is a little off in a stiff direction makes the iteration unstable until the next update.
    """
    last, added = chain.order[chain.length[0] - 1], chain.order[chain.length[0]]
    descent = bend = 0.0
    for j in range(len(x)):
        descent -= (x[j] - chain.point[last, j]) * chain.sums[-1, j]
        bend += (x[j] - chain.point[last, j]) * chain.total[added, j] / chain.samples[added]
    if bend > 2 * descent > 0:
        state.damping[0] *= descent / bend


@lean_kernel
def _offer_pair(chain: Chain, state: _State, pairs: Pairs, slot: int, before: int) -> None:
    """A level's pair is refreshed as it gains samples, and outlives the level if that is dropped."""
    samples, y, size = chain.samples[slot], state.mean, 0.0
    for j in range(len(y)):
        y[j] = chain.total[slot, j] / samples
        size += y[j] * y[j]
    share = c.unsampled_share(chain, slot)
    if not share * c.own_variance(chain, slot) / samples <= _NOISY_PAIR * size:
        return
    if chain.pair_number[slot] < max(pairs.added[0] - len(pairs.variance), 0):
        chain.pair_number[slot] = pairs.added[0]
        pairs.added[0] += 1
    for i in range(len(state.scatter)):
        for j in range(len(y)):
            state.scatter[i, j] = share * chain.scatter[slot, i, j]
    ends, spread = (chain.point[slot], chain.point[before]), share * c.own_variance(chain, slot) * (samples - 1)
    write_pair(pairs, chain.pair_number[slot], ends[0], ends[1], y, spread, state.scatter, samples)
    scale_to_unit_step(pairs, chain.pair_number[slot])


@lean_kernel
def _plan(chain: Chain, state: _State, meter: m.Meter, rule: Rule, x: Floats) -> int:
    """Decide what to sample next. Returns the size of the next batch, or 0 when the estimate is good enough."""
    status, order, pairs = state.status, chain.order, rule.pairs
    while True:
        length = chain.length[0]
        if status[_POSITION] >= 0:
            slot = order[status[_POSITION]]
            if chain.samples[slot] < chain.goal[slot]:
                return int(min(chain.goal[slot] - chain.samples[slot], _BATCH))
            if status[_POSITION] < length:
                c.include(chain, slot, slot)
            if status[_BEFORE] >= 0 and len(pairs.variance):
                _offer_pair(chain, state, pairs, slot, status[_BEFORE])
            status[_POSITION] = -1
        elif status[_PHASE] == _BEGIN:
            if length == 0 or length + 2 >= len(order):
                _restart(chain, state, x)
            elif length > 1 and state.drop_factor > 0:
                _open(chain, state, x, length + 1, order[length - 2], _TRIED_DROP)
                c.inherit(chain, order[length + 1], order[length - 1])
            else:
                _open(chain, state, x, length, order[length - 1], _TRIED_ADD)
        elif status[_PHASE] != _GROW:
            if state.safeguard and len(rule.inverse) and status[_PHASE] == _TRIED_ADD:
                _damp(chain, state, x)
            _choose(chain, state, x, wants_pairs(meter, rule))
        elif not _pick_growing_level(chain, status) and _is_accurate(chain, state, meter, x):
            status[_PHASE] = _BEGIN
            return 0


@inline_kernel
def _pick_growing_level(chain: Chain, status: Ints) -> bool:
    for position in range(chain.length[0]):
        if chain.samples[chain.order[position]] < chain.goal[chain.order[position]]:
            status[_POSITION], status[_BEFORE] = position, chain.order[position - 1] if position else -1
            return True
    return False


@lean_kernel
def _is_accurate(chain: Chain, state: _State, meter: m.Meter, x: Floats) -> bool:
    """If not, set the levels' next goals, or restart where that has become cheaper."""
    if state.clip and c.clip(chain):
        state.status[_EVENT] = CLIP
    length = chain.length[0]
    last, norm = chain.order[length - 1], c.cautious_norm(chain, state.norm_quantile)
    error = math.sqrt(c.squared_error(chain, length - 1, last))
    if not norm + error < np.inf:
        meter.counts[m.HALT] = m.BLOWN_UP
        return True
    work = c.work_left(chain, length - 1, last, state.eps * norm, True)
    if work > 0:
        if length > 1 and c.restart_work(chain, state.eps * norm, state.restart_pilot) < state.restart_factor * work:
            _restart(chain, state, x)
        return False
    squared, samples = 0.0, 0
    for value in chain.sums[-1]:
        squared += value * value
    for position in range(length):
        samples += chain.samples[chain.order[position]]
    state.caution[0] = norm / math.sqrt(squared) if squared else 1.0
    meter.extras[0], meter.extras[1], meter.extras[2] = length, state.status[_EVENT], samples
    meter.extras[3] = error / norm if error else 0.0
    return True


@either_way
def _sample(oracle: Oracle, chain: Chain, state: _State, count: int) -> None:
    slot, before = chain.order[state.status[_POSITION]], state.status[_BEFORE]
    keys, mean = state.keys[:count], state.mean
    if oracle.rows:
        draw_distinct(oracle.rows, random_bits(state.seed, chain.stream[slot]), chain.samples[slot], keys)
    else:  # Levels take turns on one stream, and the gradient count has never been here before.
        draw(0, state.seed, oracle.counts[m.GRAD_EVALS], keys)
    expect(oracle, keys[:16])
    at_point = state.at_point[: len(mean) if before >= 0 and state.clip else 0]
    scatter = state.scatter[: len(state.scatter) if before >= 0 else 0]
    for fold in range(FOLDS):
        part = keys[fold * count // FOLDS : (fold + 1) * count // FOLDS]
        if not len(part):
            continue
        if before < 0:
            spread = mean_gradient(oracle, chain.point[slot], part, mean)
        else:
            spread = mean_difference(oracle, chain.point[slot], chain.point[before], part, mean, scatter, at_point)
        c.absorb(chain, slot, fold, len(part), mean, spread, scatter, at_point)


@method_loop
def _loop(oracle: Oracle, meter: m.Meter, rule: Rule, chain: Chain, state: _State, x: Floats) -> None:
    while m.running(meter):
        count = _plan(chain, state, meter, rule, x)
        if count:
            if m.affords(meter, count if state.status[_BEFORE] < 0 else 2 * count):
                _sample(oracle, chain, state, count)
        elif not meter.counts[m.HALT]:
            take_step(meter, rule, x, chain.sums[-1], state.damping[0])
            state.damping[0] = min(_RECOVERY * state.damping[0], 1.0)


class Mice(Descent):
    columns = ("chain_length", "event", "samples", "relative_error")

    def __init__(self, settings: MiceSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        rows, dim = self.oracle.rows, problem.dim
        self.pair_cost = 4 * settings.pilot
        self.chain = c.new_chain(rows, dim, settings.max_chain, settings.resamples, len(self.scatter), self.seed)
        mean, at_point = np.zeros((2, dim))
        self._state = _State(
            seed=self.seed,
            eps=settings.eps,
            pilot=settings.pilot,
            restart_pilot=settings.restart_pilot,
            drop_factor=settings.drop_factor,
            restart_factor=settings.restart_factor,
            clip=settings.clip and rows > 0,
            norm_quantile=settings.norm_quantile,
            status=np.array([_BEGIN, -1, -1, 0, RESTART]),
            safeguard=isinstance(settings, MiceBaySpec) and settings.safeguard,
            damping=np.ones(1),
            caution=np.ones(1),
            keys=np.zeros(_BATCH, np.int64),
            mean=mean,
            at_point=at_point,
            scatter=self.scatter,
        )

    def plain_hessian(self, known: Smoothness) -> tuple[float, float]:
        return (known.L + known.mu) / 2, known.L

    def step(self) -> float:
        return float(self.settings.step or 1 / (1 + self.settings.eps**2))

    def descend(self, rule: Rule) -> None:
        _loop(self.oracle, self.meter, rule, self.chain, self._state, self.x)


def _vectors(settings: MiceSpec) -> int:
    return 8 * settings.max_chain + settings.resamples


MICE = OptimizerEntry(MiceSpec, Mice, vectors=_vectors, network_vectors=SMOOTHNESS_VECTORS)
MICE_BAY = OptimizerEntry(MiceBaySpec, Mice, vectors=_vectors, dense_hessian=True)
