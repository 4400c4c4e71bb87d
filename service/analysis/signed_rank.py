"""Wilcoxon's signed-rank test, and the estimate and the interval that come from inverting it.

F. Wilcoxon, "Individual comparisons by ranking methods", Biometrics Bulletin 1 (1945). Zeros are ranked and then left
out, as in J. Pratt, JASA 54 (1959). The estimate is that of J. Hodges and E. Lehmann, Ann. Math. Statist. 34 (1963).
SciPy's `wilcoxon` has no quick exact p-value with ties or zeros, which censored runs make common.
"""

import math
import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats, Ints

LEVEL = 0.05
HUGE = 1e300
"""Stands for an infinite value. Unlike infinity, it can be subtracted from itself."""

_MOST_EXACT = 100  # differences; beyond, the normal approximation takes over
_LARGEST_SHIFT = 1e280


class Test(NamedTuple):
    sign: int  # of the differences that prevail
    p_value: float  # two-sided


def signed_rank_test(differences: Floats) -> Test:
    """It holds its level if the differences are independent and each is symmetric about 0, whatever its spread."""
    ranks = _signed_ranks(differences)
    total, sizes = int(ranks.sum()), np.abs(ranks)
    if len(ranks) > _MOST_EXACT:
        p_value = math.erfc(abs(total) / math.sqrt(2 * np.square(sizes, dtype=float).sum()))
    else:
        p_value = min(1.0, 2 * _null_cdf(tuple(sorted(sizes.tolist())))[(sizes.sum() - abs(total)) // 2])
    return Test(int(np.sign(total)), float(p_value))


def _signed_ranks(differences: Floats) -> Ints:
    """Of the differences that are not 0. They are doubled, so that the mean ranks of ties are whole."""
    sizes = np.abs(differences)
    ordered = np.sort(sizes)
    doubled = np.searchsorted(ordered, sizes, "left") + np.searchsorted(ordered, sizes, "right") + 1
    return np.asarray(np.where(differences < 0, -doubled, doubled)[differences != 0])


@lru_cache(maxsize=256)
def _null_cdf(sizes: tuple[int, ...]) -> Floats:
    """Of the sum of those that a fair coin makes positive."""
    probabilities = np.zeros(sum(sizes) + 1)
    probabilities[0] = 0.5 ** len(sizes)
    for size in sizes:
        probabilities[size:] = probabilities[size:] + probabilities[:-size]
    return np.cumsum(probabilities)


def fewest_differences(tests: int = 1) -> int:
    """With fewer, even differences of one sign could be luck, in the first of so many tests."""
    return math.ceil(math.log2(2 * max(tests, 1) / LEVEL))


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted p-values. Rejecting at `LEVEL` by these holds the probability of any false claim to `LEVEL`."""
    adjusted, largest = [1.0] * len(p_values), 0.0
    for done, place in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        adjusted[place] = largest = min(1.0, max(largest, (len(p_values) - done) * p_values[place]))
    return adjusted


class Shift(NamedTuple):
    """Each is infinite where the data give no bound."""

    balanced_from: float
    balanced_to: float
    low: float
    high: float

    @property
    def estimate(self) -> float:
        """NaN if every shift balances the differences."""
        return self.balanced_from / 2 + self.balanced_to / 2


def estimate_shift(differences_after: Callable[[float], Floats]) -> Shift:
    """The shifts that balance the differences, and the interval of those that the test does not reject.

    `differences_after(shift)` must not rise with the shift. Without censoring it is `differences - shift`.
    """

    def balance(shift: float) -> int:
        return int(_signed_ranks(differences_after(shift)).sum())

    def rejected(shift: float) -> int:
        sign, p_value = signed_rank_test(differences_after(shift))
        return sign * (p_value <= LEVEL)

    above, below = _last(lambda shift: balance(shift) > 0), -_last(lambda shift: balance(-shift) < 0)
    low, high = _last(lambda shift: rejected(shift) > 0), -_last(lambda shift: rejected(-shift) < 0)
    return Shift(above, below, low, high)


def _last(holds: Callable[[float], bool]) -> float:
    """Where a condition that holds for low shifts stops holding. Bisecting the floats' bit patterns needs no scale."""
    if not holds(-_LARGEST_SHIFT):
        return -math.inf
    if holds(_LARGEST_SHIFT):
        return math.inf
    (high,) = struct.unpack("q", struct.pack("d", _LARGEST_SHIFT))
    low = -high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(_numbered_float(middle)) else (low, middle)
    return _numbered_float(high)


def _numbered_float(number: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(number)))[0], number)
