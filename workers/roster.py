"""Which nodes may be given jobs: those that have warmed up and run the service's solver."""

import time
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hessbench.workers.task import greet

_greet = ray.remote(num_cpus=1, max_retries=3)(greet)


class Roster:
    def __init__(self, solver_version: str, own_node: str) -> None:
        self._version = solver_version
        self._own_node = own_node
        self._greetings: dict[str, list[Any]] = {}
        self._problems: dict[str, str | None] = {}

    def describe(self, living: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The nodes that offer slots, with none counted for a node that cannot take jobs yet."""
        nodes = {node["id"]: node for node in living if node["slots"]}
        self._greetings = {node: refs for node, refs in self._greetings.items() if node in nodes}
        self._problems = {node: problem for node, problem in self._problems.items() if node in nodes}
        described = []
        for node_id, node in nodes.items():
            problem = self._problems[node_id] if node_id in self._problems else self._vet(node_id, node["slots"])
            described.append(node | {"problem": problem, "slots": 0 if problem else node["slots"]})
        return described

    def wait(self, seconds: float) -> None:
        """Sleep, but wake when a node has warmed up."""
        if awaited := [ref for refs in self._greetings.values() for ref in refs]:
            ray.wait(awaited, timeout=seconds)
        else:
            time.sleep(seconds)

    def _vet(self, node: str, slots: int) -> str | None:
        if node not in self._greetings:
            pinned = _greet.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False))
            self._greetings[node] = [pinned.remote() for _ in range(slots)]
        # One answer is enough: a shared cluster may have other uses for the remaining cores just now.
        answered, _ = ray.wait(self._greetings[node], timeout=0)
        if not answered:
            return "Warming up."
        del self._greetings[node]
        try:
            theirs = ray.get(answered[0])
        except Exception as error:
            problem = f"Cannot run hessbench: {str(error).strip().splitlines()[-1]}"
        else:
            problem = None
            if theirs != self._version and node != self._own_node:
                problem = f"Version mismatch: the node has hessbench {theirs} and the service {self._version}."
        self._problems[node] = problem
        return problem
