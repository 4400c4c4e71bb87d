"""The optimizers of PyTorch and of pytorch-optimizer.

Their constructors are read from the source, since listing them or checking a spec must not import PyTorch.
"""

import ast
import pkgutil
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from hessbench.networks.extra import folder_of, why_no_torch
from hessbench.networks.optimizers.settings import REQUIRED, UNWRITABLE, Argument, Recipe, check_budget
from hessbench.networks.optimizers.usage import Usage
from hessbench.solver.specs.entries import OptimizerEntry
from hessbench.solver.specs.optimizers import searched


def build_method(recipe: Recipe, *arguments: Any) -> Any:
    from hessbench.networks.optimizers.method import TorchMethod

    return TorchMethod(recipe, *arguments)


# Python 3.11 keeps one recursion depth for all threads that build a syntax tree, and raises SystemError on a mismatch.
_PARSING = threading.Lock()


class Library(Mapping[str, OptimizerEntry]):
    def __init__(
        self, family: str, module: str, listing: str, unfit: str, peculiar: Mapping[str, Mapping[str, Any]]
    ) -> None:
        """`listing` finds the names of the classes in the module's text. `peculiar` has fields of their recipes."""
        self._family, self._module, self._listing = family, module, listing
        self._unfit, self._peculiar = unfit.split(), peculiar
        self._package, *self._inner = module.split(".")
        self._entries: dict[str, OptimizerEntry] = {}

    def entries(self) -> Mapping[str, OptimizerEntry]:
        return {} if self.why_missing() else self

    def why_missing(self) -> str | None:
        if why_no_torch() or folder_of(self._package):
            return why_no_torch()
        return f"this optimizer needs the package {self._family}, which is not installed"

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> OptimizerEntry:
        if name not in self._entries:
            self._entries[name] = self._entry(name, *self._places[name])
        return self._entries[name]

    @cached_property
    def _places(self) -> dict[str, tuple[str, Path]]:
        """By name, the class's own name and its file."""
        folder = Path(folder_of(self._package) or "", *self._inner)
        listing = re.search(self._listing, (folder / "__init__.py").read_text("utf-8"), re.DOTALL)
        listed = set(re.findall(r"\w+", listing[1] if listing else "")).difference(self._unfit)
        found = {
            f"{self._family}.{title.lower()}": (title, file)
            for file in folder.rglob("*.py")
            for title in re.findall(r"^class (\w+)\(", file.read_text("utf-8"), re.MULTILINE)
            if title in listed
        }
        return dict(sorted(found.items()))

    def _entry(self, name: str, title: str, file: Path) -> OptimizerEntry:
        module = _parsed(file)
        definition = next(node for node in module.body if isinstance(node, ast.ClassDef) and node.name == title)
        docstring, constructor = _docstring(module, definition), self._constructor(definition)
        recipe = Recipe(
            partial(pkgutil.resolve_name, f"{self._module}:{title}"),
            Usage(
                takes="marked groups" if "use_muon" in docstring else "parameters",
                create_graph="create_graph" in docstring,
            ),
        )
        recipe = replace(recipe, **self._peculiar.get(title, {}))
        settings = recipe.settings(name, title, _arguments(constructor, module), docstring)
        libraries = tuple(dict.fromkeys(["torch", self._family]))
        return OptimizerEntry(settings, partial(build_method, recipe), libraries=libraries, check_budget=check_budget)

    def _constructor(self, definition: ast.ClassDef) -> ast.FunctionDef:
        for node in definition.body:
            if isinstance(node, ast.FunctionDef) and node.name == "__init__":
                return node
        title, file = self._places[f"{self._family}.{ast.unparse(definition.bases[0]).lower()}"]
        return self._constructor(next(node for node in _parsed(file).body if getattr(node, "name", "") == title))


def _parsed(file: Path) -> Any:
    with _PARSING:
        return ast.parse(file.read_text("utf-8"))


def _docstring(module: ast.Module, definition: ast.ClassDef) -> str:
    """PyTorch assigns its docstrings after the classes, in pieces."""
    pieces = [ast.get_docstring(definition) or ""]
    for node in module.body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == f"{definition.name}.__doc__":
            pieces += [str(part.value) for part in ast.walk(node.value) if isinstance(part, ast.Constant)]
    return "\n".join(pieces)


def _arguments(constructor: ast.FunctionDef, module: ast.Module) -> list[Argument]:
    constants = {ast.unparse(node.targets[0]): node.value for node in module.body if isinstance(node, ast.Assign)}

    def spelled_out(word: re.Match[str]) -> str:
        return ast.unparse(constants[word[0]]) if word[0] in constants else word[0]

    given = constructor.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + [*given.defaults, *given.kw_defaults]
    return [
        Argument(
            argument.arg,
            REQUIRED if default is None else _value(default, constants),
            re.sub(r"\w+", spelled_out, ast.unparse(argument.annotation)) if argument.annotation else "",
        )
        for argument, default in list(zip(given.args + given.kwonlyargs, defaults, strict=True))[2:]
    ]


def _value(node: ast.expr, constants: Mapping[str, ast.expr]) -> Any:
    if isinstance(node, ast.Tuple):
        return tuple(_value(item, constants) for item in node.elts)
    if (text := ast.unparse(node)) in ("float('inf')", "math.inf"):
        return float("inf")
    with suppress(ValueError):
        return ast.literal_eval(constants.get(text, node))
    return UNWRITABLE


TORCH = Library(
    "torch",
    "torch.optim",
    listing=r"__all__ = \[(.*?)\]",
    unfit="SparseAdam",
    peculiar={
        "Muon": {
            "usage": Usage(takes="matrices"),
            "given": {"lr": searched(1e-3, "Learning rate.", log_uniform=(1e-4, 1))},
        },
        "SGD": {"given": {"lr": searched(1e-3, "Learning rate.", log_uniform=(1e-3, 10))}},
    },
)
# The unfit ones need several processes, a whole model, another optimizer, or a backward pass of their own.
PYTORCH_OPTIMIZER = Library(
    "pytorch-optimizer",
    "pytorch_optimizer.optimizer",
    listing=r"OPTIMIZER_LIST[^=]*= \[(.*?)\]",
    unfit="AdaLOMO AdamMini DeMo DistributedMuon LOMO Magma",
    peculiar={"SpectralSphere": {"usage": Usage(takes="matrices")}},
)
