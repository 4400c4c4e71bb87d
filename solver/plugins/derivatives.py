"""Checking a problem's gradients against finite differences of its values.

A forgotten term may be tiny near the start, as a penalty's is. So the check also goes where an optimizer would, takes
each sample alone, and allows only the error that the differences themselves show.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.core.errors import PluginError
from hessbench.solver.oracle.generic import NumpyOracle
from hessbench.solver.oracle.meter import new_meter
from hessbench.solver.problems.base import Problem

_LOSS_SAMPLES = 2000
_MEAN_SAMPLES = 20_000
_STEPS = (1e-3, 1e-5, 1e-7)  # as shares of the point's size
_ERROR_FACTOR = 10
_LEAST_DIFFERENCE = 1e-6  # of the slope's terms: a gradient in single precision is no better
_DESCENT_STEPS, _DESCENT_SAMPLES, _DESCENT_LENGTH = 60, 64, 0.01


def check_gradients(problem: Problem) -> None:
    oracle = NumpyOracle(problem, new_meter().counts, 0)
    keys = np.arange(min(problem.rows or _MEAN_SAMPLES, _MEAN_SAMPLES))
    oracle.check_sampler()
    x = _near_the_start(problem, np.random.default_rng(0))
    for part in oracle.chunks(keys):
        gradients = oracle.gradients(x, part)
        if not (finite := np.isfinite(gradients).all(1)).all():
            raise PluginError(f"the gradient of sample {part[finite.argmin()]} is not finite near the first iterate")
        if not np.array_equal(gradients, oracle.gradients(x, part)):
            raise PluginError("the same point and samples gave different gradients")


def _near_the_start(problem: Problem, rng: np.random.Generator) -> Floats:
    return np.asarray(problem.start() + _DESCENT_LENGTH * rng.standard_normal(problem.dim))


class Derivatives:
    """Each check raises `PluginError` to fail, and returns a reason if it does not apply."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._oracle = problem, NumpyOracle(problem, new_meter().counts, 0)
        rng = np.random.default_rng(0)
        with np.errstate(all="ignore"):
            near = _near_the_start(problem, rng)
            far = self._descended(near, rng)
        self._lines = [
            (place, x, direction)
            for place, x in (("near the first iterate", near), ("after some steps downhill", far))
            # Along x itself, a penalty's slope adds up over the coordinates.
            for direction in (x, np.linalg.norm(x) * rng.standard_normal(len(x)) / np.sqrt(len(x)))
        ]

    def check_losses(self) -> str | None:
        keys = self._keys(_LOSS_SAMPLES)
        if np.isnan(self._oracle.total_loss(self._lines[0][1], keys)):
            if self._problem.losses(self._lines[0][1].copy(), self._oracle.samples(keys)) is None:
                return "there are no losses"
            raise PluginError("a loss near the first iterate is not finite")
        for place, x, direction in self._lines:
            slopes, terms = self._slopes(x, direction, keys)
            found, error = _differences(lambda x: self._problem.losses(x, self._oracle.samples(keys)), x, direction)
            # A sample's own differences may be smooth by luck.
            allowed = _ERROR_FACTOR * (error + np.nanmean(error)) + _LEAST_DIFFERENCE * (terms + np.nanmean(terms))
            if (wrong := np.abs(found - slopes) > allowed).any():
                i = int(np.argmax(np.where(wrong, np.abs(found - slopes), 0)))
                which = f"{wrong.sum()} of {len(keys)} losses disagree with their gradients. That of sample {keys[i]}"
                raise PluginError(_mismatch(place, which, found[i], slopes[i]))
        return None

    def check_objective(self) -> None:
        rows = self._problem.rows
        if self._problem.objective(self._lines[0][1].copy()) is None:
            needs = "a finite sum needs `losses` or `objective`" if rows else "an expectation needs `objective`"
            raise PluginError(f"{needs}, or its runs show nothing")
        keys = self._keys(_MEAN_SAMPLES)
        for place, x, direction in self._lines:
            slopes, terms = self._slopes(x, direction, keys)
            (found,), (error,) = _differences(lambda x: [self._problem.objective(x)], x, direction)
            noise = 0 if len(keys) == rows else 5 * slopes.std() / np.sqrt(len(keys))
            if abs(found - slopes.mean()) > noise + _ERROR_FACTOR * error + _LEAST_DIFFERENCE * terms.mean():
                raise PluginError(_mismatch(place, "the objective", found, slopes.mean()))

    def _keys(self, most: int) -> Any:
        """Spread over the rows, which may be sorted."""
        rows = self._problem.rows or most
        return np.linspace(0, rows - 1, min(rows, most)).round().astype(np.int64)

    def _slopes(self, x: Floats, direction: Floats, keys: Any) -> tuple[Floats, Floats]:
        """Each sample's slope, and the size of the terms that it sums."""
        parts: Iterator[Floats] = (self._oracle.gradients(x, part) * direction for part in self._oracle.chunks(keys))
        slopes, terms = np.concatenate([[part.sum(1), np.linalg.norm(part, axis=1)] for part in parts], axis=1)
        return slopes, terms

    def _descended(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Steps of one length against the gradient's sign, which even a wrong gradient cannot make run away."""
        last = x
        for _ in range(_DESCENT_STEPS):
            keys = rng.integers(self._problem.rows or _MEAN_SAMPLES, size=_DESCENT_SAMPLES)
            if not np.isfinite(gradient := self._oracle.gradients(x, keys).sum(0)).all():
                break
            last, x = x, x - _DESCENT_LENGTH * np.sign(gradient) * rng.uniform(0.5, 1.5, len(x))
        return last


def _differences(values: Callable[[Floats], Any], x: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Slopes by five points, and their errors, at the step that makes those least. NaN where a value is not finite.

    Third differences show rounding, curvature and kinks alike.
    """
    found = []
    with np.errstate(all="ignore"):
        for step in _STEPS:
            v = np.array([values(x + k * step * direction) for k in range(-2, 3)], dtype=np.float64)
            rough = np.abs(np.diff(v, 3, axis=0)).sum(0) + np.finfo(float).eps * np.abs(v[2])
            unresolved = np.where((v == v[2]).all(0), np.finfo(np.float32).eps * np.abs(v[2]), 0)
            found.append(((8 * (v[3] - v[1]) - (v[4] - v[0])) / (12 * step), (rough + unresolved) / step))
        return min(found, key=lambda pair: np.fmin(pair[1], 1e100).mean())


def _mismatch(place: str, what: str, by_values: float, by_gradients: float) -> str:
    return f"{place}, {what} has the slope {by_values:.9g} along a line where the gradients give {by_gradients:.9g}"
