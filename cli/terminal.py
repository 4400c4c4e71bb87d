"""Printing. Results go to standard output; progress, hints and errors go to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


class ExitCode(IntEnum):
    FAILED = 1  # the work ran, and failed or was cancelled
    REFUSED = 2  # bad arguments, spec or data, or the service said no
    UNREACHABLE = 3
    TIMED_OUT = 4


class CommandError(Exception):
    """Ends a command with a message and no traceback."""

    def __init__(self, message: str, code: ExitCode = ExitCode.REFUSED) -> None:
        super().__init__(message)
        self.code = code


def harmless(text: object) -> str:
    """Names come from other users, and must not steer the terminal."""
    return re.sub("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", str(text))


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    # A pipe has no width, and a script wants each row on one line.
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 1000)


def say(text: object = "") -> None:
    typer.echo(harmless(text))


def hint(text: object = "") -> None:
    typer.echo(harmless(text), err=True)


def print_json(value: Any) -> None:
    typer.echo(json.dumps(value, indent=2, allow_nan=False, default=lambda model: model.model_dump(mode="json")))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], numeric: Iterable[str] = ()) -> None:
    """Columns named in `numeric` are set flush right. They and the ids are never wrapped or cut."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    numeric = set(numeric)
    cells = [[harmless(cell).replace("\n", " ") for cell in row] for row in rows]
    for position, name in enumerate(header):
        whole = max([*map(len, name.split()), *(len(row[position]) for row in cells)], default=0)
        fixed = name in numeric or name in ("id", "status", "optimizer")
        table.add_column(
            name,
            justify="right" if name in numeric else "left",
            overflow="fold",
            min_width=whole if fixed else None,
            no_wrap=fixed,
        )
    for row in cells:
        table.add_row(*row)
    console().print(table, crop=False)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """A name and a value on each line; those without a value are left out."""
    shown = [(name, value) for name, value in facts if value not in (None, "")]
    width = max(len(name) for name, _ in shown)
    for name, value in shown:
        say(f"{name:<{width}}  {value}")


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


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
        disable=not sys.stderr.isatty(),
    ) as progress:
        yield Bar(progress, label)
