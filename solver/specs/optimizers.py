"""Settings of the built-in optimizers. The update is x -= step * schedule(k) * H v."""

from typing import Annotated, Literal

from pydantic import Field

from hessbench.solver.specs.base import Spec
from hessbench.solver.specs.hessian import HessianSettings

Step = Annotated[float, Field(gt=0, description="The step length, without units.")]
BatchSize = Annotated[int, Field(ge=1, le=1_000_000, description="Samples in one iteration.")]
Schedule = Annotated[
    Literal["fixed", "inverse-sqrt"], Field(description="Keep the step, or divide it by sqrt(k) at iteration k.")
]


class OptimizerSpec(Spec):
    """The base of every optimizer's settings."""

    name: str


class EstimatorSpec(OptimizerSpec):
    """The base of the settings of an optimizer that steps along a gradient estimate."""

    step: Step = 0.1
    schedule: Schedule = "fixed"


class Preconditioned(Spec):
    """What a `-bay` form adds to the plain method's settings."""

    hessian: HessianSettings = HessianSettings()


class SgdSpec(EstimatorSpec):
    """Stochastic gradient descent."""

    name: str = "sgd"
    step: Step = 1.0
    schedule: Schedule = "inverse-sqrt"
    batch_size: BatchSize = 1


class SgdBaySpec(Preconditioned, SgdSpec):
    """SGD with Bayesian preconditioning. A curvature pair costs a second batch of gradients."""

    name: str = "sgd-bay"
    batch_size: BatchSize = 10


class SvrgSpec(EstimatorSpec):
    """Stochastic variance-reduced gradient (Johnson and Zhang, 2013), for finite sums."""

    name: str = "svrg"
    batch_size: BatchSize = 5
    restart_epochs: float = Field(2.0, gt=0, le=1e6)
    """Take a full gradient every restart_epochs * rows / batch_size iterations."""


class SvrgBaySpec(Preconditioned, SvrgSpec):
    """SVRG with Bayesian preconditioning."""

    name: str = "svrg-bay"


class SarahSpec(SvrgSpec):
    """The recursive gradient method SARAH (Nguyen and others, 2017), for finite sums."""

    name: str = "sarah"


class SarahBaySpec(Preconditioned, SarahSpec):
    """SARAH with Bayesian preconditioning."""

    name: str = "sarah-bay"


class MiceSpec(OptimizerSpec):
    """SGD with the multi-iteration estimator MICE, which holds the gradient's relative error near eps."""

    name: str = "sgd-mice"
    step: float | None = Field(None, gt=0)
    """The step length, without units. By default 1 / (1 + eps^2)."""
    schedule: Schedule = "fixed"
    eps: float = Field(0.5, ge=1e-6, le=1)
    """The relative error to hold."""
    pilot: int = Field(10, ge=5, le=100_000)
    """The first samples of a difference level."""
    restart_pilot: int = Field(100, ge=5, le=100_000)
    """The first samples of a first level."""
    max_chain: int = Field(100, ge=2, le=10_000)
    """Restart when the chain has this many levels."""
    drop_factor: float = Field(1.5, ge=0, le=1e6)
    """Drop the previous iterate if the work left is then at most this many times as much. 0 never drops."""
    restart_factor: float = Field(1.0, ge=0, le=1e6)
    """Restart if that leaves less than this many times the work. 0 restarts only a full chain."""
    clip: bool = True
    """Cut the chain's head at the last level that is exact."""
    resamples: int = Field(40, ge=1, le=1000)
    """Resampled estimates from which the gradient's norm is taken."""
    norm_quantile: float = Field(0.05, ge=0, le=1)
    """The quantile of their norms that stands for the gradient's norm."""


class MiceBaySpec(Preconditioned, MiceSpec):
    """SGD-MICE with Bayesian preconditioning: the paper's best method."""

    name: str = "sgd-mice-bay"
    safeguard: bool = True
    """Shorten the steps for a while after a preconditioned one overshoots. The paper has no such guard."""


class AutoBaySpec(OptimizerSpec):
    """A Bayesian-Hessian Newton method that needs no tuning. Start here."""

    name: str = "auto-bay"
    eps: float = Field(0.5, ge=1e-3, le=1)
    """The sample grows when the gradient's relative error, in the Hessian's metric, passes this."""
    diagnostics: bool = False
    """Also report the error against the true Hessian, off the clock."""


class AdamSpec(OptimizerSpec):
    """Adam (Kingma and Ba, 2015)."""

    name: str = "adam"
    step: float = Field(1e-3, gt=0)
    """The learning rate, in the units of x."""
    schedule: Schedule = "fixed"
    batch_size: BatchSize = 32
    beta1: float = Field(0.9, ge=0, lt=1)
    """The decay of the gradient's mean."""
    beta2: float = Field(0.999, ge=0, lt=1)
    """The decay of the gradient's mean square."""
    epsilon: float = Field(1e-8, gt=0)
    """Added to the root mean square."""


class SagaSpec(EstimatorSpec):
    """SAGA (Defazio and others, 2014), for finite sums."""

    name: str = "saga"
    step: Step = 1 / 3
    batch_size: BatchSize = 1


class OnlineLbfgsSpec(OptimizerSpec):
    """Online L-BFGS (Schraudolph and others, 2007). Each batch is evaluated at both ends of its step."""

    name: str = "olbfgs"
    step: Step = 0.1
    decay: float = Field(1e3, gt=0)
    """The step at iteration k is step * decay / (decay + k)."""
    batch_size: BatchSize = 100
    memory: int = Field(10, ge=1, le=1000)
    """Curvature pairs kept."""
    damping: float = Field(1e-4, ge=0, le=1e6)
    """damping * L * s is added to each gradient difference."""


class LbfgsSpec(OptimizerSpec):
    """SciPy's full-batch L-BFGS-B, for finite sums."""

    name: str = "lbfgs"
    memory: int = Field(10, ge=1, le=1000)
    """Curvature pairs kept."""
