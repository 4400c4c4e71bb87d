"""Whether a job can run, and in how much memory, judged from its spec and the size of its data alone."""

from typing import NamedTuple

from hessbench.solver import registry
from hessbench.solver.data.info import DatasetInfo
from hessbench.solver.errors import DataError, SpecError
from hessbench.solver.specs import JobSpec
from hessbench.solver.specs.hessian import HessianSettings, PosteriorSettings
from hessbench.solver.specs.optimizers import Preconditioned, SagaSpec
from hessbench.solver.specs.problems import MAX_DENSE_DIM, LinearSpec, LogisticSpec, QuadraticSpec

MAX_PAIR_BYTES = 2 * 2**30
_INTERPRETER_BYTES = 300 * 2**20


class Shape(NamedTuple):
    dim: int
    rows: int | None  # None for an expectation


def check(spec: JobSpec, info: DatasetInfo | None) -> None:
    """Raise `SpecError` if the job cannot run. A plug-in problem's shape is checked once it is built."""
    if info is not None and isinstance(spec.problem, LinearSpec):
        try:
            if isinstance(spec.problem, LogisticSpec):
                info.check_binary(spec.problem.positive_label)
            else:
                info.check_numeric_labels()
        except DataError as error:
            chosen = getattr(spec.problem, "positive_label", None) is not None
            raise SpecError.at("problem.positive_label" if chosen else "problem.dataset", str(error)) from None
    if shape := _shape(spec, info):
        check_shape(spec, shape)
    if isinstance(spec.problem, QuadraticSpec):
        check_floor(_hessian(spec), spec.problem.condition_number)


def check_shape(spec: JobSpec, shape: Shape) -> None:
    name, entry = spec.optimizer.name, registry.optimizers()[spec.optimizer.name]
    hessian = _hessian(spec)
    if shape.rows is None:
        why = "this problem is an expectation, not a finite sum"
        if entry.finite_sum_only:
            raise SpecError.at("optimizer.name", f"{name} needs full gradients, and {why}; try auto-bay or sgd-mice")
        if spec.budget.epochs is not None:
            raise SpecError.at("budget.epochs", f"{why}, so it has no epochs; give grad_evals")
        if hessian and hessian.update_every_epochs is not None:
            raise SpecError.at("optimizer.hessian.update_every_epochs", f"{why}; give update_every_grad_evals")
    elif isinstance(spec.optimizer, SagaSpec) and spec.optimizer.batch_size > shape.rows:
        raise SpecError.at("optimizer.batch_size", f"saga draws distinct rows, and there are only {shape.rows}")
    if entry.dense_hessian and shape.dim > MAX_DENSE_DIM:
        raise SpecError.at(
            "optimizer.name",
            f"{name} keeps a dense Hessian, which is limited to {MAX_DENSE_DIM} dimensions, and this problem has "
            f"{shape.dim}; use lbfgs, saga, svrg or sgd-mice, or fewer features",
        )
    if hessian:
        check_pair_memory(hessian, shape.dim, "optimizer.hessian.max_pairs")


def check_pair_memory(settings: PosteriorSettings, dim: int, field: str) -> None:
    if (needed := _pair_bytes(settings, dim)) > MAX_PAIR_BYTES:
        raise SpecError.at(
            field,
            f"the pairs would take {needed / 2**30:.1f} GiB with {settings.precision} precision, and the limit is "
            f"{MAX_PAIR_BYTES // 2**30} GiB; keep fewer pairs or use trace precision",
        )


def check_floor(hessian: HessianSettings | None, smoothness: float) -> None:
    if hessian and hessian.floor is not None and hessian.floor >= smoothness:
        raise SpecError.at("optimizer.hessian.floor", f"must be below the problem's L, which is {smoothness:.6g}")


def memory_needed(spec: JobSpec, info: DatasetInfo | None) -> int:
    """An estimate of a worker's peak memory in bytes, the data included."""
    needed = _INTERPRETER_BYTES
    if info is not None:
        copied = isinstance(spec.problem, LinearSpec) and (spec.problem.intercept or spec.problem.normalize)
        needed += info.nbytes * (2 if copied else 1) + 48 * info.rows
    if shape := _shape(spec, info):
        settings = spec.optimizer
        vectors = 40 + 2 * getattr(settings, "memory", 0) + 8 * getattr(settings, "max_chain", 0)
        needed += 8 * shape.dim * (vectors + getattr(settings, "resamples", 0))
        if shape.dim <= MAX_DENSE_DIM:
            needed += 24 * 8 * shape.dim**2
        if hessian := _hessian(spec):
            needed += 3 * _pair_bytes(hessian, shape.dim)
    return needed


def _shape(spec: JobSpec, info: DatasetInfo | None) -> Shape | None:
    if isinstance(spec.problem, QuadraticSpec):
        return Shape(spec.problem.dim, None)
    if isinstance(spec.problem, LinearSpec) and info is not None:
        return Shape(info.features + spec.problem.intercept, info.rows)
    return None


def _hessian(spec: JobSpec) -> HessianSettings | None:
    return spec.optimizer.hessian if isinstance(spec.optimizer, Preconditioned) else None


def _pair_bytes(hessian: PosteriorSettings, dim: int) -> int:
    covariance = {"trace": 1, "diagonal": dim, "full": dim * dim}[hessian.precision]
    return 8 * (hessian.max_pairs or 10 * dim) * (2 * dim + covariance)
