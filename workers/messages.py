"""What the service and its link to Ray say to each other. Importing this loads no Ray."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessbench.solver.specs.sources import Source

WARMING_UP = "Warming up."  # a new node's `problem`


@dataclass(frozen=True)
class NodeConfig:
    """A Ray node to start. Without `address` it is a head; without `ip` as well, a private one on loopback."""

    slots: int
    address: str | None = None
    ip: str | None = None
    port: int | None = None
    memory: int | None = None
    token: str | None = field(default=None, repr=False)
    gpus: int | None = None  # by default, those that are found


@dataclass(frozen=True)
class JobLimits:
    rows: int
    seconds: float
    silent_seconds: float
    checkpoint_seconds: float
    checkpoint_bytes: int


@dataclass(frozen=True)
class LinkConfig:
    node: NodeConfig
    limits: JobLimits
    solver_version: str
    autoscaled: bool = False  # whether larger nodes may come when they are asked for
    node_wait_seconds: float = 600  # for which a node that has gone is expected back


class Attempt(NamedTuple):
    job: int
    number: int


class Needs(NamedTuple):
    """What a job takes of a node, or what a node has left."""

    slots: int
    memory: int
    gpus: int = 0


@dataclass(frozen=True)
class Checkpoint:
    """It continues the rows that were reported before it."""

    iteration: int
    rows: int
    state: bytes = field(repr=False)  # empty if it travels in pieces
    pieces: int = 0  # on its way back to a worker: how many follow the order to start


PieceOf = Literal["state", "x", "hessian", "weights"]


@dataclass(frozen=True)
class Piece:
    """A part of a long value. The `Checkpoint` or `Finished` that follows its last part has that field empty."""

    of: PieceOf
    data: bytes = field(repr=False)


@dataclass(frozen=True)
class Work:
    """All that a worker needs for a job, but the data."""

    spec: dict[str, Any]
    code_version: str  # at its submission
    in_sweep: bool
    problem_source: Source | None
    optimizer_source: Source | None
    checkpoint: Checkpoint | None = None
    memory: float = math.inf  # that is set aside for it


@dataclass(frozen=True)
class Start:
    """One task: a job, or a job batch of tiny ones on the same data, which run one after the other in one slot."""

    jobs: list[tuple[Attempt, Work]]
    node: str
    needs: Needs
    archives: dict[str, Path]  # by the problem's setting that names the data set: `dataset`, or a split


@dataclass(frozen=True)
class Supply:
    """The next piece of the checkpoint from which an attempt is to go on."""

    attempt: Attempt
    data: bytes = field(repr=False)


@dataclass(frozen=True)
class Stop:
    attempt: Attempt


@dataclass(frozen=True)
class Demand:
    """What the running and the waiting jobs need, for an autoscaler."""

    needs: list[Needs]


@dataclass(frozen=True)
class Started:
    provenance: dict[str, Any]


@dataclass(frozen=True)
class Rows:
    names: list[str]
    matrix: NDArray[np.float64]  # rows x names; NaN is null
    updates: list[dict[str, Any]]


@dataclass(frozen=True)
class Printed:
    text: str
    upto: int = 0  # how far the worker has read its file of output


@dataclass(frozen=True)
class Compiling:
    """It holds until the next report."""


@dataclass(frozen=True)
class Finished:
    summary: dict[str, Any]
    x: NDArray[np.float64]
    hessian: NDArray[np.float64] | None
    weights: bytes | None = None
    wall_seconds: float = math.inf  # all that it took of its worker


@dataclass(frozen=True)
class Failed:
    """Running it again would end the same way."""

    error: str
    blame: Literal["job", "machine"] = "job"


@dataclass(frozen=True)
class Lost:
    """Another attempt may succeed. A job is given up after a few losses of its own, or after many of the machines'."""

    cause: str
    blame: Literal["job", "machine", "nobody"] = "job"
    start_afresh: bool = False  # without the job's checkpoint


@dataclass(frozen=True)
class Unfit:
    """This node cannot run the job's code, as when it lacks a package. Another node may be able to."""

    error: str


@dataclass(frozen=True)
class Returned:
    """It never began to run, so this was no attempt."""

    memory: int | None = None  # what it needs, if building it showed that to be far more than was set aside


# Each attempt's last report is an ending. A task's slot is free by the last of its endings.
Ending = Finished | Failed | Lost | Unfit | Returned
Report = Started | Rows | Printed | Compiling | Piece | Checkpoint | Ending


@dataclass(frozen=True)
class Spoilt:
    """From a task to the link, before its last reports: its worker must run no other job."""


class PostMortem(NamedTuple):
    """What a node knows of a task whose worker has died."""

    last_words: Printed | None
    was_loading: bool


@dataclass(frozen=True)
class Reported:
    reports: list[tuple[Attempt, Report]]


@dataclass(frozen=True)
class Nodes:
    """The living nodes, with the fields of the API's `Node`. Sent at each change."""

    nodes: list[dict[str, Any]]


@dataclass(frozen=True)
class Joined:
    address: str


@dataclass(frozen=True)
class Down:
    """A child's last words. If `lasting`, trying again as configured will not help."""

    cause: str
    lasting: bool = False
