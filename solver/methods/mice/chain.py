"""MICE's chain of levels: their running statistics, the estimate's error, and the cheapest sample sizes.

The first level averages gradients at its iterate, at a cost of 1 a sample. Each later level averages the difference
of gradients at its iterate and the one before, at a cost of 2. The estimate is the sum of the levels' means.
"""

import math
from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import inline_kernel, lean_kernel
from hessbench.solver.methods.shared.descent import copy

FOLDS = 5
_ROUGHNESS_SAMPLES = 500  # how far back "recent" reaches
_MOST_INHERITED = 1000  # samples' worth of trust in an inherited variance


class Chain(NamedTuple):
    """A level lives in a slot. `order` lists the chain's slots, first level first, and then the free ones."""

    rows: int  # 0 for an expectation
    order: Ints
    length: Ints  # (1,)
    point: Floats  # (slots, dim)
    samples: Ints  # (slots,)
    goal: Ints  # (slots,): the samples that the level is growing to
    stream: Ints  # (slots,): which stream of samples it draws from
    spread: Floats  # (slots,): the sum of squared deviations
    inherited: Floats  # (slots, 2): the spread, and its degrees of freedom, of the levels that it replaces
    span: Floats  # (slots,): |s|^2 of a difference level of a finite sum; else 0
    roughness: Floats  # (2,): recent spreads per unit of span, summed, and their samples
    scatter: Floats  # (slots, k, dim)
    total: Floats  # (slots, dim): the sum over its samples
    fold_total: Floats  # (slots, FOLDS, dim)
    fold_samples: Ints  # (slots, FOLDS)
    at_point: Floats  # (slots, dim): the sum of its samples' gradients at its own iterate, for clipping
    pair_number: Ints  # (slots,): its curvature pair, or -1
    included: Floats  # (slots, FOLDS + 1, dim): its leave-one-fold-out means and its mean, as now in `sums`
    left_out: Ints  # (slots, resamples + 1): which of those each sum takes; the last sum takes the mean
    sums: Floats  # (resamples + 1, dim): the resampled estimates, and last the estimate
    change: Floats  # (FOLDS + 1, dim): work space
    norms: Floats  # (resamples,): work space


def new_chain(rows: int, dim: int, max_length: int, resamples: int, scatter_depth: int, seed: int) -> Chain:
    slots = max_length + 2  # Two candidates for the next level are tried beside the chain.
    left_out = np.random.default_rng(seed).integers(FOLDS, size=(slots, resamples + 1))
    left_out[:, -1] = FOLDS
    return Chain(
        rows=rows,
        order=np.arange(slots),
        length=np.zeros(1, np.int64),
        point=np.zeros((slots, dim)),
        samples=np.zeros(slots, np.int64),
        goal=np.zeros(slots, np.int64),
        stream=np.zeros(slots, np.int64),
        spread=np.zeros(slots),
        span=np.zeros(slots),
        roughness=np.zeros(2),
        inherited=np.zeros((slots, 2)),
        scatter=np.zeros((slots, scatter_depth, dim)),
        total=np.zeros((slots, dim)),
        fold_total=np.zeros((slots, FOLDS, dim)),
        fold_samples=np.zeros((slots, FOLDS), np.int64),
        at_point=np.zeros((slots, dim)),
        pair_number=np.zeros(slots, np.int64),
        included=np.zeros((slots, FOLDS + 1, dim)),
        left_out=left_out,
        sums=np.zeros((resamples + 1, dim)),
        change=np.zeros((FOLDS + 1, dim)),
        norms=np.zeros(resamples),
    )


@inline_kernel
def _clear(matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inline_kernel
def capped(chain: Chain, samples: int) -> int:
    return min(samples, chain.rows) if chain.rows else samples


@inline_kernel
def unsampled_share(chain: Chain, slot: int) -> float:
    """The factor by which sampling without replacement shrinks a mean's variance."""
    return float((chain.rows - chain.samples[slot]) / chain.rows) if chain.rows else 1.0


@inline_kernel
def own_variance(chain: Chain, slot: int) -> float:
    """Of one sample, from the level's own samples and those of the levels that it replaced."""
    freedom = max(chain.samples[slot] - 1, 1)
    pooled = (chain.spread[slot] + chain.inherited[slot, 0]) / (freedom + chain.inherited[slot, 1])
    return float(max(chain.spread[slot] / freedom, pooled))


@inline_kernel
def variance(chain: Chain, slot: int) -> float:
    """Of one sample. Where a few rows carry the curvature, most levels miss them and see too little.

    Only the levels that hit them would then grow, and the estimate would be biased towards no curvature. So in a
    finite sum, a level is never taken to be quieter than recent levels were over steps of its length.
    """
    typical = chain.span[slot] * chain.roughness[0] / (chain.roughness[1] + chain.samples[slot])
    return float(max(own_variance(chain, slot), typical))


@inline_kernel
def inherit(chain: Chain, slot: int, replaced: int) -> None:
    """Let a level that would replace another start from that one's variance.

    A small pilot usually misses the rare samples that carry the variance. Judged by its pilot alone, the new level
    would look better than the old one because it knows less, and the error would grow unseen.
    """
    freedom = min(chain.samples[replaced] - 1 + chain.inherited[replaced, 1], _MOST_INHERITED)
    spread = chain.spread[replaced] + chain.inherited[replaced, 0]
    pooled = spread / max(chain.samples[replaced] - 1 + chain.inherited[replaced, 1], 1)
    chain.inherited[slot, 0], chain.inherited[slot, 1] = pooled * freedom, freedom


@lean_kernel
def open_level(chain: Chain, slot: int, x: Floats, before: int, stream: int, pilot: int) -> None:
    copy(x, chain.point[slot])
    span = 0.0
    if chain.rows and before >= 0:
        for j in range(len(x)):
            span += (x[j] - chain.point[before, j]) ** 2
    chain.span[slot] = span
    chain.samples[slot], chain.goal[slot], chain.stream[slot] = 0, capped(chain, pilot), stream
    chain.spread[slot], chain.pair_number[slot] = 0.0, -1
    for fold in range(FOLDS):
        chain.fold_samples[slot, fold] = 0
    _clear(chain.inherited[slot : slot + 1])
    _clear(chain.total[slot : slot + 1])
    _clear(chain.at_point[slot : slot + 1])
    _clear(chain.fold_total[slot])
    _clear(chain.scatter[slot])
    _clear(chain.included[slot])


@lean_kernel
def absorb(
    chain: Chain, slot: int, fold: int, count: int, mean: Floats, spread: float, scatter: Floats, at_point: Floats
) -> None:
    """Merge a batch's moments into a level's, by Chan's formula."""
    before, total = chain.samples[slot], chain.total[slot]
    share, weight = 1.0 / max(before, 1), before * count / (before + count)
    for i in range(len(scatter)):
        for j in range(len(mean)):
            k = j if len(scatter) == 1 else i
            between = (mean[k] - share * total[k]) * (mean[j] - share * total[j])
            chain.scatter[slot, i, j] += scatter[i, j] + weight * between
    squared, fold_total = 0.0, chain.fold_total[slot, fold]
    for j in range(len(mean)):
        squared += (mean[j] - share * total[j]) ** 2
        total[j] += count * mean[j]
        fold_total[j] += count * mean[j]
    for j in range(len(at_point)):
        chain.at_point[slot, j] += count * at_point[j]
    chain.spread[slot] += spread + weight * squared
    if chain.span[slot] > 0:
        kept = math.exp(-count / _ROUGHNESS_SAMPLES)
        chain.roughness[0] = kept * chain.roughness[0] + (spread + weight * squared) / chain.span[slot]
        chain.roughness[1] = kept * chain.roughness[1] + count
    chain.samples[slot] += count
    chain.fold_samples[slot, fold] += count


@lean_kernel
def include(chain: Chain, slot: int, replaced: int) -> None:
    """Bring the sums up to date with a level's samples. It takes the place of the level in slot `replaced`."""
    samples, total = chain.samples[slot], chain.total[slot]
    share, shrink = 1.0 / samples, math.sqrt(unsampled_share(chain, slot))
    for fold in range(FOLDS + 1):
        left = chain.fold_samples[slot, fold] if fold < FOLDS else 0
        # A mean that leaves the fold out, drawn towards the whole mean as the level nears the whole data set.
        weight = shrink / (samples - left) if 0 < left < samples else 0.0
        part, change = chain.fold_total[slot, min(fold, FOLDS - 1)], chain.change[fold]
        old, new = chain.included[replaced, fold], chain.included[slot, fold]
        for j in range(len(total)):
            change[j] = share * total[j] + weight * (left * share * total[j] - part[j]) - old[j]
        for j in range(len(total)):
            new[j] = old[j] + change[j]
    position = chain.left_out[replaced]
    for r in range(len(chain.sums)):
        chain.left_out[slot, r] = position[r]
        resample, change = chain.sums[r], chain.change[position[r]]
        for j in range(len(total)):
            resample[j] += change[j]


@lean_kernel
def empty(chain: Chain) -> None:
    chain.length[0] = 0
    _clear(chain.sums)


@lean_kernel
def clip(chain: Chain) -> bool:
    """Cut the chain's head at the last level that holds every row: the gradient at its iterate is exact."""
    length, head = chain.length[0], 0
    for position in range(1, length):
        if chain.samples[chain.order[position]] == chain.rows:
            head = position
    if not head:
        return False
    first = chain.order[head]
    copy(chain.at_point[first], chain.total[first])
    # Only restarts read a full level's variance, and they want that of gradients, not of differences.
    chain.spread[first] = variance(chain, chain.order[0]) * (chain.rows - 1)
    _clear(chain.inherited[first : first + 1])
    chain.span[first] = 0.0
    empty(chain)
    for position in range(length - head):
        slot = chain.order[position + head]
        chain.order[position + head], chain.order[position] = chain.order[position], slot
        _clear(chain.included[slot])
        include(chain, slot, slot)
    chain.length[0] = length - head
    return True


@lean_kernel
def cautious_norm(chain: Chain, quantile: float) -> float:
    """A low quantile of the norms of the resampled estimates."""
    rank = int(quantile * (len(chain.norms) - 1))
    for r in range(len(chain.norms)):  # an insertion sort of the smallest few
        squared, resample = 0.0, chain.sums[r]
        for j in range(len(resample)):
            squared += resample[j] * resample[j]
        if not squared < np.inf:
            return np.nan
        place = min(r, rank + 1)
        while place and chain.norms[place - 1] > squared:
            if place <= rank:
                chain.norms[place] = chain.norms[place - 1]
            place -= 1
        if place <= rank:
            chain.norms[place] = squared
    return math.sqrt(chain.norms[rank])


@inline_kernel
def _slot(chain: Chain, position: int, kept: int, last: int) -> int:
    return int(chain.order[position] if position < kept else last)


@lean_kernel
def squared_error(chain: Chain, kept: int, last: int) -> float:
    """Of the chain's first `kept` levels followed by the level in slot `last`."""
    error = 0.0
    for position in range(kept + 1):
        slot = _slot(chain, position, kept, last)
        error += variance(chain, slot) / chain.samples[slot] * unsampled_share(chain, slot)
    return error


@lean_kernel
def work_left(chain: Chain, kept: int, last: int, tolerance: float, set_goals: bool) -> float:
    """The gradients that those levels need to reach the tolerance most cheaply. Goals at most double a level."""
    if squared_error(chain, kept, last) <= tolerance**2:
        return 0.0
    weight, allowed = 0.0, tolerance**2
    for position in range(kept + 1):
        slot = _slot(chain, position, kept, last)
        if chain.samples[slot] != chain.rows:
            weight += math.sqrt(variance(chain, slot) * (2 if position else 1))
            allowed += variance(chain, slot) / chain.rows if chain.rows else 0.0
    work = 0.0
    for position in range(kept + 1):
        slot, cost = _slot(chain, position, kept, last), 2 if position else 1
        samples = chain.samples[slot]
        wanted = min(math.sqrt(variance(chain, slot) / cost) * weight / max(allowed, 1e-300), chain.rows or 1e18)
        if wanted > samples:
            work += cost * (wanted - samples)
            if set_goals:
                chain.goal[slot] = capped(chain, min(max(int(wanted) + 1, samples + FOLDS), 2 * samples))
    return work


@inline_kernel
def restart_work(chain: Chain, tolerance: float, pilot: int) -> float:
    """The gradients that one fresh level would need, judged by the variance of the first level."""
    first = variance(chain, chain.order[0])
    needed = first / max(tolerance**2 + (first / chain.rows if chain.rows else 0.0), 1e-300)
    return float(max(needed, capped(chain, pilot)))
