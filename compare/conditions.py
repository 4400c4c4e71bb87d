"""The batch size and the schedule on which a suite's baselines agree. They hold for the file's optimizers too."""

from collections.abc import Collection, Sequence
from typing import Any

_OF_BATCHES = ("batch_size", "accumulate")
_OF_THE_RATE = ("schedule", "warmup", "decay_share", "min_lr_ratio")


def conditions(baselines: Sequence[Any], settings: Collection[str]) -> dict[str, Any]:
    """For an optimizer that has settings of these names."""
    if not baselines or not all(isinstance(entry, dict) for entry in baselines):
        return {}
    # Outside PyTorch's loop `schedule` means something else, and without `lr` it has nothing to scale.
    names = _OF_BATCHES + (_OF_THE_RATE if {"lr", "schedule", "warmup"} <= set(settings) else ())
    return {
        f"loop_{name}" if f"loop_{name}" in settings else name: value
        for name, value in baselines[0].items()
        if name in names and name in settings and all(entry.get(name) == value for entry in baselines)
    }
