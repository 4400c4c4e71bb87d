"""Random samples as pure functions of a seed and a position, so that pausing a run changes nothing.

A sample is named by an integer key: a row of a finite sum, or a place in an expectation's endless stream of draws.
"""

from typing import Any

import numpy as np

from hessbench.core.arrays import Ints
from hessbench.core.jit import inline_kernel, lean_kernel

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)


@inline_kernel
def random_bits(seed: Any, position: Any) -> Any:
    """SplitMix64: 63 random bits, as a non-negative integer."""
    z = _U(seed) + (_U(position) + _U(1)) * _GOLDEN
    z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
    return np.int64((z ^ (z >> _U(31))) >> _U(1))


@inline_kernel
def random_unit(seed: int, position: int) -> float:
    """Uniform on [0, 1)."""
    return float((random_bits(seed, position) >> 10) * 2.0**-53)


@inline_kernel
def draw(rows: int, seed: int, first: int, keys: Ints) -> None:
    """Fill `keys` with independent samples, from position `first` on. `rows` is 0 for an expectation."""
    for i in range(len(keys)):
        keys[i] = int(random_unit(seed, first + i) * rows) if rows else first + i


@lean_kernel
def draw_distinct(rows: int, seed: int, first: int, keys: Ints) -> None:
    """Fill `keys` from position `first` of a random permutation of the rows, which is never stored.

    A Feistel network permutes the next power of two, and values past the last row go round again.
    """
    bits = 2
    while (1 << bits) < rows:
        bits += 1
    low_bits = bits // 2
    low_mask, high_mask = (1 << low_bits) - 1, (1 << (bits - low_bits)) - 1
    rounds = 3 if bits > 8 else 6  # Short halves mix slowly.
    for i in range(len(keys)):
        value = first + i
        while True:
            low, high = value & low_mask, value >> low_bits
            for turn in range(rounds):
                low ^= random_bits(seed, 16 * high + 2 * turn) & low_mask
                high ^= random_bits(seed, 16 * low + 2 * turn + 1) & high_mask
            value = (high << low_bits) | low
            if value < rows:
                break
        keys[i] = value
