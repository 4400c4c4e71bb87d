"""Putting a user's torch optimizer into the registry."""

import inspect
from functools import partial
from typing import Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.optimizers.libraries import build_method
from hessbench.networks.optimizers.settings import REQUIRED, Argument, Recipe, check_budget
from hessbench.networks.optimizers.usage import Usage
from hessbench.solver.catalog import registry
from hessbench.solver.plugins.registering import add_entry
from hessbench.solver.specs.entries import OptimizerEntry


def register_torch_optimizer(
    name: str,
    optimizer: Any = None,
    /,
    *,
    matrices_only: bool = False,
    create_graph: bool | None = None,
    **defaults: Any,
) -> Any:
    """Offer a `torch.optim.Optimizer` class under a name. Without the class, this is a decorator.

    Its settings are its constructor's arguments. `defaults` replace theirs, may be `searched`, and may be what no spec
    can hold, such as a class. With `matrices_only`, AdamW trains the other parameters. `create_graph` is for one that
    differentiates the gradient; by default it is on if the class's docstring speaks of it.
    """
    if optimizer is None:
        return partial(
            register_torch_optimizer, name, matrices_only=matrices_only, create_graph=create_graph, **defaults
        )
    if not (isinstance(optimizer, type) and issubclass(optimizer, torch.optim.Optimizer)):
        raise PluginError(f"{optimizer!r:.200} must be a class that derives from torch.optim.Optimizer")
    docstring = inspect.getdoc(optimizer) or ""
    create_graph = "create_graph" in docstring if create_graph is None else create_graph
    usage = Usage(takes="matrices" if matrices_only else "parameters", matrices="all", create_graph=create_graph)
    recipe = Recipe(lambda: optimizer, usage, defaults)
    arguments = arguments_of(optimizer)
    settings = recipe.settings(name, optimizer.__name__, arguments, docstring)
    offered = {field.removeprefix("own_") for field in settings.model_fields}
    if missing := [
        each.name for each in arguments if each.default is REQUIRED and each.name not in {*offered, *defaults}
    ]:
        raise PluginError(
            f"{optimizer.__name__} needs {missing[0]}, which no spec can hold; pass {missing[0]}=... here"
        )
    builder, needs = partial(build_method, recipe), {"libraries": ("torch",), "check_budget": check_budget}
    add_entry(registry.OPTIMIZERS, OptimizerEntry, "name", name, optimizer, (settings,), builder, **needs)
    return optimizer


def arguments_of(optimizer: type) -> list[Argument]:
    """Those after the parameters. A constructor that passes `**kwargs` on also has its base class's."""
    found: dict[str, Argument] = {}
    for kind in optimizer.__mro__[: optimizer.__mro__.index(torch.optim.Optimizer)]:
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
