"""Data sets in Ray's object store."""

import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any

import ray

from hessbench.data.archive import load_dataset
from hessbench.solver.specs.splits import SPLITS

_SHARED_BYTES = 2**30
_ALWAYS_HELD = 1 + len(SPLITS)  # as many as one job may use


class SharedData:
    """Nodes fetch each one once. The least used make way."""

    def __init__(self) -> None:
        self._held: OrderedDict[Path, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def reference(self, archive: Path) -> Any:
        with self._lock:
            if archive not in self._held:
                dataset = load_dataset(archive)
                self._held[archive] = ray.put(dataset), dataset.info.nbytes
            self._held.move_to_end(archive)
            # A few always stay, so that small jobs between those of a large data set do not evict it.
            while len(self._held) > _ALWAYS_HELD and sum(size for _, size in self._held.values()) > _SHARED_BYTES:
                self._held.popitem(last=False)
            return self._held[archive][0]
