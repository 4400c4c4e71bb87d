"""Nodes that have gone, and are expected back for a while, as after a reboot."""

import time
from collections.abc import Sequence

from hessbench.service.models.cluster import Node


class Absences:
    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._ready: dict[str, Node] = {}
        self._absent: dict[str, tuple[Node, float]] = {}  # each as it last was, and until when it is expected

    def expect(self, nodes: Sequence[Node]) -> None:
        self._absent |= {node.id: (node, time.monotonic() + self._patience) for node in nodes if node.slots}

    def see(self, nodes: Sequence[Node]) -> None:
        """Call it at each change."""
        ready = {node.id: node for node in nodes if node.slots}
        self.expect([node for node in self._ready.values() if node.id not in ready])
        for node in (node for node in ready.values() if node.id not in self._ready):
            # A node that starts again has a new id.
            same = [old.id for old, _ in self._absent.values() if (old.host, old.address) == (node.host, node.address)]
            if same:
                del self._absent[node.id if node.id in same else same[0]]
        self._ready = ready

    def current(self) -> list[Node]:
        now = time.monotonic()
        return [node for node, until in list(self._absent.values()) if until > now]
