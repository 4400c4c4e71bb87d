"""Choosing the rows that show a curve's shape."""

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


def choose_rows(position: NDArray[np.float64], objective: NDArray[np.float64], count: int) -> Indices:
    """The sorted indices of `count` rows (2 or more), the first and the last among them.

    Rows with an objective come first. If those are too many, each stretch of the run keeps its lowest and its
    highest, so a spike survives. `position` is each row's place in the whole run.
    """
    if len(position) <= count:
        return np.arange(len(position))
    chosen = np.zeros(len(position), dtype=bool)
    chosen[[0, -1]] = True
    measured = ~np.isnan(objective)
    stretches = (count - 2) // 2
    if stretches and np.count_nonzero(measured | chosen) > count:
        rows = np.flatnonzero(measured)
        share = (position[rows] - position[0]) / (position[-1] + 1 - position[0])
        stretch = (share * stretches).astype(np.intp)
        order = rows[np.lexsort((objective[rows], stretch))]
        starts = np.flatnonzero(np.diff(stretch, prepend=-1))
        chosen[order[starts]] = True
        chosen[order[np.append(starts[1:], len(rows)) - 1]] = True
    for wanted in (measured, ~measured):
        spare = np.flatnonzero(wanted & ~chosen)
        room = min(count - int(np.count_nonzero(chosen)), len(spare))
        if room:
            chosen[spare[((np.arange(room) + 0.5) * len(spare) / room).astype(np.intp)]] = True
    return np.flatnonzero(chosen)
