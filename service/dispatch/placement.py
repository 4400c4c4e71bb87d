"""Choosing which queued jobs start, and where."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile

from sqlalchemy import Connection

from hessbench.service.dispatch.batching import MOST_JOBS, Batching
from hessbench.service.dispatch.fitness import Fitness, never_fits
from hessbench.service.dispatch.rooms import Reservation, Room, Task
from hessbench.service.dispatch.shares import Shares
from hessbench.service.models.cluster import Capacity
from hessbench.service.store import queue
from hessbench.service.store.queue import Candidate, Lane
from hessbench.workers.messages import Report

# How far into a lane to look for a job that can start: in every round, and once in a while.
_NEAR, _FAR, _FAR_SECONDS = 16, 1000, 2.0


@dataclass
class Flight:
    """An attempt in a task, and those of its reports that are not yet stored."""

    job: Candidate
    task: Task
    claimed: bool  # One in a job batch is claimed only with its first reports.
    pending: list[Report] = field(default_factory=list)
    stored: int = 0
    wanted: bool = True
    landed: bool = False

    @property
    def node(self) -> str:
        return self.task.node


@dataclass
class _Round:
    """One pass over the queue."""

    tx: Connection
    now: float
    capacity: Capacity
    settled: bool
    rooms: dict[str, Room]
    spoken_for: dict[Lane, set[int]]  # jobs that are queued in the store, but are in a job batch


class Placement:
    """Each free slot goes to the lane that is furthest behind its share, and there to the oldest job that can start."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.batching, self.fitness = Batching(), Fitness()
        self._clock, self._shares = clock, Shares()
        self._reservations: dict[Lane, Reservation] = {}
        self._looked_far_at: dict[Lane, float] = {}

    def claim(self, tx: Connection, capacity: Capacity, flights: Collection[Flight], settled: bool) -> list[Flight]:
        """Fill the free slots. Once the nodes have `settled`, a job that fits none that is there or expected fails."""
        now, lanes = self._clock(), queue.lanes(tx)
        rooms = {node.id: Room(node) for node in capacity.nodes if node.slots and not node.drained}
        tasks = {flight.task for flight in flights if not flight.landed}
        self._shares.advance(now, lanes, capacity.slots)
        for task in tasks:
            self._shares.hold(task)
            if room := rooms.get(task.node):
                room.take(task)
        self._reservations = {lane: each for lane, each in self._reservations.items() if lane in lanes}
        self._looked_far_at = {lane: at for lane, at in self._looked_far_at.items() if lane in lanes}
        this = _Round(tx, now, capacity, settled, rooms, defaultdict(set))
        for flight in flights:
            if not (flight.claimed or flight.landed):
                this.spoken_for[flight.job.lane].add(flight.job.attempt.job)

        claimed, starts = [], {lane: self._starts(this, lane) for lane in lanes}
        while starts and any(room.left.slots > 0 for room in rooms.values()):
            lane = self._shares.most_deserving(starts)
            if started := next(starts[lane], None):
                claimed += started
            else:
                del starts[lane]
        return claimed

    def _starts(self, this: _Round, lane: Lane) -> Iterator[list[Flight]]:
        """Each step starts one task of the lane."""
        looks_far = this.now - self._looked_far_at.get(lane, -math.inf) >= _FAR_SECONDS
        passed, has_reserved = 0, False
        for job in queue.waiting_in(this.tx, lane, this.spoken_for[lane]):
            suitable = self.fitness.suitable(job, this.capacity.expected)
            rooms = [this.rooms[node.id] for node in suitable if node.id in this.rooms]
            if free := [room for room in rooms if self._admits(room, job, this.now)]:
                room = max(free, key=lambda room: (room.left.slots / room.node.slots, -room.node.gpus))
                if passed > _NEAR:  # Looking so far was worth it, so the next round may do so again.
                    self._looked_far_at.pop(lane, None)
                if flights := self._start(this, room, job):
                    yield flights
            elif suitable or not self._refuse(this, job):
                has_reserved = has_reserved or self._reserve(this, job, rooms)
                passed += 1
                if passed > _NEAR and looks_far:
                    self._looked_far_at[lane] = this.now
                if passed >= (_FAR if looks_far else _NEAR):
                    return

    def _admits(self, room: Room, job: Candidate, now: float) -> bool:
        return room.holds(job.needs) and (
            room.reservation is None or room.lets_past(self.batching.expected_seconds(job, room.node.id), now)
        )

    def _refuse(self, this: _Round, job: Candidate) -> bool:
        if error := self.fitness.last_error(job):
            queue.refuse(this.tx, job, no_node_can_run(error))
            self.fitness.forget(job)
        elif this.settled and (fault := never_fits(job.needs, this.capacity.expected)):
            queue.refuse(this.tx, job, f"Refused: {fault.message}.")
        else:
            return False
        return True

    def _reserve(self, this: _Round, job: Candidate, rooms: list[Room]) -> bool:
        """Without a reservation, a stream of small jobs could hold a wide one off for ever."""
        large = {room.node.id: room for room in rooms if room.reservation is None and room.will_hold(job.needs)}
        if not large:
            return False
        held = self._reservations.get(job.lane)
        if held is None or held.attempt != job.attempt or held.node not in large:
            node = max(large, key=lambda node: (large[node].left.slots, large[node].left.memory))
            # The tasks of this round are in its way too.
            since = math.nextafter(this.now, math.inf)
            held = self._reservations[job.lane] = Reservation(job.attempt, job.needs, node, since)
        large[held.node].reservation = held
        return True

    def _start(self, this: _Round, room: Room, first: Candidate) -> list[Flight]:
        """One task, which begins with that job."""
        jobs, node, spoken_for = [first], room.node.id, this.spoken_for[first.lane]
        if self.batching.is_tiny(first, node):
            behind = queue.waiting_in(this.tx, first.lane, spoken_for, first.attempt.job, MOST_JOBS - 1)
            able = (job for job in islice(behind, MOST_JOBS - 1) if job.code not in room.node.cannot_run)
            jobs = self.batching.choose(first, takewhile(lambda job: room.holds(job.needs), able), node)
        if len(jobs) > 1:
            spoken_for.update(job.attempt.job for job in jobs)
        elif queue.claim(this.tx, first, node):
            self.batching.forget(first)
        else:
            return []
        began = math.nextafter(this.now, math.inf) if room.reservation else this.now  # after the reservation
        room.take(task := Task(node, max(job.needs for job in jobs), first.lane, began))
        self._shares.hold(task)
        return [Flight(job, task, claimed=len(jobs) == 1, stored=job.received) for job in jobs]


def no_node_can_run(error: str) -> str:
    return f"No node can run this job's code. On the last that tried:\n{error}"
