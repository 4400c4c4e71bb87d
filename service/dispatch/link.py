"""The service's end of the link to Ray. A link that dies is started again."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection

from hessbench.service.models.cluster import Capacity, Node
from hessbench.workers.child import Child
from hessbench.workers.messages import Down, LinkConfig, Nodes, Reported, Start, Stop
from hessbench.workers.quiet import scratch_parent

log = logging.getLogger("hessbench")

_STARTING = Capacity(problem="Ray is starting.")
# A node that was restarting has had time to come back.
_SETTLE_SECONDS = 30


class Link:
    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        self._child: Child | None = None
        self._retry_at = 0.0
        self._changed_at = time.monotonic()
        self.capacity = _STARTING

    @property
    def settled(self) -> bool:
        return time.monotonic() - self._changed_at > _SETTLE_SECONDS

    def open(self) -> Connection | None:
        """What to wait on for news, unless the link is down and not yet due for another try."""
        if self._child is None and time.monotonic() >= self._retry_at:
            try:
                self._child = Child("hessbench.workers.link", scratch_parent())
            except OSError as error:
                self._fail(Down(f"Cannot start Ray: {error.strerror}.", lasting=True))
            self.send(self._config)
        return self._child.connection if self._child else None

    def send(self, order: LinkConfig | Start | Stop) -> None:
        if self._child:
            with suppress(OSError):  # `news` will find it dead
                self._child.connection.send(order)

    def news(self) -> Iterator[Reported | Down]:
        """What has arrived. After a `Down`, every task is gone."""
        while self._child and self._child.connection.poll():
            try:
                message = self._child.connection.recv()
            except (EOFError, OSError):
                log.warning("Ray's driver ended. Its last output: %s", self._child.last_output() or "none")
                message = Down("The connection to Ray was lost.")
            if isinstance(message, Nodes):
                self._see([Node(**node) for node in message.nodes])
                continue
            if isinstance(message, Down):
                self._fail(message)
            yield message

    def close(self) -> None:
        if self._child:
            self._child.stop()
        self._child = None
        self.capacity = _STARTING

    def _fail(self, down: Down) -> None:
        if down.cause != self.capacity.problem:
            log.error("%s Jobs wait in the queue until Ray is back.", down.cause)
        child, self._child = self._child, None
        self.capacity = Capacity(problem=down.cause)
        if child:
            child.stop()
        self._retry_at = time.monotonic() + (10 if down.lasting else 1)

    def _see(self, nodes: list[Node]) -> None:
        before = self.capacity.nodes
        for node in nodes:
            if node not in before:
                log.info("Node %s (%s): %s", node.address, node.host, node.problem or f"{node.slots} slots are ready.")
        for node in before:
            if all(node.id != other.id for other in nodes):
                log.warning("Node %s (%s) has gone.", node.address, node.host)
        problem = None
        if not any(node.slots for node in nodes):
            problem = nodes[0].problem if nodes else "No node offers a slot. Add one with `hessbench worker`."
        self.capacity = Capacity(nodes=nodes, problem=problem)
        self._changed_at = time.monotonic()
