"""Printing. Results go to standard output; `local/progress.py` has what goes to standard error."""

import json
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Annotated, Any

import typer

from hessbench.local.progress import console, harmless

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


class ExitCode(IntEnum):
    FAILED = 1  # the work ran, and failed or was cancelled
    REFUSED = 2  # bad arguments, spec or data, or the service said no
    UNREACHABLE = 3
    TIMED_OUT = 4
    WORSE = 5  # the verdict of `compare --against`


class CommandError(Exception):
    """Ends a command with a message and no traceback."""

    def __init__(self, message: str, code: ExitCode = ExitCode.REFUSED) -> None:
        super().__init__(message)
        self.code = code


def say(text: object = "") -> None:
    typer.echo(harmless(text))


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
