"""What a user may choose about a report, as flags."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from hessbench.cli.terminal import CommandError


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


Pair = tuple[float, float]


@dataclass(frozen=True)
class Choices:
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
            "gradients, epochs, seconds, lost, or a metric's name."
        ),
    ] = None
    target_gap: Annotated[
        float | None, _shown(help="The gap to which costs are measured.", show_default="the sweep's")
    ] = None
    xlim: Annotated[Pair | None, _drawn(metavar="LOW HIGH", help="The curves' horizontal range.")] = None
    ylim: Annotated[Pair | None, _drawn(metavar="LOW HIGH", help="The curves' vertical range.")] = None
    log_x: Annotated[bool | None, _drawn("--log-x/--linear-x", help="The curves' horizontal scale.")] = None
    size: Annotated[Pair | None, _drawn(metavar="WIDTH HEIGHT", help="Of each figure, in inches.")] = None
    per_row: Annotated[int | None, _drawn(min=1, help="How many panels stand side by side.")] = None
    rename: Annotated[list[str] | None, _drawn(metavar="OLD=NEW", help="Show another label. May be repeated.")] = None
    math: Annotated[bool, _drawn("--math", help="Set $...$ in labels as mathematics.")] = False
    format: Annotated[list[Format] | None, _drawn(help="Of the figures. May be repeated.", show_default="pdf")] = None

    def __post_init__(self) -> None:
        for flag, ends in (("--xlim", self.xlim), ("--ylim", self.ylim)):
            if ends and not -math.inf < ends[0] < ends[1] < math.inf:
                raise CommandError(f"{flag} takes two finite numbers, the lower first.")
        if self.xlim and self.log_x and self.xlim[0] <= 0:
            raise CommandError("--xlim must be above 0 on a logarithmic axis.")
        if self.xlim and len(self.axis or ()) != 1:
            raise CommandError("--xlim is in the units of one axis; name that with --axis.")
        if self.size and not all(1 <= inches <= 50 for inches in self.size):
            raise CommandError("--size takes a width and a height from 1 to 50 inches.")

    @property
    def column_names(self) -> list[str]:
        return [name.strip() for name in (self.columns or "").split(",") if name.strip()]

    def new_labels(self, labels: list[str]) -> dict[str, str]:
        """By the old ones. Either may hold an equals sign."""
        renamed = {}
        for given in self.rename or ():
            old = max((label for label in labels if given.startswith(f"{label}=")), key=len, default=None)
            if old is None or given == f"{old}=":
                raise CommandError(f"--rename takes OLD=NEW, where OLD is one of {', '.join(labels[:30])}.")
            renamed[old] = given.removeprefix(f"{old}=")
        shown = [renamed.get(label, label) for label in dict.fromkeys(labels)]
        if len(set(shown)) < len(shown):
            raise CommandError("--rename would give two optimizers or problems the same label.")
        return renamed
