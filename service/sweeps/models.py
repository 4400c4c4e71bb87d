"""What the sweep routes answer."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

SweepStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Counts(BaseModel):
    """A sweep's jobs. Progress is `done / total`."""

    total: int = Field(description="With those still to be made; once the sweep has ended, those that were made.")
    done: int = Field(description="Succeeded, failed or cancelled.")
    waiting: int = Field(description="Not made yet, since they depend on results: TPE, halving, confirmation.")
    queued: int
    running: int
    succeeded: int
    failed: int
    cancelled: int
    diverged: int = Field(description="Among those that succeeded, as are `pruned` and `reused`.")
    pruned: int
    reused: int


class Sweep(BaseModel):
    id: str
    name: str | None
    status: SweepStatus
    spec: dict[str, Any]
    counts: Counts
    problems: list[str] = Field(description="Labels, as the analysis routes use them.")
    optimizers: list[str]
    notes: list[str] = Field(description="What a reader should know to judge the comparison, after its own.")
    error: str | None
    created_at: datetime
    finished_at: datetime | None
    tags: list[str]
    owner: str | None
    imported_at: datetime | None = Field(description="Set if it came in a bundle. It then cannot be extended.")
    own_notes: str | None = Field(description="The `notes` that were submitted or set.")
    code: dict[str, str] = Field(description="By label, the versions that its plug-in optimizers are pinned to.")


class Sweeps(BaseModel):
    items: list[Sweep]
    next: str | None


class DryRun(BaseModel):
    """What a sweep would run. Nothing was stored."""

    jobs: int
    trials: int
    problems: list[str]
    optimizers: list[str]
    notes: list[str]
    spec: dict[str, Any]
    code: dict[str, str] = Field(description="By label, the versions that its plug-in optimizers would be pinned to.")
