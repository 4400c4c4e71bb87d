"""A constructor's arguments, as the fields of a spec."""

import inspect
import math
import re
from itertools import takewhile
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field
from pydantic.fields import FieldInfo

REQUIRED: Any = ...

_NEVER_NEGATIVE = ("lr", "weight_decay", "momentum", "eps")
_BY_WORD = {"bool": bool, "float": float, "int": int, "str": str}


class Argument(NamedTuple):
    """Of a constructor, after the parameters."""

    name: str
    default: Any
    annotation: str = ""


def arguments_of(optimizer: type) -> list[Argument]:
    """Those after the parameters. A constructor that passes `**kwargs` on also has its base class's."""
    found: dict[str, Argument] = {}
    for kind in takewhile(lambda kind: kind.__module__ != "torch.optim.optimizer", optimizer.__mro__):
        if "__init__" not in vars(kind):
            continue
        declared = list(inspect.signature(vars(kind)["__init__"]).parameters.values())
        for each in declared[2:]:
            is_named = each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
            if is_named and not (found and each.default is each.empty and kind is not optimizer):
                default = REQUIRED if each.default is each.empty else each.default
                found.setdefault(each.name, Argument(each.name, default, _text(each.annotation)))
        if declared[-1].kind is not declared[-1].VAR_KEYWORD:
            break
    return list(found.values())


def _text(annotation: Any) -> str:
    if annotation is inspect.Parameter.empty:
        return ""
    return annotation.__name__ if type(annotation) is type else str(annotation)


def field_of(argument: Argument, description: str | None = None) -> tuple[Any, Any] | None:
    """None for an argument that no spec could give."""
    name, default, annotation = argument
    declared = default if isinstance(default, FieldInfo) else None
    default = declared.default if declared else default
    if isinstance(default, float) and not math.isfinite(default):
        default, annotation = None, "float"
    if (kind := _type(default, annotation)) is None:
        return None
    if kind is float and name in _NEVER_NEGATIVE:
        kind = Annotated[float, Field(ge=0)]
    if default is None or "None" in annotation.partition("[")[0] + annotation.rpartition("]")[2]:
        kind = kind | None
    return kind, declared or Field(list(default) if isinstance(default, tuple) else default, description=description)


def _type(default: Any, annotation: str) -> Any:
    if isinstance(default, tuple | list):
        if not all(item is None or type(item) in (int, float) for item in default):
            return None
        number = int if default and all(type(item) is int for item in default) and "float" not in annotation else float
        return list[number | None] if None in default else list[number]  # type: ignore[valid-type]
    if choices := re.match(r"(?:\w+[.\[])*Literal\[([^]]*)\]", annotation):
        return Literal[tuple(re.findall(r"['\"]([^'\"]*)['\"]", choices[1]))] if "'" in choices[1] else int
    words = re.findall(r"\w+", re.split(r"Callable|[Dd]ict|[Ss]et|[Tt]uple|[Ll]ist", annotation)[0])
    named = next((kind for word, kind in _BY_WORD.items() if word in words), None)
    if default is None or default is REQUIRED:
        return named or (None if annotation else bool | int | float | str)
    if type(default) is int and named is not int:
        return float if named else int | float  # as in momentum=0
    return type(default) if type(default) in _BY_WORD.values() else None


def descriptions_in(docstring: str) -> dict[str, str]:
    """The first sentence on each argument, in Google's or Sphinx's style."""
    found = {}
    for _, name, text in re.findall(r"^( *)(?::param )?(\w+)(?: \(.*?\))?: (.*(?:\n\1 +\S.*)*)", docstring, re.M):
        sentence = re.split(r"\.? ?\([Dd]efault|\. ", " ".join(text.split()))[0].rstrip(".")
        found[name] = f"{sentence[:1].upper()}{sentence[1:200]}."
    return found
