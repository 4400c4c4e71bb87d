"""A job, and what it has produced."""

from datetime import datetime
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from hessbench.service.models.page import Page
from hessbench.solver.running.summary import JobResult, Measures

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATUSES: tuple[Status, ...] = get_args(Status)
ACTIVE: tuple[Status, ...] = ("queued", "running")


class DataPin(BaseModel):
    """The data that a job runs on, whatever its name means later."""

    name: str
    sha256: str = Field(description="Of the uncompressed file.")
    fingerprint: str = Field(description="Of the parsed numbers.")


class SplitPin(BaseModel):
    """The data set of one of a job's splits, whatever its name means later."""

    name: str
    sha256: str | None = Field(description="Of the uncompressed file. Null for a job that release 0.2.0 stored.")
    fingerprint: str = Field(description="Of the parsed numbers.")


class Provenance(BaseModel):
    """Where and with what a job ran."""

    code_version: str
    versions: dict[str, str]
    data_sha256: str | None = None
    host: str
    pid: int
    cpu: str
    threads: int
    gpu: str | None = Field(None, description="The number of the node's GPU that it was given.")
    resumed_at: int | None = Field(None, description="The iteration of the checkpoint that this attempt went on from.")


class CodePins(BaseModel):
    """The versions of the plug-in sources that it runs. Null for what is built in or installed."""

    problem: str | None
    optimizer: str | None


class Job(BaseModel):
    id: str
    name: str | None
    status: Status
    attempt: int = Field(description="How many times the job was started.")
    spec: dict[str, Any]
    result: JobResult | None
    error: str | None = Field(description="Why the job failed, or why its last attempt was lost.")
    blame: Literal["job", "machine"] | None = Field(
        description="Whose fault it is that the job failed. A sweep does not score a failure that is a machine's."
    )
    latest: Measures | None = Field(description="The last values stored, also while the job runs.")
    progress: float | None = Field(description="The share of the budget spent. Null if only a target bounds it.")
    rows: int = Field(description="How many rows of metrics are stored.")
    dataset: DataPin | None
    split_data: dict[str, SplitPin] = Field(description="For each split, such as `test`, that names a data set.")
    sweep_id: str | None
    trial: int | None
    reused_from: str | None = Field(description="The job that did the work, if this one was not run again.")
    node: str | None = Field(description="The id of the node that the job was given to.")
    provenance: Provenance | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    tags: list[str]
    notes: str | None
    owner: str | None
    code: CodePins
    activity: Literal["compiling"] | None = Field(description="Why a running job has no new rows.")
    waiting: str | None = Field(description="Why a queued job has not started, in words.")


class Log(BaseModel):
    attempt: int
    text: str = Field(description="What the job printed to standard output and error, up to a limit.")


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
