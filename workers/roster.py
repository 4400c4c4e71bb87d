"""Which nodes may be given jobs: those that have warmed up, run the service's solver, and have room."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hessbench.workers.messages import WARMING_UP, Needs
from hessbench.workers.task import greet, outlast_the_memory_monitor

_greet: Any = ray.remote(num_cpus=1, max_retries=3)(greet)
_probe: Any = ray.remote(num_cpus=1, max_retries=0)(outlast_the_memory_monitor)

_RETRY_SECONDS = 15
_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 1, 15
_LOOKS = 3  # Ray's figures lag, so what others hold must show so many times in a row.
_REFUSAL_SECONDS = 3  # for those looks


@dataclass
class _Member:
    problem: str | None = WARMING_UP
    greetings: list[Any] = field(default_factory=list)
    greet_at: float = 0.0
    rest: float = 0.0  # While its memory is full, the seconds between probes.
    refuses_until: float = 0.0
    held: deque[Needs] = field(default_factory=lambda: deque([Needs(0, 0)] * _LOOKS, _LOOKS))


class Roster:
    def __init__(self, solver_version: str, own_node: str, is_shared: bool) -> None:
        self._version, self._own_node, self._is_shared = solver_version, own_node, is_shared
        self._members: dict[str, _Member] = {}

    def describe(self, living: list[dict[str, Any]], ours: list[tuple[str, Needs]]) -> list[dict[str, Any]]:
        """The nodes that offer slots, with none counted for a node that cannot take jobs. `ours` are our tasks."""
        nodes = [node for node in living if node["slots"]]
        self._members = {node["id"]: self._members.get(node["id"]) or _Member() for node in nodes}
        if self._is_shared:
            self._look_for_tenants(nodes, ours)
        described = []
        for node in nodes:
            member = self._members[node["id"]]
            if member.problem or member.rest:
                self._vet(member, node["id"], node["slots"])
            slots = 0 if member.problem else node["slots"]
            held = Needs(*map(min, zip(*member.held, strict=True)))
            state = {
                "held_slots": slots if self.is_closed(node["id"]) else min(slots, held.slots),
                "resting": bool(member.rest),
            }
            state |= {"held_memory": held.memory, "held_gpus": held.gpus}
            described.append(node | state | {"problem": member.problem, "slots": slots})
        return described

    def is_closed(self, node: str) -> bool:
        member = self._members.get(node)
        return member is not None and bool(member.problem or member.rest or time.monotonic() < member.refuses_until)

    def rest(self, node: str) -> None:
        """Ray has killed a task there for want of memory. It gets no jobs until a probe survives."""
        if (member := self._members.get(node)) and not member.rest:
            member.rest, member.greet_at = _FIRST_REST_SECONDS, time.monotonic() + _FIRST_REST_SECONDS

    def doubt(self, node: str) -> None:
        """It did not answer. Ray may take a while to give it up, so it gets no jobs until it has been greeted again."""
        if (member := self._members.get(node)) and not member.problem:
            member.problem, member.greet_at = "It does not answer.", time.monotonic() + _FIRST_REST_SECONDS

    def note_refusal(self, node: str) -> None:
        """A task got no slot there. It gets no other until it is known what others hold."""
        if member := self._members.get(node):
            member.refuses_until = time.monotonic() + _REFUSAL_SECONDS

    def _look_for_tenants(self, nodes: list[dict[str, Any]], ours: list[tuple[str, Needs]]) -> None:
        available = ray._private.state.available_resources_per_node()
        for node in nodes:
            if (free := available.get(node["id"])) is not None:
                own = [needs for where, needs in ours if where == node["id"]]
                taken = (
                    math.ceil(node[name] - free.get(resource, 0) - sum(getattr(needs, name) for needs in own))
                    for name, resource in zip(Needs._fields, ("CPU", "memory", "GPU"), strict=True)
                )
                self._members[node["id"]].held.append(Needs(*(max(0, amount) for amount in taken)))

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
                task, count = (_probe, 1) if member.rest else (_greet, slots)
                pinned = task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False))
                member.greetings = [pinned.remote(wanted) for _ in range(count)]
            return
        # One answer is enough: a shared cluster may have other uses for the remaining cores just now.
        answered, _ = ray.wait(member.greetings, timeout=0)
        if not answered:
            return
        member.greetings, member.greet_at = [], time.monotonic() + _RETRY_SECONDS
        try:
            theirs = ray.get(answered[0])
        except OutOfMemoryError:
            member.rest = min(2 * member.rest or _FIRST_REST_SECONDS, _LONGEST_REST_SECONDS)
            member.greet_at = time.monotonic() + member.rest
            return
        except Exception as error:
            member.problem = f"Cannot run hessbench: {str(error).strip().splitlines()[-1]}"
            return
        member.problem, member.rest = None, 0.0
        if wanted not in (None, theirs):
            member.problem = f"Version mismatch: the node has hessbench {theirs} and the service {self._version}."
