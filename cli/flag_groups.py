"""Giving a command a group of flags as one parameter."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

Command = Callable[..., None]


def with_flag_group(
    command: Command, name: str, flags: Sequence[inspect.Parameter], make: Callable[..., Any]
) -> Command:
    """Replace the keyword parameter `name` by `flags`, whose values go to `make`."""

    @functools.wraps(command)
    def with_group(**given: Any) -> None:
        group = make(**{flag.name: given.pop(flag.name) for flag in flags})
        command(**given, **{name: group})

    parameters = [each for each in inspect.signature(command).parameters.values() if each.name != name]
    parameters += [flag.replace(kind=inspect.Parameter.KEYWORD_ONLY) for flag in flags]
    with_group.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_group.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_group


def with_flags_of(kind: type, name: str) -> Callable[[Command], Command]:
    """For a dataclass whose fields are annotated as flags."""
    return lambda command: with_flag_group(command, name, list(inspect.signature(kind).parameters.values()), kind)
