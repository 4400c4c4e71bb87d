"""The suites. Each is a sweep's spec, whose optimizers are the baselines."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hessbench.client import Client
from hessbench.data.specfile import load_document, parse_document
from hessbench.local.errors import UsageError
from hessbench.local.progress import hint
from hessbench.networks.extra import why_no_torch
from hessbench.solver.specs.problems import DataProblemSpec

if TYPE_CHECKING:
    from hessbench.solver.plugins.loading import Plugin

THOROUGH_REPEATS = 10
"""With 8, a verdict on one of six problems needs every repeat to agree."""

_FOLDER = files(__package__) / "standard"


class Suite(NamedTuple):
    spec: dict[str, Any]
    folder: Path  # from which its paths to data lead


def names() -> list[str]:
    return sorted(file.name.removesuffix(".yaml") for file in _FOLDER.iterdir() if file.name.endswith(".yaml"))


def text_of(name: str) -> str:
    if name not in names():
        raise UsageError(f"There is no standard suite {name!r}; there are {', '.join(names())}.")
    return (_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")


def load(name: str) -> dict[str, Any]:
    return parse_document(text_of(name).encode(), "yaml")


def for_plugin(suite: str | os.PathLike[str] | Mapping[str, Any], plugin: "Plugin") -> Suite:
    """A standard suite is fitted to what the plug-in registers. Any other is taken as it is."""
    if not (plugin.optimizers or plugin.problems):
        raise UsageError(f"{plugin.source.name} registers no optimizer. Put @register_optimizer(NAME) on its class.")
    if isinstance(suite, Mapping):
        return Suite(dict(suite), Path())
    if isinstance(suite, str) and suite in names():
        return Suite(_standard(suite, plugin), Path())
    if not Path(suite).exists():
        raise UsageError(f"The suite {os.fspath(suite)!r} is neither a file nor one of {', '.join(names())}.")
    return Suite(load_document(suite), Path(suite).parent)


def _standard(name: str, plugin: "Plugin") -> dict[str, Any]:
    optimizers = plugin.optimizers.values()
    if name == "convex" and any(entry.finite_sum_only for entry in optimizers):
        hint("The file needs finite sums, so the suite is finite-sums.")
        name = "finite-sums"
    elif name == "convex" and not optimizers and any("torch" in entry.libraries for entry in plugin.problems.values()):
        hint("The file has networks, so the suite is networks.")
        name = "networks"
    if name == "networks" and (reason := why_no_torch()):
        raise UsageError(f"The suite networks cannot run: {reason}.")
    spec = load(name)
    if not optimizers:
        hint("The file has only problems, so the baselines are compared on those.")
        spec |= {"name": f"baselines of the {spec['name']}", "problems": _own_problems(plugin)}
        if spec["goal"].get("target_metric"):
            del spec["goal"]  # Its targets are for its own problems.
    return spec


def _own_problems(plugin: "Plugin") -> list[dict[str, Any]]:
    """At their defaults, and on the digits where they need data."""
    return [
        {"kind": kind} | ({"dataset": "digits"} if issubclass(entry.settings, DataProblemSpec) else {})
        for kind, entry in plugin.problems.items()
    ]


def effort(client: Client, spec: dict[str, Any], thorough: bool, repeats: int | None) -> dict[str, int]:
    """What to change in the spec."""
    if thorough:
        repeats = max(THOROUGH_REPEATS, client.plan_sweep(spec).spec["repeats"])
    return {} if repeats is None else {"repeats": repeats}
