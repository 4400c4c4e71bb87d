"""The newest curvature pairs, in a ring that compiled loops write to."""

import math
from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import inline_kernel


class Pairs(NamedTuple):
    s: Floats  # (capacity, dim): steps
    y: Floats  # (capacity, dim): mean gradient differences
    variance: Floats  # (capacity,): the trace of the covariance of y
    covariance: Floats  # (capacity, k, dim): nothing (k = 0), its diagonal (k = 1) or all of it (k = dim)
    added: Ints  # (1,): pairs ever added; pair number n lives in slot n % capacity


def empty_pairs(capacity: int, dim: int, precision: str = "trace") -> Pairs:
    depth = {"trace": 0, "diagonal": 1, "full": dim}[precision]
    s, y = np.zeros((2, capacity, dim))
    return Pairs(s, y, np.zeros(capacity), np.zeros((capacity, depth, dim)), np.zeros(1, np.int64))


@inline_kernel
def write_pair(
    pairs: Pairs, number: int, x: Floats, before: Floats, y: Floats, spread: float, scatter: Floats, samples: int
) -> None:
    """Store the pair (x - before, y). `spread` and `scatter` are sums of squared deviations over the samples."""
    slot = number % len(pairs.variance)
    weight = 1.0 / (samples * max(samples - 1, 1))
    for j in range(len(x)):
        pairs.s[slot, j] = x[j] - before[j]
        pairs.y[slot, j] = y[j]
    pairs.variance[slot] = weight * spread
    depth = len(scatter)
    for i in range(depth):
        for j in range(len(x)):
            pairs.covariance[slot, i, j] = weight * scatter[i, j]
    if samples == 1:  # One sample shows no spread. Its square bounds the variance, on average.
        for j in range(len(x)):
            pairs.variance[slot] += y[j] * y[j]
            if depth:
                pairs.covariance[slot, min(j, depth - 1), j] = y[j] * y[j]


@inline_kernel
def add_pair(pairs: Pairs, x: Floats, before: Floats, y: Floats, spread: float, scatter: Floats, samples: int) -> None:
    write_pair(pairs, pairs.added[0], x, before, y, spread, scatter, samples)
    pairs.added[0] += 1


@inline_kernel
def scale_to_unit_step(pairs: Pairs, number: int) -> None:
    """The likelihood sees this only through the variance floor, which would else outweigh the pairs of short steps."""
    slot, squared = number % len(pairs.variance), 0.0
    for value in pairs.s[slot]:
        squared += value * value
    factor = 1 / math.sqrt(squared)
    pairs.variance[slot] /= squared
    for j in range(pairs.s.shape[1]):
        pairs.s[slot, j] *= factor
        pairs.y[slot, j] *= factor
        for i in range(pairs.covariance.shape[1]):
            pairs.covariance[slot, i, j] /= squared


def usable(pairs: Pairs) -> Pairs:
    """The pairs that say something, oldest first: finite, with a step, and with no negative variance."""
    added, capacity = int(pairs.added[0]), len(pairs.variance)
    held = min(added, capacity)
    with np.errstate(all="ignore"):
        length, size = (np.einsum("ij,ij->i", v[:held], v[:held]) for v in (pairs.s, pairs.y))
        good = np.isfinite(length + size + pairs.variance[:held] + pairs.covariance[:held].sum((1, 2)))
        good &= (length > 0) & (pairs.variance[:held] >= 0)
    order = np.arange(added - held, added) % capacity
    kept = order[good[order]]
    return Pairs(pairs.s[kept], pairs.y[kept], pairs.variance[kept], pairs.covariance[kept], np.array([len(kept)]))
