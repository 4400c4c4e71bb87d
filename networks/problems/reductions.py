"""A score of more rows than fit in memory at once.

A mean over unpadded tokens, or one with class weights, is no mean of its chunks' values. But it is a function of a few
sums and means over the rows. So these are intercepted as PyTorch computes them, and each is replaced by its value over
all chunks so far. What the score gives for the last chunk is then what it would give for all rows together.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import torch

from hessbench.networks.intercepting import intercepted
from hessbench.networks.loading.examples import Examples

_TOLERANCE = 1e-5
_SUMS = {"sum", "nansum", "dot", "count_nonzero"}
_WEIGHTED_LOSSES = {"nll_loss_forward", "nll_loss2d_forward"}  # They return their denominator too.
_MEAN, _SUM = 1, 2  # the values of a loss's `reduction`


Scorer = Callable[[Examples], float]


class RunningScore:
    """A probe, which is some rows as a `whole` and in `parts`, shows whether running reductions suit this score.

    If they do not, as for a sum that is divided by `len(targets)`, the chunks' values are weighted by their rows.
    """

    def __init__(self, score: Scorer, whole: Examples, parts: list[Examples], dtype: torch.dtype) -> None:
        self._score, self._rows, self.value = score, 0, 0.0
        self._reductions: _Reductions | None = None
        self.is_exact = False
        with suppress(Exception):  # The score may need more rows, take another path, or use a sum for a shape.
            expected, constant = score(whole), _constant_reductions(score, parts)
            self.is_exact = agree(mean_by_rows(score, parts), expected, dtype)
            trial = _Reductions(constant)
            # A value of 0 would agree under any weights.
            if expected != 0 and agree([trial.of(score, part) for part in parts][-1], expected, dtype):
                self._reductions, self.is_exact = _Reductions(constant), True

    def add(self, chunk: Examples) -> None:
        self._rows += chunk.rows
        if self._reductions:
            try:
                self.value = self._reductions.of(self._score, chunk)
                return
            except _OtherPath:
                self._reductions, self.is_exact = None, False
        share = chunk.rows / self._rows
        self.value = (1 - share) * self.value + share * self._score(chunk)


def mean_by_rows(score: Scorer, parts: list[Examples]) -> float:
    return sum(part.rows * score(part) for part in parts) / sum(part.rows for part in parts)


def agree(first: float, second: float, dtype: torch.dtype) -> bool:
    tolerance = max(_TOLERANCE, 2 * torch.finfo(dtype).eps)
    return math.isclose(first, second, rel_tol=tolerance) or not (math.isfinite(first) or math.isfinite(second))


def _constant_reductions(score: Scorer, parts: list[Examples]) -> set[int]:
    """The places of those that do not grow with the rows, such as a penalty's sum over the weights."""
    sizes = []
    for part in parts:
        (reductions := _Reductions(set())).of(score, part)
        sizes.append(reductions.sizes)
    return {place for place, found in enumerate(zip(*sizes, strict=False)) if min(found) == max(found) > 0}


class _OtherPath(Exception):
    """The score made other reductions for this chunk than for the first."""


class _Reductions:
    """A reduction is known by its place in the order of the calls. Those at the `skipped` places are left alone."""

    def __init__(self, skipped: set[int]) -> None:
        self._skipped, self._is_first = skipped, True
        self._totals: list[tuple[str, float, float]] = []  # the operation, its total and its weight
        self.sizes: list[int] = []  # how many numbers went into each, for the last chunk

    def of(self, score: Scorer, chunk: Examples) -> float:
        """The score of this chunk and of those before it."""
        self.sizes = []
        with intercepted(self._replace):
            value = score(chunk)
        self._is_first = False
        if len(self.sizes) != len(self._totals):
            raise _OtherPath
        return value

    def _replace(self, operation: Any, args: Any, kwargs: dict[str, Any], result: Any) -> None:
        name = operation.overloadpacket.__name__
        value = result[0] if name in _WEIGHTED_LOSSES else result
        if not (isinstance(value, torch.Tensor) and value.ndim == 0 and (kind := _kind(operation, args, kwargs))):
            return
        place = len(self.sizes)
        self.sizes.append(args[0].numel())
        if self._is_first:
            self._totals.append((name, 0.0, 0.0))
        if place >= len(self._totals) or self._totals[place][0] != name:
            raise _OtherPath
        if place not in self._skipped:
            weight = float(result[1]) if name in _WEIGHTED_LOSSES else args[0].numel()
            value.fill_(self._running(place, kind, value.item(), weight))

    def _running(self, place: int, kind: str, value: float, weight: float) -> float:
        name, total, total_weight = self._totals[place]
        if kind == "mean":
            total += value * weight if weight else 0.0  # The mean of nothing is NaN.
        else:
            total = math.hypot(total, value) if kind == "norm" else total + value
        total_weight += weight
        self._totals[place] = name, total, total_weight
        if kind == "mean":
            return total / total_weight if total_weight else math.nan
        return total


def _kind(operation: Any, args: Any, kwargs: dict[str, Any]) -> str | None:
    """Of an operation whose result is one number."""
    if not (args and isinstance(args[0], torch.Tensor) and args[0].ndim):
        return None
    name, declared = operation.overloadpacket.__name__, operation._schema.arguments
    given = {each.name: each.default_value for each in declared}
    given |= dict(zip(given, args, strict=False)) | kwargs
    if name == "mean" or given.get("reduction") == _MEAN:
        return "mean"
    if name in _SUMS or given.get("reduction") == _SUM:
        return "sum"
    return "norm" if name == "linalg_vector_norm" and given["ord"] == 2 else None
