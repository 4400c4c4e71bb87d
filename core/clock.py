"""The solver's clock, which stands still while Numba compiles or loads a kernel."""

import threading
import time
from typing import Any

from numba.core import event


class _CompileTime(threading.local):
    depth = 0
    since = 0.0
    total = 0.0


_compiling = _CompileTime()


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: Any) -> None:
        if not _compiling.depth:
            _compiling.since = time.perf_counter()
        _compiling.depth += 1

    def on_end(self, _event: Any) -> None:
        _compiling.depth -= 1
        if not _compiling.depth:
            _compiling.total += time.perf_counter() - _compiling.since


event.register("numba:compiler_lock", _Listener())


def compile_seconds() -> float:
    """This thread's time in the compiler so far."""
    return _compiling.total


def now() -> float:
    """Seconds from an arbitrary origin, less this thread's time in the compiler."""
    return time.perf_counter() - _compiling.total
