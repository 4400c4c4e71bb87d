"""The service's end of the link to Ray. A link that dies is started again."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection

from hessbench.service.dispatch.absences import Absences
from hessbench.service.models.cluster import Capacity, Node
from hessbench.workers.child import Child
from hessbench.workers.messages import Demand, Down, LinkConfig, Nodes, Reported, Start, Stop, Supply
from hessbench.workers.quiet import scratch_parent

log = logging.getLogger("hessbench")

_STARTING = Capacity(problem="Ray is starting.")
# Nodes that start together with the service or the head have had time to join.
_SETTLE_SECONDS = 30
_WITHDRAWAL_SECONDS = 5


class Link:
    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        self._child: Child | None = None
        self._retry_at = 0.0
        self._is_up = False
        self._demand: Demand | None = None
        self._changed_at = time.monotonic()
        self.capacity = _STARTING
        self.absences = Absences(config.node_wait_seconds)

    @property
    def settled(self) -> bool:
        return self._is_up and not self._config.autoscaled and time.monotonic() - self._changed_at > _SETTLE_SECONDS

    def open(self) -> Connection | None:
        """What to wait on for news, unless the link is down and not yet due for another try."""
        if self._child is None and time.monotonic() >= self._retry_at:
            try:
                self._child = Child("hessbench.workers.link", scratch_parent())
            except OSError as error:
                self._fail(Down(f"Cannot start Ray: {error.strerror}.", lasting=True))
            self.send(self._config)
        return self._child.connection if self._child else None

    def send(self, order: LinkConfig | Start | Supply | Stop | Demand | None) -> None:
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

    @property
    def is_shared(self) -> bool:
        return self._config.node.address is not None

    def ask_for(self, demand: Demand) -> None:
        if self._is_up and demand != self._demand:
            self.send(demand)
            self._demand = demand

    def close(self) -> None:
        if self._child and self._demand and self._demand.needs:
            self._withdraw_demand(self._child)
        self._is_up, self._demand = False, None
        if self._child:
            self._child.stop()
        self._child = None
        self.capacity = _STARTING
        self.absences.see([])

    def _withdraw_demand(self, child: Child) -> None:
        """The link ends once it has obeyed all before None."""
        self.send(Demand([]))
        self.send(None)
        deadline = time.monotonic() + _WITHDRAWAL_SECONDS
        with suppress(EOFError, OSError):
            while child.connection.poll(max(0, deadline - time.monotonic())) and time.monotonic() < deadline:
                child.connection.recv_bytes()

    def _fail(self, down: Down) -> None:
        if down.cause != self.capacity.problem:
            log.error("%s Jobs wait in the queue until Ray is back.", down.cause)
        child, self._child = self._child, None
        self._is_up, self._demand = False, None
        self.capacity = Capacity(problem=down.cause)
        self.absences.see([])
        if child:
            child.stop()
        self._retry_at = time.monotonic() + (10 if down.lasting else 1)

    def _see(self, nodes: list[Node]) -> None:
        before = self.capacity.nodes
        known = {node.id: _state_of(node) for node in before}
        if not self._is_up or known != {node.id: _state_of(node) for node in nodes}:
            self._is_up, self._changed_at = True, time.monotonic()
        for node in nodes:
            if known.get(node.id) != _state_of(node):
                log.info("Node %s (%s): %s", node.address, node.host, _state_of(node))
        for node in before:
            if all(node.id != other.id for other in nodes):
                log.warning("Node %s (%s) has gone.", node.address, node.host)
        problem = None
        if not any(node.slots for node in nodes):
            problem = nodes[0].problem if nodes else "No node offers a slot. Add one with `hessbench worker`."
        self.capacity = Capacity(nodes=nodes, problem=problem)
        self.absences.see(nodes)


def _state_of(node: Node) -> str:
    if node.resting:
        return "Its memory is full. It gets no jobs until there is room again."
    return node.problem or f"{node.slots} slots are ready."
