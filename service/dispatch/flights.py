"""The attempts in flight, and the one transaction that stores their reports and refills their slots."""

import logging
import time
from dataclasses import replace
from itertools import groupby

from sqlalchemy import Connection

from hessbench.core.wording import last_line
from hessbench.service.code.library import CodeLibrary
from hessbench.service.datasets.library import Library
from hessbench.service.dispatch.link import Link
from hessbench.service.dispatch.placement import Flight, Placement, no_node_can_run
from hessbench.service.dispatch.rooms import Task
from hessbench.service.dispatch.supplies import Supplies
from hessbench.service.errors import NotFound
from hessbench.service.models.cluster import Capacity
from hessbench.service.store import queue
from hessbench.service.store.database import UNAVAILABLE, Store, cause_of
from hessbench.service.store.queue import Candidate
from hessbench.service.web.telemetry import Telemetry
from hessbench.workers.messages import (
    Attempt,
    Checkpoint,
    Demand,
    Down,
    Ending,
    Failed,
    Finished,
    Lost,
    Piece,
    Report,
    Returned,
    Rows,
    Start,
    Stop,
    Unfit,
    Work,
)

log = logging.getLogger("hessbench")

# Reports wait this long for company, so that a short job costs one commit.
_LINGER_SECONDS = 0.02
# No more than this is taken from the link for one transaction. The rest waits there, and slows the workers.
_MAX_REPORTS = 500
_MAX_BYTES = 16 << 20
_SUPPLY_SECONDS = 0.005  # between pieces, in which the link is listened to
_DEMAND_SECONDS = 2
_MOST_DEMAND = 1000  # waiting jobs


class Flights:
    def __init__(self, store: Store, link: Link, library: Library, code: CodeLibrary, telemetry: Telemetry) -> None:
        self._store = store
        self._link = link
        self._library = library
        self._code = code
        self._telemetry = telemetry
        self._placement = Placement()
        self._supplies = Supplies(store, link)
        self._flights: dict[Attempt, Flight] = {}
        self._reports = self._bytes = 0
        self._demand_due_at = 0.0
        self.due_at = float("inf")

    def capacity(self) -> Capacity:
        """What Ray has, with the nodes that are expected back and the code that each cannot run."""
        seen = self._link.capacity
        nodes = self._placement.fitness.describe([*seen.nodes, *self._link.absences.current()])
        return Capacity(nodes=nodes[: len(seen.nodes)], absent=nodes[len(seen.nodes) :], problem=seen.problem)

    def gather(self) -> None:
        """Take in what the link has to say, as far as there is room."""
        news = self._link.news()
        while self._reports < _MAX_REPORTS and self._bytes < _MAX_BYTES:
            message = next(news, None)
            if message is None:
                return
            if isinstance(message, Down):
                self.lose_all(Lost(message.cause, "machine"))
                continue
            for attempt, report in message.reports:
                if flight := self._flights.get(attempt):
                    self._note(flight, report)
        self.due_at = 0

    def lose_all(self, lost: Lost) -> None:
        for flight in self._flights.values():
            if not flight.landed:
                self._note(flight, lost)

    def _note(self, flight: Flight, report: Report) -> None:
        has_reported = flight.pending or flight.stored > flight.job.received
        if isinstance(report, Returned) and not report.memory and has_reported:
            report = Lost("it was called back just as it began", "nobody")
        if isinstance(report, Unfit):
            report = self._send_elsewhere(flight, report.error)
        flight.landed |= isinstance(report, Ending)
        if isinstance(report, Finished):
            self._placement.batching.note(flight.job, flight.node, report.wall_seconds)
            self._placement.fitness.note_success(flight.job, flight.node)
        if isinstance(report, Finished | Failed):
            self._placement.fitness.forget(flight.job)
        if flight.landed and not (flight.claimed or flight.pending) and isinstance(report, Lost | Returned):
            flight.wanted = False  # It is still queued, as if it had never been sent.
            if isinstance(report, Lost):
                self._placement.batching.keep_apart(flight.job)
        if flight.wanted and not (flight.pending and isinstance(flight.pending[-1], Ending)):
            flight.pending.append(report)
            self._reports += 1
            self._bytes += _size(report)
        self.due_at = min(self.due_at, 0 if flight.landed else time.monotonic() + _LINGER_SECONDS)

    def _send_elsewhere(self, flight: Flight, error: str) -> Lost | Failed:
        fitness = self._placement.fitness
        fitness.note_failure(flight.job, flight.node, error)
        if fitness.suitable(flight.job, self.capacity().expected):
            return Lost(f"its node cannot run its code: {last_line(error)}", "nobody")
        return Failed(no_node_can_run(error), "machine")

    def store(self, tx: Connection, recover: bool) -> set[Attempt]:
        """Write the pending reports, and return the attempts that are still running afterwards.

        Nothing is forgotten here: if the commit fails, the same reports are written again.
        """
        for attempt, flight in self._flights.items():
            if flight.pending:
                try:
                    if not flight.claimed:
                        queue.claim(tx, flight.job, flight.node)  # If that fails, so will the next.
                    queue.record(tx, attempt, flight.stored, flight.pending)
                except UNAVAILABLE:
                    raise
                except Exception as error:
                    flight.pending = [Failed(f"The job's output cannot be stored: {cause_of(error)}")]
                    raise
        orphaned = Lost("the service stopped unexpectedly", "machine")
        if recover and (count := queue.requeue_others(tx, self._flights, orphaned)):
            log.warning("%d jobs were left running by a service that stopped unexpectedly.", count)
        return queue.running(tx) if self._flights else set()

    def claim(self, tx: Connection, capacity: Capacity) -> list[Flight]:
        return self._placement.claim(tx, capacity, self._flights.values(), self._link.settled)

    def report_demand(self, tx: Connection) -> None:
        if self._link.is_shared and time.monotonic() >= self._demand_due_at:
            self._demand_due_at = time.monotonic() + _DEMAND_SECONDS
            running = [flight.job.needs for flight in self._flights.values() if flight.claimed and not flight.landed]
            self._link.ask_for(Demand(sorted(running + queue.waiting_needs(tx, _MOST_DEMAND))))

    def committed(self, running: set[Attempt], claimed: list[Flight]) -> tuple[list[str], bool]:
        """Act on a transaction that went through. Returns the jobs that it changed, and whether any ended."""
        changed, ended = [flight.job.id for flight in claimed if flight.claimed], False
        self._reports, self._bytes, self.due_at = 0, 0, float("inf")
        for attempt, flight in list(self._flights.items()):
            if flight.pending:
                changed.append(flight.job.id)
                self._count(flight)
                flight.stored += len(flight.pending)
                flight.pending, flight.claimed = [], True
            if flight.wanted and flight.claimed and attempt not in running:
                flight.wanted, ended = False, True
                changed.append(flight.job.id)
                if not flight.landed:
                    self._link.send(Stop(attempt))
            if flight.landed:
                del self._flights[attempt]
                self._supplies.forget(attempt)
        for task, flights in groupby(claimed, lambda flight: flight.task):
            self._launch(task, list(flights))
        return changed, ended

    def supply(self) -> None:
        """Pass on a piece of a checkpoint, if an attempt waits for one."""
        self._supplies.send_next()
        if self._supplies:
            self.due_at = min(self.due_at, time.monotonic() + _SUPPLY_SECONDS)

    def _launch(self, task: Task, flights: list[Flight]) -> None:
        self._flights.update((flight.job.attempt, flight) for flight in flights)
        first = flights[0].job
        try:
            archives = {setting: self._library.archive(data) for setting, data in first.fingerprints.items()}
            jobs = [(flight.job.attempt, self._work(flight.job)) for flight in flights]
        except (OSError, NotFound, *UNAVAILABLE) as error:
            lost = Lost(f"its data or code could not be fetched from the store: {cause_of(error)}", "machine")
            for flight in flights:
                self._note(flight, lost)
        else:
            self._link.send(Start(jobs, task.node, task.needs, archives))

    def _work(self, job: Candidate) -> Work:
        work = self._code.work(job)
        checkpoint = self._supplies.checkpoint_for(job.attempt) if job.received else None
        return replace(work, checkpoint=checkpoint, memory=job.memory)

    def _count(self, flight: Flight) -> None:
        self._telemetry.rows.inc(sum(len(report.matrix) for report in flight.pending if isinstance(report, Rows)))
        last, job = flight.pending[-1], flight.job
        if isinstance(last, Ending):
            self._telemetry.attempts.labels(type(last).__name__.lower()).inc()
        if isinstance(last, Failed):
            log.warning("Job %s failed: %.300a", job.id, last_line(last.error))
        elif isinstance(last, Lost):
            log.warning("Attempt %d of job %s was lost: %.300a", job.attempt.number, job.id, last.cause)
        elif isinstance(last, Finished) and not job.lane.sweep:
            log.info("Job %s succeeded, with the outcome %s.", job.id, last.summary["outcome"])


def _size(report: Report) -> int:
    """Of what may be large in it."""
    match report:
        case Rows():
            return report.matrix.nbytes
        case Piece():
            return len(report.data)
        case Checkpoint():
            return len(report.state)
    return 0
