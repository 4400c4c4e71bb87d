"""How a run computes with a problem.

A built-in problem is its own engine. `Problem` itself has none of these members, as users' subclasses own its names.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.core.peak_memory import RESIDENT, Gauge
from hessbench.solver.oracle.generic import NotFinite, NumpyOracle
from hessbench.solver.oracle.linear.model import LinearModel
from hessbench.solver.oracle.operations import Oracle
from hessbench.solver.oracle.rowwise import NumpyRows, Rows
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.entries import Shape
from hessbench.solver.specs.metrics import as_metric


class Engine(ABC):
    objective_work: int | None = None
    """Roughly the multiplications in one objective. 0 if it is cheap enough for every row; None if unknown."""
    row_width: int
    """The numbers that hold one sample's gradient."""
    linear: LinearModel | None = None
    """The problem as a linear model, if it is a built-in one."""
    compiled = True
    """Whether the methods' loops are compiled with its oracle."""
    caveats: tuple[str, ...] = ()

    def use_threads(self, threads: int) -> None:  # noqa: B027
        """For whole passes over the data. The count changes no number."""

    @abstractmethod
    def oracle(self, counts: Ints, seed: int) -> Oracle:
        """For loops that take a few samples at a time. It adds the gradients that it computes to `counts`."""

    def batch_oracle(self, counts: Ints, seed: int) -> Oracle:
        """For loops that use only a batch's mean gradient. Its spreads may be NaN."""
        return self.oracle(counts, seed)

    def check_per_sample(self) -> None:  # noqa: B027
        """Raise `SpecError` if single samples have no gradients of their own."""

    @abstractmethod
    def bulk(self, counts: Ints, seed: int) -> Rows:
        """For methods that work through many samples at a time."""

    @abstractmethod
    def measure(self, points: Floats, optimum: float | None) -> tuple[Floats, Floats]:
        """The objective and the gap at each point; NaN where unknown."""

    def own_metrics(self, x: Floats) -> dict[str, float]:
        """What a plug-in problem reports at x."""
        return {}

    def split_metrics(self, x: Floats) -> dict[str, float]:
        """For a problem built on a split's rows: its `loss` without the penalty, and whatever else it measures."""
        return {}

    def memory_gauge(self) -> Gauge:
        """Of the memory in which a run computes."""
        return RESIDENT

    def weights_file(self, x: Floats) -> bytes | None:
        """A network's weights at x, as PyTorch saves them."""
        return None

    def state(self) -> Any:
        """What a run changes in the problem itself, for a checkpoint."""
        return None

    def restore(self, state: Any) -> None:  # noqa: B027
        """Take up what `state` gave."""

    def close(self) -> None:  # noqa: B027
        """Give back what the problem has borrowed from its user's code, as it was."""

    @cached_property
    def notes(self) -> list[str]:
        """Sentences that a reader of the run's numbers should know. They go into the result's `note`."""
        return []

    def why_no_optimum(self) -> str:
        return "this problem has no known optimum"

    @cached_property
    def not_finite(self) -> NotFinite:
        """Shared by the problem's NumPy oracles."""
        return NotFinite()


class NumpyEngine(Engine):
    compiled = False

    def __init__(self, problem: Problem) -> None:
        self._problem, self.row_width = problem, problem.dim

    def oracle(self, counts: Ints, seed: int) -> NumpyOracle:
        oracle = NumpyOracle(self._problem, counts, seed, self.not_finite)
        oracle.check_sampler()
        return oracle

    def bulk(self, counts: Ints, seed: int) -> Rows:
        return NumpyRows(NumpyOracle(self._problem, counts, seed, self.not_finite), self._problem.dim)

    def measure(self, points: Floats, optimum: float | None) -> tuple[Floats, Floats]:
        objectives = np.array([self._problem.objective(x.copy()) for x in points], dtype=np.float64)
        return objectives, objectives - (np.nan if optimum is None else optimum)

    def own_metrics(self, x: Floats) -> dict[str, float]:
        found = self._problem.metrics(x.copy()) if self._has_metrics else None
        if not isinstance(found, Mapping):
            return {}
        numbers = {name: as_metric(name, value, "metrics", strict=False) for name, value in found.items()}
        return {name: value for name, value in numbers.items() if value is not None}

    def split_metrics(self, x: Floats) -> dict[str, float]:
        objective = self._problem.objective(x.copy())
        loss = {} if objective is None else {"loss": float(objective) - 0.5 * self._problem.ridge * float(x @ x)}
        return self.own_metrics(x) | loss

    @cached_property
    def _has_metrics(self) -> bool:
        """A plug-in from before there was `metrics` may use that name for something else."""
        try:
            inspect.signature(self._problem.metrics).bind(None)
        except (TypeError, ValueError):
            return False
        return True


def engine_of(problem: Problem) -> Engine:
    return problem if isinstance(problem, Engine) else NumpyEngine(problem)


def shape_of(problem: Problem) -> Shape:
    linear = engine_of(problem).linear
    return Shape(problem.dim, problem.rows, outputs=linear.outputs if linear else 1)
