"""The learning rates that an iteration gets."""

import math
from typing import Any

from hessbench.core.errors import SpecError
from hessbench.networks.optimizers.settings import TorchSpec


def share_of_rate(settings: TorchSpec, done: int, spent: float, spent_after: float) -> float:
    """After `done` iterations, which have spent that share of the budget. The next brings it to `spent_after`."""
    warmed = 1.0  # how many warm-ups have passed, with this iteration
    if settings.warmup:
        warmed = (done + 1 if settings.warmup >= 1 else spent_after) / settings.warmup
    least = settings.min_lr_ratio
    match settings.schedule:
        case "cosine":
            decay = least + (1 - least) * (1 + math.cos(math.pi * spent)) / 2
        case "linear":
            decay = least + (1 - least) * (1 - spent)
        case "wsd":
            decay = least + (1 - least) * min((1 - spent) / settings.decay_share, 1.0)
        case "inverse-sqrt":
            decay = max(least, max(warmed if settings.warmup else done + 1, 1) ** -0.5)
        case _:
            decay = 1.0
    return min(warmed, 1.0) * decay


class Rates:
    """Scales each group's own rate. A change that the optimizer makes to a rate is kept, as `LinearLR` keeps it."""

    def __init__(self) -> None:
        self._share = 1.0
        self._rates: dict[int, tuple[float, float]] = {}  # by the group's place: unscaled, and as it was last set

    def scale(self, groups: list[dict[str, Any]], share: float) -> None:
        for place, group in enumerate(groups):
            if (rate := group.get("lr")) is None:
                raise SpecError.at("optimizer.schedule", "this optimizer has no lr for a schedule or a warm-up to set")
            unscaled, last = self._rates.get(place) or (float(rate), float(rate))
            group.setdefault("initial_lr", unscaled)  # as PyTorch's schedulers do, which some optimizers rely on
            if float(rate) != last and self._share:
                unscaled = float(rate) / self._share
            group["lr"] = rate.new_tensor(share * unscaled) if hasattr(rate, "new_tensor") else share * unscaled
            self._rates[place] = unscaled, float(group["lr"])
        self._share = share
