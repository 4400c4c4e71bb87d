"""Which code a job uses."""

from collections.abc import Mapping
from typing import Any

from hessbench.core.errors import SpecError
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.version import solver_version


def code_version(spec: JobSpec) -> str:
    """`solver_version`, and a hash of each plug-in that the spec uses."""
    used = (registry.PROBLEMS[spec.problem.kind], registry.OPTIMIZERS[spec.optimizer.name])
    return ".".join([solver_version(), *(entry.plugin.digest for entry in used if entry.plugin)])


def check_meaning(spec: Mapping[str, Any], version: str) -> None:
    """Raise `SpecError` if a name in a stored spec has passed from a plug-in to a built-in entry, or back.

    `version` is the `code_version` that was stored with the spec.
    """
    names: list[tuple[registry.Registry[Any], str]] = [
        (registry.PROBLEMS, spec["problem"]["kind"]),
        (registry.OPTIMIZERS, spec["optimizer"]["name"]),
    ]
    plugins_then = version.partition("+")[2].count(".")
    plugins_now = sum(not entries.is_built_in(name) for entries, name in names)
    for entries, name in names:
        if plugins_now == plugins_then or not entries.may_be_hidden(name):
            continue
        if entries.is_built_in(name) and plugins_now < plugins_then:
            change = "a plug-in, and is now the built-in one; start the service with that plug-in"
        elif not entries.is_built_in(name) and plugins_now > plugins_then:
            change = "the built-in one, which a plug-in now hides; rename that plug-in"
        else:
            continue
        raise SpecError.at("", f"when this was submitted, the {entries.noun} '{name}' was {change}")
