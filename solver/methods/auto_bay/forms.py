"""auto-bay's settings, and which form of its Hessian a problem gets."""

from typing import Literal

from pydantic import Field

from hessbench.core.errors import SpecError
from hessbench.core.limits import MAX_DENSE_DIM
from hessbench.solver.methods.auto_bay.method import AutoBay
from hessbench.solver.methods.auto_bay.pairs_only import NEARLY_ALL, PairPosterior
from hessbench.solver.methods.shared.base import Method
from hessbench.solver.methods.shared.newton.method import Newton, data_bytes
from hessbench.solver.methods.shared.newton.whole_sum import WholeSum
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import shape_of
from hessbench.solver.specs.entries import OptimizerEntry, Shape
from hessbench.solver.specs.optimizers import OptimizerSpec


class AutoBaySpec(OptimizerSpec):
    """A Bayesian-Hessian Newton method that needs no tuning. Start here for a convex problem."""

    name: str = "auto-bay"
    eps: float = Field(0.5, ge=1e-3, le=1)
    """In the dense form, the sample grows when the gradient's relative error, in the Hessian's metric, passes this."""
    diagnostics: bool = False
    """In the dense form, also report the error against the true Hessian, off the clock."""
    form: Literal["auto", "dense", "matrix-free"] = "auto"
    """How the Hessian is kept. By default as a matrix, except for a softmax and beyond 2,048 variables."""


class MatrixFreeAutoBay(Newton):
    def hessians(self, whole: WholeSum) -> PairPosterior:
        return PairPosterior(whole, self.seed)


def _is_dense(settings: AutoBaySpec, shape: Shape) -> bool:
    if settings.form != "auto":
        return settings.form == "dense"
    return shape.rows is None or (shape.dim <= MAX_DENSE_DIM and shape.outputs == 1)


def _check(settings: AutoBaySpec, shape: Shape) -> None:
    if not _is_dense(settings, shape):
        if shape.rows is None:
            raise SpecError.at("optimizer.form", "matrix-free needs a finite sum, and this problem is an expectation")
    elif shape.dim > MAX_DENSE_DIM:
        limit = f"is limited to {MAX_DENSE_DIM} dimensions, and this problem has {shape.dim}"
        if shape.rows:
            raise SpecError.at("optimizer.form", f"a dense Hessian {limit}; use auto")
        raise SpecError.at(
            "optimizer.name",
            f"on an expectation auto-bay keeps a dense Hessian, which {limit}; use sgd-mice or adam, or a finite sum",
        )


def _build(settings: AutoBaySpec, problem: Problem, seed: int) -> Method:
    return (AutoBay if _is_dense(settings, shape_of(problem)) else MatrixFreeAutoBay)(settings, problem, seed)


def _data_bytes(settings: AutoBaySpec, shape: Shape, stored: int) -> float:
    return 0 if _is_dense(settings, shape) else data_bytes(shape, stored, NEARLY_ALL)


AUTO_BAY = OptimizerEntry(AutoBaySpec, _build, check=_check, data_bytes=_data_bytes, network_vectors=100)
