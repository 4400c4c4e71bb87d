"""Putting a user's network into the registry."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import torch

from hessbench.core.errors import PluginError, SpecError
from hessbench.data.dataset import Dataset
from hessbench.networks.machine import generators_restored
from hessbench.networks.problems.entries import NetworkEntry
from hessbench.networks.problems.network import Network as Network
from hessbench.networks.problems.problem import NetworkProblem
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.plugins.registering import add_entry
from hessbench.solver.running.driver import build_problem
from hessbench.solver.specs.problems import ProblemSpec
from hessbench.solver.specs.splits import SPLITS

F = TypeVar("F", bound=Callable[..., Network])


def register_network(name: str, settings: type[ProblemSpec] = ProblemSpec) -> Callable[[F], F]:
    """Decorate a function `(settings, dataset)` that returns a `Network`. It is called with PyTorch seeded.

    `dataset` is None unless the settings derive from `DataProblemSpec`.
    """
    if not (isinstance(name, str) and isinstance(settings, type) and issubclass(settings, ProblemSpec)):
        raise PluginError("register_network takes a name, and perhaps a class that derives from ProblemSpec")

    def register(function: F) -> F:
        add_entry(registry.PROBLEMS, NetworkEntry, "kind", name, function, (settings,), partial(_build, function))
        return function

    return register


def _build(
    function: Callable[..., Network], settings: Any, dataset: Dataset | None, held: dict[str, Dataset]
) -> Network:
    network = function(settings, dataset)
    if not held or not isinstance(network, Network):
        return network
    splits = {}
    for name, rows in held.items():
        # The generators go on into training, which a split that is only reported must leave as it is.
        with torch.random.fork_rng(devices=[]) if SPLITS[name].selectable else generators_restored():
            splits[name] = function(settings, rows).data
    return replace(network, **splits)


def build_network(
    problem: Mapping[str, Any],
    dataset: Dataset | None = None,
    *,
    holdout: Dataset | None = None,
    test: Dataset | None = None,
    seed: int = 0,
    **splits: Dataset | None,
) -> Network:
    """The network of a job's `problem`, with the initial weights and the data that a job with this seed has."""
    job = {"problem": dict(problem), "optimizer": {"name": "adam"}, "budget": {"iterations": 1}, "seed": seed}
    built = build_problem(parse_job(job), dataset, holdout=holdout, test=test, **splits)
    if not isinstance(built, NetworkProblem):
        raise SpecError.at("problem.kind", f"{problem['kind']} is not a network")
    return built.network
