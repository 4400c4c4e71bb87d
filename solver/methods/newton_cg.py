"""Newton's method on the exact Hessian of a finite sum: by conjugate gradients, or where faster by factoring."""

from hessbench.solver.methods.shared.newton.iteration import ExactHessian
from hessbench.solver.methods.shared.newton.method import Newton, data_bytes
from hessbench.solver.methods.shared.newton.whole_sum import WholeSum
from hessbench.solver.specs.entries import OptimizerEntry
from hessbench.solver.specs.optimizers import OptimizerSpec


class NewtonCgSpec(OptimizerSpec):
    """Newton's method with the exact Hessian, for finite sums."""

    name: str = "newton-cg"


class NewtonCg(Newton):
    def hessians(self, whole: WholeSum) -> ExactHessian:
        return ExactHessian(whole)


NEWTON_CG = OptimizerEntry(
    NewtonCgSpec,
    NewtonCg,
    finite_sum_only=True,
    data_bytes=lambda _, shape, stored: data_bytes(shape, stored, 0),
    network_vectors=100,
)
