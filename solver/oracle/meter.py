"""The counters that the run loop shares with a method, and the rows that a method notes as it goes."""

from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import inline_kernel

NEVER = 2**62
EVERY_ROW_UNTIL = 1000

# Places in Meter.counts. The method's side:
ITERATION = 0
GRAD_EVALS = 1
SETTLED = 2  # GRAD_EVALS when the last iteration ended
HALT = 3
NOTED = 4  # rows waiting in the meter
NEXT_ROW = 5  # the next iteration to note
NEXT_EPOCH = 6  # GRAD_EVALS at which the next epoch ends
# The run loop's side:
BUDGET = 7  # GRAD_EVALS never passes this
STOP_ITERATION = 8  # pause when this iteration ends
STOP_GRAD_EVALS = 9  # pause when the iteration that reaches this count ends
SLICE = 10  # pause soon after this count, even inside an iteration
EVERY = 11  # note every n-th iteration; 0 for the default rows
EPOCH = 12  # rows in an epoch

# Values of HALT:
OUT_OF_BUDGET = 1
FINISHED = 2
BLOWN_UP = 3


class Meter(NamedTuple):
    counts: Ints
    extras: Floats  # (k,): the method's own metrics, as of now
    noted_counts: Ints  # (capacity, 2): iteration and gradient count
    noted_extras: Floats  # (capacity, k)
    noted_points: Floats  # (capacity, dim), or (capacity, 0) where the objective is too costly for every row


def new_meter(extras: int = 0, point_dim: int = 0, capacity: int = 4096) -> Meter:
    """A meter without limits that notes nothing."""
    counts = np.zeros(EPOCH + 1, np.int64)
    counts[[NEXT_ROW, NEXT_EPOCH, BUDGET, STOP_ITERATION, STOP_GRAD_EVALS, SLICE]] = NEVER
    noted = np.zeros((capacity, 2), np.int64), np.zeros((capacity, extras)), np.zeros((capacity, point_dim))
    return Meter(counts, np.full(extras, np.nan), *noted)


@inline_kernel
def running(meter: Meter) -> bool:
    """Whether the method should go on. A paused method resumes exactly where it was."""
    counts = meter.counts
    return bool(
        (counts[HALT] == 0)
        & (counts[ITERATION] < counts[STOP_ITERATION])
        & (counts[SETTLED] < counts[STOP_GRAD_EVALS])
        & (counts[GRAD_EVALS] < counts[SLICE])
        & (counts[NOTED] < len(meter.noted_counts))
    )


@inline_kernel
def affords(meter: Meter, gradients: int) -> bool:
    """Whether the budget has room for so many gradients. If not, the run is over."""
    if meter.counts[GRAD_EVALS] + gradients > meter.counts[BUDGET]:
        meter.counts[HALT] = OUT_OF_BUDGET
        return False
    return True


@inline_kernel
def end_iteration(meter: Meter, x: Floats) -> None:
    counts = meter.counts
    counts[ITERATION] += 1
    counts[SETTLED] = counts[GRAD_EVALS]
    k = counts[ITERATION]
    if k < counts[NEXT_ROW] and counts[GRAD_EVALS] < counts[NEXT_EPOCH]:
        return
    if k >= counts[NEXT_ROW]:
        counts[NEXT_ROW] = k + (counts[EVERY] or (1 if k < EVERY_ROW_UNTIL else k // 100))
    if counts[GRAD_EVALS] >= counts[NEXT_EPOCH]:
        counts[NEXT_EPOCH] = (counts[GRAD_EVALS] // counts[EPOCH] + 1) * counts[EPOCH]
    row = counts[NOTED]
    counts[NOTED] += 1
    meter.noted_counts[row, 0] = k
    meter.noted_counts[row, 1] = counts[GRAD_EVALS]
    for j in range(len(meter.extras)):
        meter.noted_extras[row, j] = meter.extras[j]
    for j in range(meter.noted_points.shape[1]):
        meter.noted_points[row, j] = x[j]
