"""The flags of `hessbench report`, and the arguments of `hessbench.reports` that they stand for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

from hessbench.cli.terminal import CommandError
from hessbench.core.errors import SpecError
from hessbench.reports.layout import Pair

_FLAGS = {"optimizers": "optimizer", "problems": "problem"}  # where the argument has another name


class Axis(StrEnum):
    GRAD_EVALS = "grad_evals"
    EPOCHS = "epochs"
    ITERATION = "iteration"
    SECONDS = "seconds"


class Format(StrEnum):
    PDF = "pdf"
    PNG = "png"
    SVG = "svg"


_shown = partial(typer.Option, rich_help_panel="What the report shows", show_default=False)
_drawn = partial(typer.Option, rich_help_panel="How it is drawn", show_default=False)


@dataclass(frozen=True)
class Flags:
    """Each field is a flag of `report`."""

    optimizer: Annotated[list[str] | None, _shown(help="Only this optimizer, by its label. May be repeated.")] = None
    problem: Annotated[list[str] | None, _shown(help="Only this problem, by its label. May be repeated.")] = None
    overlay: Annotated[str | None, _shown(metavar="SWEEP", help="Also draw this sweep's curves.")] = None
    axis: Annotated[list[Axis] | None, _shown(help="A horizontal axis. May be repeated, for a panel each.")] = None
    quantity: Annotated[str | None, _shown(help="The vertical axis: gap, objective or any recorded metric.")] = None
    columns: Annotated[
        str | None,
        _shown(
            help="Of each problem's table, with commas between: rank, setting, trials, median, quartiles, reached, "
            "gradients, steps, epochs, seconds, time, memory, lost, or a metric's name."
        ),
    ] = None
    target_gap: Annotated[
        float | None, _shown(help="The gap to which costs are measured.", show_default="the sweep's")
    ] = None
    metric: Annotated[
        str | None,
        _shown(help="Judge by this, such as seconds or test_loss. The best settings stay.", show_default="the goal"),
    ] = None
    reference: Annotated[
        str | None, _shown(metavar="LABEL", help="Show this optimizer's effects.", show_default="the first in rank")
    ] = None
    xlim: Annotated[Pair | None, _drawn(metavar="LOW HIGH", help="The curves' horizontal range.")] = None
    ylim: Annotated[Pair | None, _drawn(metavar="LOW HIGH", help="The curves' vertical range.")] = None
    log_x: Annotated[bool | None, _drawn("--log-x/--linear-x", help="The curves' horizontal scale.")] = None
    size: Annotated[Pair | None, _drawn(metavar="WIDTH HEIGHT", help="Of each figure, in inches.")] = None
    per_row: Annotated[int | None, _drawn(min=1, help="How many panels stand side by side.")] = None
    rename: Annotated[list[str] | None, _drawn(metavar="OLD=NEW", help="Show another label. May be repeated.")] = None
    math: Annotated[bool, _drawn("--math", help="Set $...$ in labels as mathematics.")] = False
    format: Annotated[list[Format] | None, _drawn(help="Of the figures. May be repeated.", show_default="pdf")] = None

    def selection(self) -> dict[str, Any]:
        """For `Report.select`, but for `rename`."""
        same = {name: getattr(self, name) for name in ("overlay", "target_gap", "metric", "math")}
        return same | {argument: getattr(self, flag) for argument, flag in _FLAGS.items()}

    def new_labels(self, labels: Sequence[str]) -> dict[str, str]:
        """By the old ones. Either may hold an equals sign."""
        renamed = {}
        for given in self.rename or ():
            old = max((label for label in labels if given.startswith(f"{label}=")), key=len, default=None)
            if old is None or given == f"{old}=":
                raise CommandError(f"--rename takes OLD=NEW, where OLD is one of {', '.join(labels[:30])}.")
            renamed[old] = given.removeprefix(f"{old}=")
        return renamed

    def writing(self) -> dict[str, Any]:
        """For `Report.write`."""
        same = ("reference", "quantity", "size", "per_row", "xlim", "ylim", "log_x")
        return {name: getattr(self, name) for name in same} | {
            "axes": [axis.value for axis in self.axis or ()],
            "columns": [name.strip() for name in (self.columns or "").split(",") if name.strip()],
            "formats": [each.value for each in self.format or [Format.PDF]],
        }


@contextmanager
def faults_as_flags() -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        field, message = error.faults[0]
        raise CommandError(f"--{_FLAGS.get(field, field)}: {message}.") from None
