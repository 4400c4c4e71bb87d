"""What a round of probes has found."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hessbench.core.arrays import Floats


class Measurement(NamedTuple):
    matrix: Floats  # without the ridge
    pairs: int
    definite: bool  # whether it is positive semidefinite by construction
    blocks: Callable[[], Iterable[Floats]] | None = None  # matrices B whose B'B sum to it, if it is such a sum


def filled(diagonal: Floats) -> Floats:
    """A coordinate that no sample touched is taken to be like the typical one."""
    seen = diagonal > 0
    return diagonal if seen.all() else np.where(seen, diagonal, np.median(diagonal[seen]) if seen.any() else 1.0)
