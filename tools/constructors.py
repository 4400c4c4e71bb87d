"""Write down the arguments of the offered torch optimizers, as the installed libraries have them.

python tools/constructors.py
"""

import json
import pkgutil
from typing import Any, Literal, get_args, get_origin

from hessbench.networks.optimizers.arguments import REQUIRED, Argument, arguments_of, field_of
from hessbench.networks.optimizers.libraries import CONSTRUCTORS
from hessbench.networks.optimizers.recipe import NOT_OFFERED
from hessbench.networks.optimizers.table import OFFERED

_TYPES = ("", "float", "int", "str", "bool | None", "float | None", "int | None", "str | None")


def written(argument: Argument) -> Any:
    """The shortest form that declares the same setting."""
    kind, declared = field_of(argument) or (None, None)
    default = REQUIRED if declared.is_required() else declared.default
    choices = next((each for each in (kind, *get_args(kind)) if get_origin(each) is Literal), None)
    literal = f"Literal{list(get_args(choices))}"
    for text in (*_TYPES, literal, f"{literal} | None", argument.annotation):
        again = field_of(Argument(argument.name, default, text))
        if again and repr(again[0]) == repr(kind):
            break
    if default is REQUIRED:
        return {"type": text}
    return {"type": text, "default": default} if text else default


def constructors() -> str:
    lines = []
    for name, recipe in sorted(OFFERED.items()):
        arguments = [each for each in arguments_of(pkgutil.resolve_name(recipe.place)) if each.name not in NOT_OFFERED]
        lines.append(f'"{name}": ' + json.dumps({each.name: written(each) for each in arguments if field_of(each)}))
    return "{\n" + ",\n".join(lines) + "\n}\n"


if __name__ == "__main__":
    CONSTRUCTORS.write_text(constructors(), "utf-8")
