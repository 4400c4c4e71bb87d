"""What a run gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessbench.solver.hessian.reports import HessianUpdate
from hessbench.solver.running.summary import JobResult, Outcome

Columns = dict[str, NDArray[Any]]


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
    caveats: list[str] = field(default_factory=list)
    note: str | None = None
    final_metrics: dict[str, float | None] = field(default_factory=dict)
    weights: bytes | None = field(default=None, repr=False)  # of a network: the file that `torch.load` reads
    report_only_metrics: list[str] = field(default_factory=list)
    peak_memory_bytes: int | None = None  # Only workers and `hessbench run` measure it.

    @property
    def has_weights(self) -> bool:
        return self.weights is not None

    def summary(self) -> dict[str, Any]:
        """The numbers of a job's `result`, ready for JSON."""
        return {name: getattr(self, name) for name in JobResult.model_fields} | {"outcome": self.outcome.value}
