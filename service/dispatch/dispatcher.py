"""The thread that runs the queue, or stands by while another service does."""

import logging
import socket
import threading
import time
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Protocol

from hessbench.service.code.library import CodeLibrary
from hessbench.service.datasets.library import Library
from hessbench.service.dispatch.changes import Changes
from hessbench.service.dispatch.flights import Flights
from hessbench.service.dispatch.link import Link
from hessbench.service.models.cluster import Capacity
from hessbench.service.store import capacity
from hessbench.service.store.database import UNAVAILABLE, Lead, Store, cause_of
from hessbench.service.web.telemetry import Telemetry
from hessbench.workers.messages import LinkConfig, Lost

log = logging.getLogger("hessbench")

# This service's own requests wake the dispatcher. Another's are found within a tick.
_TICK_SECONDS = 0.25
# Cut off from a shared store for this long, a service frees its slots for whichever has taken over.
_ISOLATION_SECONDS = 60


class Companion(Protocol):
    """Work that only the dispatching service does. It may be started again after it was stopped."""

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def wake(self) -> None:
        """A job has ended. Must return at once."""


class Dispatcher:
    def __init__(
        self,
        store: Store,
        library: Library,
        code: CodeLibrary,
        config: LinkConfig,
        changes: Changes,
        telemetry: Telemetry,
    ) -> None:
        self.companions: list[Companion] = []
        self.leading = False
        self._store = store
        self._changes = changes
        self._telemetry = telemetry
        self._link = Link(config)
        self._flights = Flights(store, self._link, library, code, telemetry)
        self._lead: Lead | None = None
        self._recover = True
        self._view = self._link.capacity  # with what the dispatcher knows besides Ray
        self._published: Capacity | None = None
        self._others_view: Capacity | None = None
        self._trouble: tuple[float, str] | None = None
        self._stopping = threading.Event()
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)

    def capacity(self) -> Capacity:
        seen = self._others_view or self._view
        trouble = self._trouble
        return seen.model_copy(update={"problem": trouble[1]}) if trouble else seen

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Call it after committing new or cancelled jobs."""
        with suppress(OSError):
            self._bell.send(b".")

    def stop(self) -> None:
        """Put the running jobs back in the queue, at no cost to their three attempts, and stop Ray."""
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(30)
        self._alarm.close()
        self._bell.close()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                if self._lead or self._take_lead():
                    self._wait_until_due()
                    self._transact(claim=not self._stopping.is_set())
                    self._flights.supply()
                else:
                    self._stopping.wait(2 * _TICK_SECONDS)
                if self._trouble:
                    log.info("The store works again.")
                    self._trouble = None
            except Exception as error:
                self._suffer(error)
        self._retire()

    def _take_lead(self) -> bool:
        self._lead = self._store.lead()
        if self._lead is None:
            if self._others_view is None:
                log.info("Another service dispatches this store's jobs. This one serves the API and stands by.")
            self._step_down("another service took over")
            with self._store.read() as tx:
                self._others_view = capacity.latest(tx)
            return False
        self._recover, self._published = True, None
        if not self.leading:
            if self._others_view:
                log.info("Taking over as the dispatcher.")
            if self._link.is_shared:  # A node may be rebooting just now.
                with self._store.read() as tx:
                    self._link.absences.expect(capacity.latest(tx).expected)
            self.leading, self._others_view = True, None
            for companion in self.companions:
                companion.start()
        return True

    def _step_down(self, cause: str) -> None:
        if self.leading:
            self.leading = False
            for companion in self.companions:
                companion.stop()
            self._flights.lose_all(Lost(cause, "nobody"))
            self._link.close()
            self._view = self._flights.capacity()

    def _wait_until_due(self) -> None:
        tick, before = time.monotonic() + _TICK_SECONDS, self._link.capacity
        while (left := min(tick, self._flights.due_at) - time.monotonic()) > 0:
            link = self._link.open()
            ready = wait([self._alarm, link] if link else [self._alarm], left)
            self._flights.gather()
            if self._alarm in ready:
                self._alarm.recv(4096)
                return
            if self._link.capacity != before:
                return

    def _transact(self, claim: bool) -> None:
        assert self._lead
        seen = self._view = self._flights.capacity()
        with self._telemetry.writes.time(), self._lead.write() as tx:
            running = self._flights.store(tx, self._recover)
            claimed = self._flights.claim(tx, capacity.with_drains(tx, seen)) if claim else []
            if claim:
                self._flights.report_demand(tx)
            if seen != self._published:
                capacity.publish(tx, seen)
        self._recover, self._published = False, seen
        changed, ended = self._flights.committed(running, claimed)
        self._changes.announce(changed)
        if ended:
            for companion in self.companions:
                companion.wake()

    def _suffer(self, error: Exception) -> None:
        """Give the connection up: whether the last commit went through is found out with the next one."""
        self._telemetry.store_errors.inc()
        if not isinstance(error, UNAVAILABLE):
            log.exception("The dispatcher met an unexpected error.")
        elif self._trouble is None:
            log.error("The store cannot be used: %s. Workers wait until it can.", cause_of(error))
            self._trouble = time.monotonic(), "The store is unreachable or full. The service's log has the cause."
        elif self._store.shared and time.monotonic() - self._trouble[0] > _ISOLATION_SECONDS:
            self._step_down("the store was unreachable")
        if self._lead:
            self._lead.release()
            self._lead = None
        self._stopping.wait(2 * _TICK_SECONDS)

    def _retire(self) -> None:
        self._step_down("the service was stopped")
        if self._lead:
            with suppress(*UNAVAILABLE):  # the next start recovers the jobs instead
                self._transact(claim=False)
            self._lead.release()
