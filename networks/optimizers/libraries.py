"""The table's optimizers as entries of the registry.

Listing them or checking a spec must not import PyTorch, so their constructors' arguments are kept in a file.
"""

import json
import pkgutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

from hessbench.core.errors import SpecError
from hessbench.networks.extra import folder_of, why_no_torch
from hessbench.networks.optimizers.arguments import REQUIRED, Argument, arguments_of, field_of
from hessbench.networks.optimizers.recipe import Recipe
from hessbench.networks.optimizers.settings import TorchSpec
from hessbench.networks.optimizers.table import LEFT_OUT, OFFERED
from hessbench.solver.specs.entries import OptimizerEntry

CONSTRUCTORS = Path(__file__).with_name("constructors.json")

_DESCRIPTIONS = {
    "lr": "Learning rate.",
    "betas": "How slowly its running averages forget.",
    "eps": "A small number that keeps a divisor from 0.",
    "momentum": "The coefficient of its momentum.",
    "nesterov": "Use Nesterov's form of momentum.",
    "weight_decay": "How strongly the weights are pulled towards 0.",
    "weight_decouple": "Shrink the weights directly, as AdamW does, and not through the gradient.",
    "fixed_decay": "Do not multiply the weight decay by the learning rate.",
    "foreach": "Update many tensors in one call.",
}


def build_method(kind: type, recipe: Recipe, *arguments: Any) -> Any:
    from hessbench.networks.optimizers.method import TorchMethod

    return TorchMethod(kind, recipe, *arguments)


@cache
def _constructors() -> Any:
    return json.loads(CONSTRUCTORS.read_text("utf-8"))


def _recorded(name: str) -> list[Argument]:
    """An argument is written as its default, or as a mapping where that does not tell its type."""
    return [
        Argument(key, value.get("default", REQUIRED), value["type"])
        if isinstance(value, dict)
        else Argument(key, value)
        for key, value in _constructors()[name].items()
    ]


@cache
def entry_of(name: str) -> OptimizerEntry:
    recipe = OFFERED[name]
    settings = recipe.settings(name, recipe.place.partition(":")[2], _recorded(name), _DESCRIPTIONS)
    libraries = tuple(dict.fromkeys(["torch", name.rpartition(".")[0] or "torch"]))
    builder = partial(_build, name, libraries[-1])
    return OptimizerEntry(settings, builder, libraries=libraries, check_budget=recipe.check)


def _build(name: str, library: str, settings: TorchSpec, *arguments: Any) -> Any:
    """Another version of the library must run what the spec says, or be refused."""
    recipe = OFFERED[name]

    def refusal(key: str, lack: str) -> SpecError:
        installed = f"{library} {metadata.version(library)}"
        return SpecError.at(f"optimizer.{key}", f"the installed {installed} has no {lack}; install a newer version")

    try:
        kind = pkgutil.resolve_name(recipe.place)
    except AttributeError:
        raise refusal("name", recipe.place.partition(":")[2]) from None
    defaults = {each.name: declared[1].default for each in arguments_of(kind) if (declared := field_of(each))}
    keywords, given = recipe.keywords(settings), dict(recipe.given)
    for key in _constructors()[name]:
        if key in keywords and key not in defaults:
            raise refusal(key, f"argument {key} in {kind.__name__}")
        if key not in keywords and key in defaults and (value := getattr(settings, key, None)) != defaults[key]:
            given[key] = value
    return build_method(kind, replace(recipe, given=given), settings, *arguments)


class Library(Mapping[str, OptimizerEntry]):
    def __init__(self, family: str, package: str) -> None:
        self._family, self._package = family, package
        self._names = dict.fromkeys(sorted(name for name in OFFERED if name.startswith(f"{family}.")))

    def entries(self) -> Mapping[str, OptimizerEntry]:
        return {} if self._why_not_installed() else self

    def why_missing(self, name: str) -> str | None:
        return f"{name} is not offered, because {LEFT_OUT[name]}" if name in LEFT_OUT else self._why_not_installed()

    def _why_not_installed(self) -> str | None:
        if why_no_torch() or folder_of(self._package):
            return why_no_torch()
        return f"this optimizer needs the package {self._family}, which is not installed"

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> OptimizerEntry:
        if name not in self._names:
            raise KeyError(name)
        return entry_of(name)


TORCH = Library("torch", "torch")
PYTORCH_OPTIMIZER = Library("pytorch-optimizer", "pytorch_optimizer")
