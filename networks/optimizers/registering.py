"""Putting a user's torch optimizer into the registry."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.optimizers.arguments import REQUIRED, arguments_of, descriptions_in
from hessbench.networks.optimizers.building import supplied_to
from hessbench.networks.optimizers.libraries import build_method
from hessbench.networks.optimizers.recipe import Recipe
from hessbench.networks.optimizers.table import OFFERED
from hessbench.networks.optimizers.usage import Usage as Usage
from hessbench.solver.catalog import registry
from hessbench.solver.plugins.registering import add_entry
from hessbench.solver.specs.entries import OptimizerEntry

_MODEL_NAMES = ("model", "module", "net", "network")
_ALL_MATRICES = {
    "The output layer was among its matrices. Set matrices: hidden to train it as torch.muon does.": {"matrices": "all"}
}


def register_torch_optimizer(
    name: str,
    optimizer: Any = None,
    /,
    *,
    usage: Usage | None = None,
    matrices_only: bool = False,
    create_graph: bool | None = None,
    **defaults: Any,
) -> Any:
    """Offer a `torch.optim.Optimizer` class under a name. Its settings are its constructor's arguments.

    Args:
        name: What a job calls it.
        optimizer: The class. Without it, this is a decorator.
        usage: How it is built and called, where that cannot be seen. A subclass of a listed optimizer has that one's.
        matrices_only: Short for `Usage(takes="matrices", matrices="all")`.
        create_graph: Short for `Usage(create_graph=...)`. Without either, it is on if the docstring has that word.
        **defaults: They replace the constructor's, may be `searched`, and may be what no spec can hold.

    Example:
        >>> _ = register_torch_optimizer("heavy-ball", torch.optim.SGD, lr=0.1, momentum=0.9)
    """
    if optimizer is None:
        declared: dict[str, Any] = {"usage": usage, "matrices_only": matrices_only, "create_graph": create_graph}
        return partial(register_torch_optimizer, name, **declared, **defaults)
    if not (isinstance(optimizer, type) and issubclass(optimizer, torch.optim.Optimizer)):
        raise PluginError(f"{optimizer!r:.200} must be a class that derives from torch.optim.Optimizer")
    if not isinstance(usage, Usage | None):
        raise PluginError(f"usage must be a hessbench.networks.Usage, not {usage!r:.100}")
    docstring, recipe = inspect.getdoc(optimizer) or "", _inherited(optimizer, matrices_only)
    if usage is None:
        usage = replace(recipe.usage, create_graph=recipe.usage.create_graph or "create_graph" in docstring)
    if create_graph is not None:
        usage = replace(usage, create_graph=create_graph)
    if matrices_only and usage.takes != "matrices":
        usage, recipe = replace(usage, takes="matrices", matrices="all"), replace(recipe, notes=_ALL_MATRICES)
    if usage.takes is None and _takes_model(optimizer):
        usage = replace(usage, takes="model")
    recipe = replace(recipe, usage=usage, given=defaults)
    arguments = [each for each in arguments_of(optimizer) if each.name not in supplied_to(optimizer)]
    settings = recipe.settings(name, optimizer.__name__, arguments, descriptions_in(docstring))
    known = {*defaults, *(field.removeprefix("own_") for field in settings.model_fields)}
    if missing := [each.name for each in arguments if each.default is REQUIRED and each.name not in known]:
        raise PluginError(
            f"{optimizer.__name__} needs {missing[0]}, which no spec can hold; pass {missing[0]}=... here"
        )
    _check_calls(optimizer, usage)
    builder, needs = partial(build_method, optimizer, recipe), {"libraries": ("torch",), "check_budget": recipe.check}
    add_entry(registry.OPTIMIZERS, OptimizerEntry, "name", name, optimizer, (settings,), builder, **needs)
    return optimizer


def _inherited(optimizer: Any, matrices_only: bool) -> Recipe:
    """What the table says of its nearest listed base class, as far as it has not replaced that one's methods."""
    for base in optimizer.__mro__:
        package = base.__module__.partition(".")[0]
        recipe = OFFERED.get(f"{package.replace('_', '-')}.{base.__name__.lower()}")
        if recipe is None:
            continue
        usage = recipe.usage
        if optimizer.__init__ is not base.__init__ and not matrices_only:
            usage = replace(usage, takes=None, matrix_settings={})
        # PyTorch wraps the step of each class of which it makes an instance.
        if inspect.unwrap(optimizer.step) is inspect.unwrap(base.step):
            return replace(recipe, usage=usage, place=recipe.place if optimizer is base else "")
        return Recipe(replace(usage, gradient_first=None))
    return Recipe()


def _takes_model(optimizer: Any) -> bool:
    first = [*inspect.signature(optimizer.__init__).parameters.values()][1:2]
    return any(each.name in _MODEL_NAMES or each.annotation is torch.nn.Module for each in first)


def _check_calls(optimizer: Any, usage: Usage) -> None:
    title = optimizer.__name__
    for method in usage.calls:
        if not callable(getattr(optimizer, method, None)):
            raise PluginError(f"{title} has no method {method} to call")
    for method, offered in ("step", ("closure", "loss")), *((each, ()) for each in usage.calls):
        for each in [*inspect.signature(getattr(optimizer, method)).parameters.values()][1:]:
            is_named = each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
            if is_named and each.default is each.empty and each.name not in offered:
                can_give = f"only {' and '.join(offered)}" if offered else "no argument"
                raise PluginError(f"{title}.{method} needs {each.name}, and the loop can give it {can_give}")
