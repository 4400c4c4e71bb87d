"""What optimizers' settings are made of. The usual update is x -= step * schedule(k) * H v."""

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
