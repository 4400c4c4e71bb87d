"""Noticing cells that stand for a missing value, such as -9999 or 1e20. They are reported, and never changed."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy import sparse

from hessbench.core.arrays import Floats

_NINES = re.compile(r"-?9{3,}(\.9+)?|-999\.25")
_TYPE_LIMITS = {
    limit for bits in (16, 32) for limit in (2**bits - 1, 2 ** (bits - 1) - 1, 1 - 2 ** (bits - 1), -(2 ** (bits - 1)))
}
_HUGE = 1e19  # Above any time in nanoseconds.
_APART = 3  # A usual fill value lies this many of the other values' ranges away from them,
_FAR_APART = 1e6  # and a huge one is this many times the largest.
_MOST_SUSPECTS, _MOST_SHOWN = 200, 5


def fill_value_notes(features: Any, labels: Floats | None, name_of: Callable[[int], str]) -> list[str]:
    """`name_of` gives a feature's name. `labels` is None if they are text."""
    columns = chain(
        [("the label", labels)] if labels is not None else [],
        ((name_of(j), _column(features, j)) for j in _suspects(features)),
    )
    found = [
        f"{value:.15g} in {name}, in row {first + 1:,} of the data" + f" and {count - 1:,} more" * (count > 1)
        for name, cells in columns
        for value, count, first in _fill_values(cells)
    ]
    if not found:
        return []
    more = f"; and {len(found) - _MOST_SHOWN} more such values" if len(found) > _MOST_SHOWN else ""
    return [
        f"Warning: some cells look like fill values for missing data, and were read as numbers: "
        f"{'; '.join(found[:_MOST_SHOWN])}{more}. One such cell can decide a whole fit. If they are missing, mend "
        "the file, or for a table list them in missing_values and set missing=drop or missing=fill."
    ]


def _is_usual(value: float) -> bool:
    return value in _TYPE_LIMITS or _NINES.fullmatch(f"{value:.15g}") is not None


def _suspects(features: Any) -> list[int]:
    """The columns whose least or largest value could be a fill value."""
    values = features.data if sparse.issparse(features) else features
    if not values.size or max(values.max(), -values.min()) < 999:
        return []
    if sparse.issparse(features):
        ends = np.zeros((2, features.shape[1]))
        np.minimum.at(ends[0], features.indices, features.data)
        np.maximum.at(ends[1], features.indices, features.data)
    else:
        ends = np.array([features.min(0), features.max(0)])
    large = np.flatnonzero((np.abs(ends) >= 999).any(0))
    suspects = (int(j) for j in large if any(abs(end) >= _HUGE or _is_usual(end) for end in ends[:, j]))
    return list(islice(suspects, _MOST_SUSPECTS))


def _column(features: Any, j: int) -> Floats:
    return np.asarray(features[:, [j]].toarray()[:, 0] if sparse.issparse(features) else features[:, j])


def _fill_values(cells: Floats) -> Iterator[tuple[float, int, int]]:
    """Each with its count and its first row."""
    ends = [end for end in {float(cells.min()), float(cells.max())} if abs(end) >= _HUGE or _is_usual(end)]
    if not ends or not len(others := cells[~np.isin(cells, ends)]):
        return
    low, high = float(others.min()), float(others.max())
    for end in sorted(ends):
        if abs(end) >= _HUGE:
            stands_out = abs(end) > _FAR_APART * max(high, -low)
        else:
            stands_out = end < 0 <= low or max(end - high, low - end) > _APART * (high - low) > 0
        if stands_out:
            yield end, int((cells == end).sum()), int(np.argmax(cells == end))
