"""Which nodes may be given jobs: those that have warmed up and run the service's solver."""

import time
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hessbench.workers.task import greet

_greet: Any = ray.remote(num_cpus=1, max_retries=3)(greet)


_RETRY_SECONDS = 15


@dataclass
class _Member:
    problem: str | None = "Warming up."
    greetings: list[Any] = field(default_factory=list)
    greet_at: float = 0.0


class Roster:
    def __init__(self, solver_version: str, own_node: str) -> None:
        self._version = solver_version
        self._own_node = own_node
        self._members: dict[str, _Member] = {}

    def describe(self, living: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The nodes that offer slots, with none counted for a node that cannot take jobs."""
        nodes = [node for node in living if node["slots"]]
        self._members = {node["id"]: self._members.get(node["id"]) or _Member() for node in nodes}
        described = []
        for node in nodes:
            member = self._members[node["id"]]
            if member.problem:
                self._vet(member, node["id"], node["slots"])
            described.append(node | {"problem": member.problem, "slots": 0 if member.problem else node["slots"]})
        return described

    def wait(self, seconds: float) -> None:
        """Sleep, but wake when a node has warmed up."""
        if awaited := [greeting for member in self._members.values() for greeting in member.greetings]:
            ray.wait(awaited, timeout=seconds)
        else:
            time.sleep(seconds)

    def _vet(self, member: _Member, node: str, slots: int) -> None:
        wanted = None if node == self._own_node else self._version
        if not member.greetings:
            if time.monotonic() > member.greet_at:
                pinned = _greet.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False))
                member.greetings = [pinned.remote(wanted) for _ in range(slots)]
            return
        # One answer is enough: a shared cluster may have other uses for the remaining cores just now.
        answered, _ = ray.wait(member.greetings, timeout=0)
        if not answered:
            return
        member.greetings, member.greet_at = [], time.monotonic() + _RETRY_SECONDS
        try:
            theirs = ray.get(answered[0])
        except Exception as error:
            member.problem = f"Cannot run hessbench: {str(error).strip().splitlines()[-1]}"
            return
        member.problem = None
        if wanted not in (None, theirs):
            member.problem = f"Version mismatch: the node has hessbench {theirs} and the service {self._version}."
