"""What optimizers' settings are made of. The usual update is x -= step * schedule(k) * H v."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from hessbench.core.errors import PluginError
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


def searched(default: Any, description: str | None = None, **space: Sequence[Any]) -> Any:
    """A setting with the values to tune it over, such as `searched(0.9, uniform=(0, 0.99))`. With none, it stays fixed.

    The keyword is `grid`, `uniform`, `log_uniform`, `int` or `log_int`, as in a sweep.
    """
    if len(space) > 1 or not space.keys() <= {"grid", "uniform", "log_uniform", "int", "log_int"}:
        raise PluginError(f"searched takes one of grid, uniform, log_uniform, int and log_int, not {', '.join(space)}")
    search: Any = {kind: list(values) for kind, values in space.items()}
    return Field(default, description=description, json_schema_extra={"search": search})
