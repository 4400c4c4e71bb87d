"""The options for reading data as flags, made from `ReadOptions` so that the two cannot drift apart."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import ValidationError

from hessbench.cli.flag_groups import with_flag_group
from hessbench.cli.terminal import CommandError
from hessbench.data.options import ReadOptions


def with_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword parameter `options` by one flag for each field."""
    flags = []
    for name, field in ReadOptions.model_fields.items():
        kind: Any = get_args(field.annotation)[0]
        flag, text = name.replace("_", "-"), f"{field.description}."
        if get_origin(kind) is Literal:
            kind, text = str, f"{text} One of: {' '.join(get_args(kind))}"
        spelling = f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}"
        option = typer.Option(spelling, help=text, show_default=False, rich_help_panel="Reading data")
        flags.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
            )
        )

    return with_flag_group(command, "options", flags, _checked)


def _checked(**given: Any) -> ReadOptions:
    try:
        return ReadOptions(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = str(fault["loc"][0]).replace("_", "-")
        raise CommandError(f"--{flag}: {fault['msg'].removeprefix('Value error, ')}") from None
