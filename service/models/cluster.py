"""The nodes that run jobs, and the state of the service."""

from typing import Literal

from pydantic import BaseModel, Field

from hessbench.workers.messages import WARMING_UP


class Node(BaseModel):
    id: str
    host: str
    address: str
    slots: int = Field(description="How many jobs it can run at once: 0 while it warms up or has a problem.")
    running: int = 0
    memory: int = Field(description="The bytes that its jobs may use together.")
    gpus: int = 0
    held_slots: int = Field(0, description="Those that it cannot give just now: other tenants have them, or it rests.")
    held_memory: int = 0
    held_gpus: int = 0
    resting: bool = Field(False, description="Its memory ran out, and it gets no jobs until there is room again.")
    problem: str | None = None
    drained: bool = Field(False, description="An admin has said that it gets no new jobs.")
    cannot_run: dict[str, str] = Field({}, description="Code that has lately failed to load there, with the cause.")

    @property
    def names(self) -> tuple[str, ...]:
        return self.id, self.host, self.address

    def is_large_enough(self, slots: int, memory: int, gpus: int) -> bool:
        """For such a job, if it were idle. A node that is not ready may have any number of slots."""
        return not 0 < self.slots < slots and memory <= self.memory and gpus <= self.gpus


class Capacity(BaseModel):
    """Ray as the dispatcher last saw it."""

    nodes: list[Node] = []
    absent: list[Node] = []  # as they last were
    problem: str | None = None

    @property
    def expected(self) -> list[Node]:
        """The nodes that work may wait for: those that are ready or warming up, and those that may come back."""
        return [node for node in self.nodes if node.problem in (None, WARMING_UP)] + self.absent

    @property
    def slots(self) -> int:
        return sum(node.slots for node in self.nodes if not node.drained)


class Cluster(BaseModel):
    ready: bool
    problem: str | None = Field(description="Why no job can run now.")
    role: Literal["dispatcher", "standby"] = Field(description="Of the service that answers.")
    read_only: bool = Field(description="Whether the request's token may only read.")
    nodes: list[Node]
    absent: list[Node] = Field(description="Nodes that have gone. Jobs that only they can run wait for them a while.")
    drained: list[str] = Field(description="The names by which nodes were drained, whether or not they are there.")
    slots: int = Field(description="Without those of drained nodes.")
    running: int
    queue_depth: int


class Health(BaseModel):
    status: str
