"""A job's result in numbers. The service stores and serves these models, and the client reads them back."""

from enum import StrEnum
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema


class Outcome(StrEnum):
    BUDGET = "budget"
    TARGET = "target"
    DIVERGED = "diverged"
    PRUNED = "pruned"


class Caveat(StrEnum):
    """Why a run's numbers may mislead beside another's."""

    NO_HESSIAN_UPDATE = "no-hessian-update"
    PYTHON_LOOP = "python-loop"
    NO_GPU = "no-gpu"


class Measures(BaseModel):
    """How far a run has come."""

    # A client must keep working against a service of another version. So fields that it does not know are kept, and
    # a field that is added here needs a default.
    model_config = ConfigDict(frozen=True, extra="allow", json_schema_serialization_defaults_required=True)

    objective: float | None
    gap: float | None
    iterations: int
    grad_evals: int
    epochs: float | None
    solver_seconds: float


class JobResult(Measures):
    outcome: Annotated[str, WithJsonSchema({"type": "string", "enum": [outcome.value for outcome in Outcome]})]
    stopped_early: bool = Field(False, description="The method found no further step before the budget ran out.")
    caveats: list[str] = Field(
        [],
        description="`no-hessian-update`: a method with a Bayesian Hessian never updated it. "
        "`python-loop`: a plug-in or PyTorch made the run's loop Python, so its seconds are not a compiled one's. "
        "`no-gpu`: a network was given a GPU that PyTorch could not use, and ran on the CPU.",
    )
    note: str | None = Field(None, description="Why there is no gap, or which sample was not finite.")
    final_metrics: dict[str, float | None] = Field({}, description="The splits' and the plug-ins' own, at the end.")
    report_only_metrics: list[str] = Field(
        [], description="Those of `final_metrics` that no sweep may choose by, since they are the test split's."
    )
    has_weights: bool = Field(False, description="Whether it trained a network, whose weights can be downloaded.")
    peak_memory_bytes: int | None = Field(
        None,
        description="The most memory that the optimizer's work held at once, beyond the problem with its data and the "
        "libraries. On a GPU it is the device's. Null where it could not be measured.",
    )
