"""What a run gives back."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

Columns = dict[str, NDArray[Any]]


class Outcome(StrEnum):
    BUDGET = "budget"
    TARGET = "target"
    DIVERGED = "diverged"
    PRUNED = "pruned"


class NewtonStep(BaseModel):
    """One point of the search for the posterior's mode. The last of each path step has no CG and no step."""

    path_step: int
    beta: float
    tolerance: float
    gradient_norm: float
    cg_iterations: int
    step_length: float


class HessianUpdate(BaseModel):
    """One update of the Hessian estimate. `seconds` is its cost, `solver_seconds` the run's clock after it."""

    iteration: int
    grad_evals: int
    solver_seconds: float
    pairs: int
    seconds: float
    min_eigenvalue: float
    max_eigenvalue: float
    converged: bool
    trace: list[NewtonStep]
    bfgs_min_eigenvalue: float | None = None
    bfgs_max_eigenvalue: float | None = None
    true_min_eigenvalue: float | None = None
    true_max_eigenvalue: float | None = None
    error: float | None = None


@dataclass(frozen=True)
class Batch:
    """Rows of metrics as columns of one length, NaN for null, and the Hessian updates among them."""

    columns: Columns
    updates: list[HessianUpdate] = field(default_factory=list)


@dataclass(frozen=True)
class Result:
    """The end of a run. `stopped_early` says that the method found no further step before the budget ran out."""

    outcome: Outcome
    objective: float | None
    gap: float | None
    iterations: int
    grad_evals: int
    epochs: float | None
    solver_seconds: float
    x: NDArray[np.float64] = field(repr=False)
    hessian: NDArray[np.float64] | None = field(default=None, repr=False)
    stopped_early: bool = False
    metrics: Columns = field(default_factory=dict, repr=False)
    hessian_updates: list[HessianUpdate] = field(default_factory=list, repr=False)

    def summary(self) -> dict[str, Any]:
        """The numbers of a job's `result`, ready for JSON."""
        names = ("objective", "gap", "iterations", "grad_evals", "epochs", "solver_seconds", "stopped_early")
        return {"outcome": self.outcome.value} | {name: getattr(self, name) for name in names}
