"""Which code a job uses."""

from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.version import solver_version


def code_version(spec: JobSpec) -> str:
    """`solver_version`, and a hash of each plug-in that the spec uses."""
    used = (registry.PROBLEMS[spec.problem.kind], registry.OPTIMIZERS[spec.optimizer.name])
    return ".".join([solver_version(), *(entry.plugin.digest for entry in used if entry.plugin)])
