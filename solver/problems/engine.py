"""How a run computes with a problem.

A compiled problem is its own engine. `Problem` itself has none of these members, as users' subclasses own its names.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.solver.oracle.generic import NotFinite, NumpyOracle
from hessbench.solver.oracle.operations import Oracle
from hessbench.solver.oracle.rowwise import NumpyRows, Rows
from hessbench.solver.problems.base import Problem


class Engine(ABC):
    objective_work: int | None = None
    """Roughly the multiplications in one objective. 0 if it is cheap enough for every row; None if unknown."""
    row_width: int
    """The numbers that hold one sample's gradient."""

    @abstractmethod
    def oracle(self, counts: Ints, seed: int) -> Oracle:
        """For loops that take a few samples at a time. It adds the gradients that it computes to `counts`."""

    @abstractmethod
    def bulk(self, counts: Ints, seed: int) -> Rows:
        """For methods that work through many samples at a time."""

    @abstractmethod
    def measure(self, points: Floats, optimum: float | None) -> tuple[Floats, Floats]:
        """The objective and the gap at each point; NaN where unknown."""

    def why_no_optimum(self) -> str:
        return "this problem has no known optimum"

    @cached_property
    def not_finite(self) -> NotFinite:
        """Shared by the problem's NumPy oracles."""
        return NotFinite()


class NumpyEngine(Engine):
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


def engine_of(problem: Problem) -> Engine:
    return problem if isinstance(problem, Engine) else NumpyEngine(problem)
