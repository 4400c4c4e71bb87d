"""What the REST API answers. The store returns these same values, so no table row leaves it."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field

from hessbench.solver.data.info import DatasetInfo

T = TypeVar("T")

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Outcome = Literal["budget", "target", "diverged", "pruned"]
STATUSES: tuple[Status, ...] = get_args(Status)
ACTIVE: tuple[Status, ...] = ("queued", "running")


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last page.")


class Measures(BaseModel):
    """How far a run has come."""

    objective: float | None
    gap: float | None
    iterations: int
    grad_evals: int
    epochs: float | None
    solver_seconds: float


class JobResult(Measures):
    outcome: Outcome
    stopped_early: bool = Field(description="The method found no further step before the budget ran out.")


class DataPin(BaseModel):
    """The data that a job runs on, whatever its name means later."""

    name: str
    sha256: str = Field(description="Of the uncompressed file.")
    fingerprint: str = Field(description="Of the parsed numbers.")


class DatasetEntry(DatasetInfo):
    """A name, and the data that it stands for now."""

    name: str
    builtin: bool
    created_at: datetime


class Provenance(BaseModel):
    """Where and with what a job ran."""

    code_version: str
    versions: dict[str, str]
    data_sha256: str | None = None
    host: str
    pid: int
    cpu: str
    threads: int


class Job(BaseModel):
    id: str
    name: str | None
    status: Status
    attempt: int = Field(description="How many times the job was started.")
    spec: dict[str, Any]
    result: JobResult | None
    error: str | None = Field(description="Why the job failed, or why its last attempt was lost.")
    latest: Measures | None = Field(description="The last values stored, also while the job runs.")
    progress: float | None = Field(description="The share of the budget spent. Null if only a target bounds it.")
    rows: int = Field(description="How many rows of metrics are stored.")
    dataset: DataPin | None
    sweep_id: str | None
    trial: int | None
    reused_from: str | None = Field(description="The job that did the work, if this one was not run again.")
    node: str | None = Field(description="The id of the node that the job was given to.")
    provenance: Provenance | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class MetricRow(BaseModel):
    """Methods may add columns of their own, such as `chain_length`."""

    model_config = ConfigDict(extra="allow")

    iteration: int
    grad_evals: int
    epochs: float | None
    seconds: float | None
    objective: float | None
    gap: float | None


class MetricsPage(Page[MetricRow]):
    attempt: int
    total: int = Field(description="The job's stored rows between `after` and `until`, before paging or thinning.")
    thinned: bool


class Solution(BaseModel):
    x: list[float | None] = Field(description="Null stands for a value that is not finite.")
    hessian: list[list[float | None]] | None


class Node(BaseModel):
    id: str
    host: str
    address: str
    slots: int = Field(description="How many jobs it can run at once: 0 while it warms up or has a problem.")
    running: int = 0
    memory: int = Field(description="The bytes that its jobs may use together.")
    problem: str | None = None


class Capacity(BaseModel):
    """Ray as the dispatcher last saw it."""

    nodes: list[Node] = []
    problem: str | None = None

    @property
    def slots(self) -> int:
        return sum(node.slots for node in self.nodes)


class Cluster(BaseModel):
    ready: bool
    problem: str | None = Field(description="Why no job can run now.")
    role: Literal["dispatcher", "standby"] = Field(description="Of the service that answers.")
    read_only: bool = Field(description="Whether the request's token may only read.")
    nodes: list[Node]
    slots: int
    running: int
    queue_depth: int


class Health(BaseModel):
    status: str


class FieldError(BaseModel):
    field: str = Field(description="A dotted path such as `optimizer.step`; empty for the whole document.")
    message: str


class Problem(BaseModel):
    """RFC 9457 problem details."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []
