"""Hints and progress bars, on standard error."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_verbose = ContextVar("verbose", default=True)


@contextmanager
def verbosity(verbose: bool) -> Iterator[None]:
    token = _verbose.set(verbose)
    try:
        yield
    finally:
        _verbose.reset(token)


def harmless(text: object) -> str:
    """Names come from other users, and must not steer the terminal."""
    return re.sub("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", str(text))


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    # A pipe has no width, and a script wants each row on one line.
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 1000)


def hint(text: object = "") -> None:
    if _verbose.get():
        print(harmless(text), file=sys.stderr, flush=True)


class Bar:
    """One line of progress. Without a terminal, as in a log, it prints a line at each quarter instead."""

    def __init__(self, progress: "Progress", label: str) -> None:
        self._progress, self._label = progress, harmless(label)
        self._task = progress.add_task(self._label, total=None, detail="")
        self._quarter = 0

    def show(self, share: float | None, detail: str = "") -> None:
        """`share` runs from 0 to 1, and is None while there is no telling."""
        detail = harmless(detail)
        self._progress.update(self._task, total=None if share is None else 1, completed=share, detail=detail)
        if self._progress.disable and share and self._quarter < int(4 * share) < 4:
            self._quarter = int(4 * share)
            hint(f"{self._label}: {share:.0%} {detail}")

    def show_bytes(self, done: int, total: int | None) -> None:
        from rich.filesize import decimal

        self.show(done / total if total else None, f"{decimal(done)} of {decimal(total)}" if total else decimal(done))


@contextmanager
def progress_bar(label: str) -> Iterator[Bar]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not (_verbose.get() and sys.stderr.isatty()),
    ) as progress:
        yield Bar(progress, label)
