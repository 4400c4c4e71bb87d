"""Keeping what a job prints."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

MAX_PRINTED = 100_000
_KEPT_END = 10_000


class Printout(io.TextIOBase):
    """Past the limit, only the end is kept: that is where a run says what went wrong."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._waiting: list[str] = []
        self._room, self._end, self._past_limit = MAX_PRINTED - _KEPT_END, "", 0

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        kept, rest = text[: self._room], text[self._room :]
        if kept:
            self._waiting.append(kept)
            self._room -= len(kept)
        if rest:
            self._end, self._past_limit = (self._end + rest)[-_KEPT_END:], self._past_limit + len(rest)
        return len(text)

    @property
    def buffer(self) -> "_Bytes":
        return _Bytes(self)

    def fileno(self) -> int:
        """For a subprocess or a fault handler. What is written there is not kept."""
        return 1

    def take(self, final: bool = False) -> str:
        """What is new since the last call."""
        taken, self._waiting = self._waiting, []
        if final and (skipped := self._past_limit - len(self._end)):
            taken.append(f"\n[{skipped:,} characters are left out: a job may print {MAX_PRINTED:,}]\n")
        return "".join([*taken, self._end] if final else taken)

    @contextmanager
    def capturing(self) -> Iterator[None]:
        with redirect_stdout(self), redirect_stderr(self):
            yield


class _Bytes(io.RawIOBase):
    def __init__(self, printout: Printout) -> None:
        self._printout = printout

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._printout.write(bytes(data).decode(errors="replace"))
        return len(data)
