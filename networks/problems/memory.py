"""Whether a network fits in this machine's memory."""

import psutil

from hessbench.core.errors import SpecError

_LEAST_BYTES_PER_WEIGHT = 40
"""In single precision the first weights, the current ones, their gradient and a copy; and x three times in double."""


def check_fits(trained_weights: int) -> None:
    needed, memory = _LEAST_BYTES_PER_WEIGHT * trained_weights, psutil.virtual_memory().total
    if needed > memory:
        raise SpecError.at(
            "problem",
            f"training the network's {trained_weights:,} weights needs at least {needed / 1e9:,.1f} GB of memory, "
            f"and this machine has {memory / 1e9:,.1f} GB",
        )
