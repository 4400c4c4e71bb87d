"""Keeping what a job writes to standard output and error, from Python, compiled code or a child process.

It all goes to a file on the node, which the worker reads as the job goes. If the worker dies, the rest is still there.
"""

import codecs
import ctypes
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path

from hessbench.workers.messages import Printed

MAX_PRINTED = 100_000
_KEPT_END = 10_000
_MOST_FILE_BYTES = 2**24
_UNBUFFERED = 2  # _IONBF


class Printout:
    """One job's part of the file. Past the limit, only the end is kept: that is where a run says what went wrong."""

    def __init__(self, descriptor: int, start: int = 0) -> None:
        self._descriptor, self._position = descriptor, start
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._room, self._end, self._past_limit = MAX_PRINTED - _KEPT_END, "", 0

    def take(self, final: bool = False) -> Printed | None:
        """What is new since the last call."""
        taken, size = [], os.fstat(self._descriptor).st_size
        if size < self._position:  # It was emptied, as by opening /dev/stdout for writing.
            self._position = 0
        while self._position < size and (data := os.pread(self._descriptor, 2**20, self._position)):
            self._position += len(data)
            text = self._decoder.decode(data)
            kept, rest = text[: self._room], text[self._room :]
            taken.append(kept)
            self._room -= len(kept)
            self._end, self._past_limit = (self._end + rest)[-_KEPT_END:], self._past_limit + len(rest)
        if self._position > _MOST_FILE_BYTES or (final and self._position):
            os.ftruncate(self._descriptor, 0)
            self._position = 0
        if final and (skipped := self._past_limit - len(self._end)):
            taken.append(f"\n[{skipped:,} characters are left out: a job may print {MAX_PRINTED:,}]\n")
        text = "".join([*taken, self._end] if final else taken)
        return Printed(text, self._position) if text else None


class _Stream(io.TextIOWrapper):
    def close(self) -> None:
        """It is every later job's too."""


@cache
def _streams() -> tuple[_Stream, _Stream]:
    """They are the same for all jobs, so a logging handler that a module has made goes on working."""
    with suppress(ValueError):
        libc = ctypes.CDLL(None)
        c_stdout = ctypes.c_void_p.in_dll(libc, "__stdoutp" if sys.platform == "darwin" else "stdout")
        libc.setvbuf(c_stdout, None, _UNBUFFERED, 0)
    out, err = (
        _Stream(io.FileIO(number, "w", closefd=False), "utf-8", "backslashreplace", write_through=True)
        for number in (1, 2)
    )
    return out, err


@contextmanager
def capturing(file: Path) -> Iterator[int]:
    """Yields the file's descriptor."""
    out, err = _streams()
    descriptor = os.open(file, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
    before = {number: os.dup(number) for number in (1, 2)}
    try:
        for number in before:
            os.dup2(descriptor, number)
        with redirect_stdout(out), redirect_stderr(err):
            yield descriptor
    finally:
        for number, copy in before.items():
            os.dup2(copy, number)
            os.close(copy)
        os.close(descriptor)
        file.unlink(missing_ok=True)


def last_words(file: Path, start: int) -> Printed | None:
    """What a dead worker's job had written past `start`. This removes the file."""
    try:
        with file.open("r+b") as opened:
            file.unlink()
            return Printout(opened.fileno(), start).take(final=True)
    except OSError:
        return None
