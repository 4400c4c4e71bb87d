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
from hessbench.solver.catalog.registry import OPTIMIZERS
from hessbench.solver.specs.problems import DataProblemSpec

if TYPE_CHECKING:
    from hessbench.solver.plugins.loading import Plugin

THOROUGH_REPEATS = 10
"""With 8, a verdict on one of six problems needs every repeat to agree."""

_LOWER_RATES = 30  # Larger networks than the suite's need them.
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
    spec = _with_installed_baselines(name, load(name))
    if not optimizers:
        hint("The file has only problems, so the baselines are compared on those.")
        spec |= {"name": f"baselines of the {spec['name']}", "problems": _own_problems(plugin)}
        if spec["goal"].get("target_metric"):
            spec = _for_any_network(spec)
    return spec


def missing_baselines(spec: Mapping[str, Any]) -> dict[str, str]:
    """By name, why one cannot run here."""
    return {entry["name"]: why for entry in spec["optimizers"] if (why := OPTIMIZERS.why_missing(entry["name"]))}


def _with_installed_baselines(name: str, spec: dict[str, Any]) -> dict[str, Any]:
    missing = missing_baselines(spec)
    installed = [entry for entry in spec["optimizers"] if entry["name"] not in missing]
    if not installed:
        raise UsageError(f"The suite {name} cannot run: {next(iter(missing.values()))}.")
    for baseline, why in missing.items():
        hint(f"The baseline {baseline} is left out, so the ranking lacks a strong rival: {why}.")
    without = f" without {', '.join(missing)}" if missing else ""
    return spec | {"name": spec["name"] + without, "optimizers": installed}


def _for_any_network(spec: dict[str, Any]) -> dict[str, Any]:
    """Without what was fitted to the suite's own problems: the targets, their measuring, and the narrow rates."""
    baselines = [entry | {"lr": _wider(entry["lr"])} for entry in spec["optimizers"]]
    return {key: value for key, value in spec.items() if key not in ("goal", "record")} | {"optimizers": baselines}


def _wider(rates: Mapping[str, Any]) -> dict[str, list[float]]:
    low, high = rates["log_uniform"]
    return {"log_uniform": [low / _LOWER_RATES, high]}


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
