"""Choosing which queued jobs start, and where."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sqlalchemy import Connection

from hessbench.service.models.cluster import Node
from hessbench.service.store import queue
from hessbench.service.store.queue import Candidate
from hessbench.workers.messages import Report


def never_fits(needed: int, largest: int) -> str:
    return (
        f"the job needs about {needed / 2**20:,.0f} MiB of memory, and the largest node offers "
        f"{largest / 2**20:,.0f} MiB; add a larger node, or use less data or a leaner optimizer"
    )


@dataclass
class Flight:
    """An attempt that holds a slot, and those of its reports that are not yet stored."""

    job: Candidate
    node: str
    pending: list[Report] = field(default_factory=list)
    stored: int = 0
    wanted: bool = True
    landed: bool = False


@dataclass
class _Room:
    node: Node
    slots: int
    memory: int


class Placement:
    """Serves the lanes in turn, so that no sweep starves another or a single job."""

    def __init__(self) -> None:
        self._last_lane: str | None = None

    def claim(self, tx: Connection, nodes: list[Node], flights: Iterable[Flight], settled: bool) -> list[Flight]:
        """Fill the free slots. Once the nodes have `settled`, a job that fits none of them fails."""
        rooms = {node.id: _Room(node, node.slots, node.memory) for node in nodes if node.slots}
        largest = max((room.node.memory for room in rooms.values()), default=0)
        for flight in flights:
            if not flight.landed and (taken := rooms.get(flight.node)):
                taken.slots -= 1
                taken.memory -= flight.job.memory
        claimed = []
        lane = self._last_lane
        waiting: set[str] = set()
        passed: set[str] = set()  # since the last claim: meeting one again means a whole round found nothing
        while any(room.slots > 0 for room in rooms.values()):
            job = queue.peek(tx, lane)
            if job is None or job.lane in passed:
                break
            lane = job.lane
            if fitting := [room for room in rooms.values() if room.slots > 0 and room.memory >= job.memory]:
                room = max(fitting, key=lambda room: room.slots / room.node.slots)
                if queue.claim(tx, job, room.node.id):
                    room.slots -= 1
                    room.memory -= job.memory
                    claimed.append(Flight(job, room.node.id))
                passed.clear()
                if not waiting:
                    self._last_lane = lane
            elif job.memory > largest and settled:
                queue.refuse(tx, job, f"Refused: {never_fits(job.memory, largest)}.")
            else:
                passed.add(lane)
                large = [room for room in rooms.values() if room.node.memory >= job.memory]
                if large and lane not in waiting:
                    # Keep a node free for it, or a stream of small jobs could hold it off for ever.
                    del rooms[max(large, key=lambda room: room.memory).node.id]
                    waiting.add(lane)
        return claimed
