"""What the run loop asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from hessbench.core.arrays import Floats
from hessbench.solver.hessian.reports import NewtonStep
from hessbench.solver.methods.shared.sample_average import Average
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.operations import Oracle
from hessbench.solver.oracle.sampling import random_bits
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import engine_of
from hessbench.solver.specs.optimizers import Preconditioned


class Update(NamedTuple):
    """A Hessian update, as a method reports it. The run loop calls `describe` off the clock."""

    iteration: int
    grad_evals: int
    seconds: float
    pairs: int
    converged: bool
    trace: list[NewtonStep]
    describe: Callable[[], dict[str, float]]


class Method(ABC):
    """A method checks no clock and no target. It works while its meter is `running`, and can then be resumed."""

    columns: tuple[str, ...] = ()
    """Its own metrics, whose current values it keeps in `meter.extras`."""
    room_for_columns = 0
    """For those that a plug-in names as it goes."""
    provisional = False
    """Whether x fits only a part of the data, and will be checked against all. A high objective is then no blow-up."""
    learns_matrix = False
    """Whether it has a Hessian whose `updates` it reports, so that a run without one deserves a caveat."""
    means_only = False
    """Whether it needs no more of a batch than its mean gradient, unless it learns a Hessian from it."""
    last_iteration: int | None = None
    """The budget's, which the run loop sets. Only a schedule may read it."""
    inspection_spacing: int | None = None
    """In gradients, how far apart measuring takes a small share of this method's own cost, if it can tell."""
    keeps_ends = False
    ends: tuple[Average, Average] | None = None
    """The averages at the first iterate and at x, from a method that computes them on its way and `keeps_ends`.

    Only `minimize` reads them, so they may be missing for a built-in problem.
    """

    def __init__(self, settings: Any, problem: Problem, seed: int) -> None:
        self.settings, self.problem = settings, problem
        self.seed = int(random_bits(seed, 0))  # Nearby seeds must not give overlapping streams.
        self.engine = engine_of(problem)
        self.compiled = self.engine.compiled
        point_dim = problem.dim if self.engine.objective_work == 0 else 0
        self.meter = m.new_meter(
            len(self.columns) + self.room_for_columns, point_dim, min(4096, 2**20 // max(point_dim, 1))
        )
        self.oracle = self.new_oracle()
        self.x: Floats = np.array(problem.start(), dtype=np.float64)
        if self.x.shape != (problem.dim,) or not np.isfinite(self.x).all():
            raise ValueError(f"the first iterate must be {problem.dim} finite numbers, but is {self.x!r:.200}")
        self.updates: list[Update] = []

    def new_oracle(self) -> Oracle:
        if self.means_only and not isinstance(self.settings, Preconditioned):
            return self.engine.batch_oracle(self.meter.counts, self.seed)
        self.engine.check_per_sample()
        return self.engine.oracle(self.meter.counts, self.seed)

    def begin(self) -> None:  # noqa: B027
        """Whatever is worked out once, at the first iterate."""

    @abstractmethod
    def advance(self) -> None:
        """Do some work. Only `x` at the end of an iteration counts as an iterate."""

    def update_due(self) -> bool:
        """Whether the next `advance` will update the Hessian, so that this iteration deserves a row."""
        return False

    def hessian(self) -> Floats | None:
        return None

    def carried(self) -> tuple[Any, ...] | None:
        """After `begin`, a tuple whose arrays hold all that changes beside x and the meter. None if there is more."""
        return None

    def state(self) -> Any:
        """For a checkpoint, in what `checkpoints.pack` takes. None if the method cannot be resumed."""
        carried = self.carried()
        return carried and {"arrays": _arrays_in((self.x, carried)), "problem": self.engine.state()}

    def restore(self, state: Any) -> None:
        """Take up what `state` gave in another attempt. The meter is restored afterwards."""
        self.begin()
        for own, saved in zip(_arrays_in((self.x, self.carried())), state["arrays"], strict=True):
            own[...] = saved
        self.engine.restore(state["problem"])

    def close(self) -> None:  # noqa: B027
        """Release what the method holds."""


def _arrays_in(value: Any) -> list[Any]:
    if isinstance(value, tuple):
        return [array for part in value for array in _arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []


class OutOfBudget(BaseException):
    """Unwinds a method that asked for more gradients than are left. A plug-in's `except Exception` lets it pass."""


Steps = Generator[None, None, None]


class Stepwise(Method):
    """A method that is written as a Python generator, which yields wherever it may be paused."""

    _steps: Steps | None = None

    @abstractmethod
    def steps(self) -> Steps:
        """Call `reserve` before computing gradients, and yield right after `arrive`. Return if no step is left."""

    def reserve(self, gradients: int) -> None:
        if not m.affords(self.meter, gradients):
            raise OutOfBudget

    def pay(self, gradients: int) -> None:
        """`reserve` them and count them, for work that no oracle counts."""
        self.reserve(gradients)
        self.meter.counts[m.GRAD_EVALS] += gradients

    def note_end(self, point: object) -> None:
        """Keep `ends` up to date with the newest iterate."""
        if isinstance(point, Average):
            self.ends = (self.ends[0] if self.ends else point), point

    def arrive(self, x: Floats) -> None:
        """End an iteration at x."""
        self.x[:] = x
        m.end_iteration(self.meter, self.x)

    def advance(self) -> None:
        self._steps = self._steps or self.steps()
        counts = self.meter.counts
        iteration = counts[m.ITERATION]
        try:
            while m.running(self.meter) and not (self.updates and counts[m.ITERATION] > iteration):
                iteration = counts[m.ITERATION]
                next(self._steps)
        except StopIteration:
            counts[m.HALT] = counts[m.HALT] or m.FINISHED
        except OutOfBudget:
            pass

    def close(self) -> None:
        if self._steps:
            self._steps.close()
