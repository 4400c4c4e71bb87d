"""The service's answers. Fields that a newer service adds are kept as attributes, and never refused.

They are looser than the service's own models on purpose: a client must keep working against another version.
"""

from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import BaseModel, ConfigDict

from hessbench.data.info import DatasetInfo
from hessbench.solver.running.summary import JobResult, Measures

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class _Answer(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow")


class _Work(_Answer):
    id: str
    name: str | None
    status: str
    spec: dict[str, Any]
    error: str | None
    created_at: datetime
    finished_at: datetime | None
    tags: list[str] = []
    owner: str | None = None

    @property
    def ended(self) -> bool:
        return self.status in ("succeeded", "failed", "cancelled")


class Job(_Work):
    attempt: int
    result: JobResult | None
    latest: Measures | None
    progress: float | None
    rows: int
    dataset: dict[str, Any] | None
    sweep_id: str | None
    trial: int | None
    reused_from: str | None
    provenance: dict[str, Any] | None
    started_at: datetime | None
    notes: str | None = None
    code: dict[str, str | None] = {}
    activity: str | None = None
    blame: str | None = None
    waiting: str | None = None
    split_data: dict[str, dict[str, Any]] = {}


class Counts(_Answer):
    """A sweep's jobs. Progress is `done / total`."""

    total: int
    done: int
    waiting: int
    queued: int
    running: int
    succeeded: int
    failed: int
    cancelled: int
    diverged: int
    pruned: int
    reused: int


class Sweep(_Work):
    counts: Counts
    problems: list[str]
    optimizers: list[str]
    notes: list[str]
    own_notes: str | None = None
    imported_at: datetime | None = None
    code: dict[str, str] = {}


class SweepPlan(_Answer):
    """What a sweep would run."""

    jobs: int
    trials: int
    problems: list[str]
    optimizers: list[str]
    notes: list[str]
    spec: dict[str, Any]
    code: dict[str, str] = {}


class DatasetEntry(DatasetInfo):
    model_config = ConfigDict(frozen=True, extra="allow")

    name: str
    builtin: bool
    created_at: datetime
    owner: str | None = None


class Cluster(_Answer):
    ready: bool
    problem: str | None
    nodes: list[dict[str, Any]]
    slots: int
    running: int
    queue_depth: int
    absent: list[dict[str, Any]] = []
    drained: list[str] = []


class Me(_Answer):
    """Who a token stands for. The defaults are for a service too old to say."""

    name: str | None = None
    role: str = "admin"
    may_send_code: bool = False
    accepts_code: bool = False


class Solution(NamedTuple):
    x: "NDArray[np.float64]"
    hessian: "NDArray[np.float64] | None"


class Event(NamedTuple):
    """`kind` is status, metrics, hessian-update, reset or end."""

    kind: str
    data: dict[str, Any]
