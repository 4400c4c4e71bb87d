"""Telling open streams, from any thread, that their job has changed."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress


class Changes:
    def __init__(self) -> None:
        self.open_streams = 0
        self.closing = False
        self._watchers: dict[str, set[asyncio.Event]] = {}
        self._loop: asyncio.AbstractEventLoop | None = None

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        self._loop = asyncio.get_running_loop()
        changed = asyncio.Event()
        self._watchers.setdefault(job_id, set()).add(changed)
        self.open_streams += 1
        try:
            yield changed
        finally:
            self.open_streams -= 1
            self._watchers[job_id].remove(changed)
            if not self._watchers[job_id]:
                del self._watchers[job_id]

    def announce(self, job_ids: Iterable[str]) -> None:
        if self._loop and (watched := [job_id for job_id in job_ids if job_id in self._watchers]):
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._wake, watched)

    def close(self) -> None:
        """End the streams, which would otherwise hold up a shutdown."""
        self.closing = True
        self.announce(list(self._watchers))

    def _wake(self, job_ids: list[str]) -> None:
        for job_id in job_ids:
            for changed in self._watchers.get(job_id, ()):
                changed.set()
