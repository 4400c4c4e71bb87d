"""The memory that training a network takes, for each trained weight. benchmarks/large_networks.py measures it."""

from hessbench.core.errors import Fault, SpecError
from hessbench.core.memory import usable_memory
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.specs.entries import SMOOTHNESS_VECTORS
from hessbench.solver.specs.optimizers import EstimatorSpec

_LEAST_BYTES = 40  # in single precision the first weights, the current ones, their gradient and a copy; x thrice
_TORCH_BYTES = 64  # with a torch optimizer that keeps a few numbers for each weight


class TooManyWeights(SpecError):
    weights: int


def is_network(spec: JobSpec) -> bool:
    return "torch" in registry.PROBLEMS[spec.problem.kind].libraries


def bytes_per_weight(spec: JobSpec) -> int:
    """hessbench's own optimizers work in double precision, and most of them hold several samples' gradients."""
    entry = registry.OPTIMIZERS[spec.optimizer.name]
    if "torch" in entry.libraries:
        return _TORCH_BYTES
    usual = SMOOTHNESS_VECTORS if isinstance(spec.optimizer, EstimatorSpec) else entry.network_vectors
    return 8 * (usual + entry.vectors(spec.optimizer))


def check_fits(weights: int, spec: JobSpec | None = None) -> None:
    """Raise `TooManyWeights` if this process cannot train so many: with the job's optimizer, or else with any."""
    needed, memory = weights * (bytes_per_weight(spec) if spec else _LEAST_BYTES), usable_memory()
    if needed > memory:
        how = f"with {spec.optimizer.name} needs about" if spec else "needs at least"
        message = (
            f"training the network's {weights:,} weights {how} {needed / 1e9:,.1f} GB of memory, "
            f"and this machine offers {memory / 1e9:,.1f} GB"
        )
        if spec and weights * _TORCH_BYTES <= memory:
            message += f"; a torch optimizer needs about {weights * _TORCH_BYTES / 1e9:,.1f} GB"
        error = TooManyWeights([Fault("problem", message)])
        error.weights = weights
        raise error
