"""Saying that a job is compiling. Its task cannot report meanwhile, so it leaves a flag in Ray's key-value store."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from ray.experimental import internal_kv


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, flag: str) -> None:
        self._flag, self.raised = flag, False

    def on_start(self, _event: Any) -> None:
        if not self.raised:
            self.raised = True
            internal_kv._internal_kv_put(self._flag, b"1")

    def on_end(self, _event: Any) -> None:
        pass


@contextmanager
def flagging(flag: str) -> Iterator[None]:
    """Raise the flag if Numba starts to compile, as against loading from its cache, and lower it afterwards."""
    with event.install_listener("numba:compile", _Listener(flag)) as listener:
        try:
            yield
        finally:
            if listener.raised:
                internal_kv._internal_kv_del(flag)
