"""Whether a job can run, and in how much memory, judged from its spec and the size of its data alone."""

from collections.abc import Mapping

from hessbench.core.errors import SpecError
from hessbench.core.limits import MAX_DENSE_DIM
from hessbench.data.info import DatasetInfo
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.catalog.network_memory import bytes_per_weight, is_network
from hessbench.solver.catalog.versions import library_versions
from hessbench.solver.problems.splitting import check_splits, held_counts
from hessbench.solver.specs.entries import Shape
from hessbench.solver.specs.hessian import (
    HessianSettings,
    check_floor,
    check_pair_memory,
    pair_bytes,
)
from hessbench.solver.specs.optimizers import Preconditioned

_INTERPRETER_BYTES = 300 * 2**20
_PYTORCH_BYTES = 400 * 2**20
_BYTES_PER_ROW = 48  # for each output
_USUAL_VECTORS = 40
_VECTORS_PER_THREAD = 4
_DENSE_MATRICES = 24


def check(spec: JobSpec, info: DatasetInfo | None, named: Mapping[str, DatasetInfo] | None = None) -> None:
    """Raise `SpecError` if the job cannot run. A plug-in problem's shape is checked once it is built.

    `named` has the splits that are data sets of their own.
    """
    if info:
        check_splits(info, spec.shares, named or {})
    registry.OPTIMIZERS[spec.optimizer.name].check_budget(spec.optimizer, spec.budget)
    if shape := _shape(spec, info):
        check_shape(spec, shape)


def check_shape(spec: JobSpec, shape: Shape) -> None:
    name, entry = spec.optimizer.name, registry.OPTIMIZERS[spec.optimizer.name]
    hessian = _hessian(spec)
    if shape.rows is None:
        why = "this problem is an expectation or a stream of unknown length, not a finite sum"
        if entry.finite_sum_only:
            raise SpecError.at("optimizer.name", f"{name} needs full gradients, and {why}; try auto-bay or sgd-mice")
        if spec.budget.epochs is not None:
            raise SpecError.at("budget.epochs", f"{why}, so it has no epochs; give grad_evals")
        if hessian and hessian.update_every_epochs is not None:
            raise SpecError.at("optimizer.hessian.update_every_epochs", f"{why}; give update_every_grad_evals")
    entry.check(spec.optimizer, shape)
    if entry.dense_hessian and shape.dim > MAX_DENSE_DIM:
        raise SpecError.at(
            "optimizer.name",
            f"{name} keeps a dense Hessian, which is limited to {MAX_DENSE_DIM} dimensions, and this problem has "
            f"{shape.dim}; use auto-bay, lbfgs, saga, svrg or sgd-mice, or fewer features",
        )
    if hessian:
        check_pair_memory(hessian, shape.dim, "optimizer.hessian.max_pairs")
        if shape.L is not None:
            check_floor(hessian, shape.L)


def memory_needed(
    spec: JobSpec, info: DatasetInfo | None, named: Mapping[str, DatasetInfo], dim: int | None = None
) -> int:
    """An estimate of a worker's peak memory in bytes, the data included. `dim` is a plug-in's, once it is built."""
    needed = _INTERPRETER_BYTES + _PYTORCH_BYTES * ("torch" in library_versions(spec))
    shape = _shape(spec, info) or (Shape(dim, None) if dim else None)
    copies = 1 + (bool(spec.shares) and not (shape and shape.shares_data))
    per_row = _BYTES_PER_ROW * (shape.outputs if shape else 1)
    needed += info.nbytes * copies + per_row * info.rows if info else 0
    needed += sum(data.nbytes + per_row * data.rows for data in named.values())
    if shape:
        vectors = _USUAL_VECTORS + _VECTORS_PER_THREAD * (spec.resources.threads - 1)
        entry = registry.OPTIMIZERS[spec.optimizer.name]
        per_variable = bytes_per_weight(spec) if is_network(spec) else 8 * (vectors + entry.vectors(spec.optimizer))
        needed += shape.own_bytes + shape.dim * per_variable
        needed += int(entry.data_bytes(spec.optimizer, shape, info.nbytes if info else 0))
        factored = [size for size in (shape.dim, shape.dim // shape.outputs) if size <= MAX_DENSE_DIM]
        needed += 8 * max(factored, default=0) ** 2 * _DENSE_MATRICES
        if hessian := _hessian(spec):
            needed += 3 * pair_bytes(hessian, shape.dim)
    return needed


def _shape(spec: JobSpec, info: DatasetInfo | None) -> Shape | None:
    if info and spec.shares:
        info = info.model_copy(update={"rows": info.rows - sum(held_counts(info.rows, spec.shares).values())})
    return registry.PROBLEMS[spec.problem.kind].shape(spec.problem, info)


def _hessian(spec: JobSpec) -> HessianSettings | None:
    return spec.optimizer.hessian if isinstance(spec.optimizer, Preconditioned) else None
