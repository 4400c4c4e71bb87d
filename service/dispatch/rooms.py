"""What is left of a node, and backfilling: which jobs may use it while a wide job waits for more of it."""

from collections.abc import Iterable
from dataclasses import dataclass

from hessbench.service.models.cluster import Node
from hessbench.service.store.queue import Lane
from hessbench.workers.messages import Attempt, Needs

_SHORT = 0.1  # of the time that the wide job has waited


@dataclass(eq=False)
class Task:
    """A job or a job batch, which holds this much of a node until all its flights have landed."""

    node: str
    needs: Needs
    lane: Lane
    began: float


@dataclass
class Reservation:
    """A waiting job's claim to a node."""

    attempt: Attempt
    needs: Needs
    node: str
    since: float
    due: float | None = None  # when it would have started, had nothing been let past it


class Room:
    """A node, during one round of placing."""

    def __init__(self, node: Node, tasks: Iterable[Task] = ()) -> None:
        self.node, self.left = node, Needs(node.slots, node.memory, node.gpus)
        self.reservation: Reservation | None = None
        self._tasks: list[Task] = []
        self._subtract(Needs(node.held_slots, node.held_memory, node.held_gpus))
        for task in tasks:
            self.take(task)

    def holds(self, needs: Needs) -> bool:
        return all(left >= wanted or not wanted for left, wanted in zip(self.left, needs, strict=True))

    def take(self, task: Task) -> None:
        self._tasks.append(task)
        self._subtract(task.needs)

    def will_hold(self, needs: Needs) -> bool:
        """Once our own jobs there have ended. While every GPU is busy, holding slots back would gain nothing."""
        return Room(self.node).holds(needs) and self.left.gpus >= needs.gpus

    def lets_past(self, expected_seconds: float, now: float) -> bool:
        """Whether a job may start ahead of the one that has reserved this node.

        Any job may, while the tasks that the reservation found there are still in its way. After that, only jobs that
        are known to be short may, and only until the tasks that were let past before have ended. So the wide job waits
        for at most one more long job and one short one.
        """
        waiting = self.reservation
        if waiting is None or self._is_blocked(waiting.needs, waiting.since):
            return True
        waiting.due = now if waiting.due is None else waiting.due
        is_short = expected_seconds <= _SHORT * (now - waiting.since)
        return is_short and self._is_blocked(waiting.needs, waiting.due)

    def _is_blocked(self, needs: Needs, by_tasks_before: float) -> bool:
        return not Room(self.node, (task for task in self._tasks if task.began < by_tasks_before)).holds(needs)

    def _subtract(self, needs: Needs) -> None:
        self.left = Needs(*(left - wanted for left, wanted in zip(self.left, needs, strict=True)))
