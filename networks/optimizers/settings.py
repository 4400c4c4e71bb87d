"""The settings of the training loop, which every torch optimizer has."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hessbench.core.errors import SpecError
from hessbench.networks.optimizers.usage import Matrices
from hessbench.solver.specs.budget import Budget
from hessbench.solver.specs.optimizers import BatchSize, OptimizerSpec, searched


def _not_float16(precision: Any) -> Any:
    if precision == "float16":
        raise ValueError("float16 needs its loss scaled, which this loop does not do; use bfloat16")
    return precision


class TorchSpec(OptimizerSpec):
    batch_size: BatchSize = 32
    accumulate: Annotated[int, Field(ge=1, le=100_000)] = searched(1)
    """How many batches make one step."""
    schedule: Literal["fixed", "cosine", "linear", "wsd", "inverse-sqrt"] = "fixed"
    """How the learning rate falls: until the end of the budget, or by sqrt(k) from the end of the warm-up."""
    warmup: Annotated[float, Field(ge=0)] = 0.0
    """The learning rate rises linearly over so many iterations or, below 1, over this share of the budget."""
    decay_share: Annotated[float, Field(gt=0, le=1)] = searched(0.2)
    """With wsd (warm-up, stable, decay), the learning rate falls linearly over this last share of the budget."""
    min_lr_ratio: Annotated[float, Field(ge=0, le=1)] = searched(0.0)
    """The share of the learning rate to which a schedule falls."""
    clip_norm: Annotated[float, Field(gt=0)] | None = None
    """Scale each step's gradient down to at most this length."""
    autocast: Annotated[Literal["bfloat16"] | None, BeforeValidator(_not_float16)] = None
    """Compute a network's training loss in mixed precision."""

    @property
    def is_scheduled(self) -> bool:
        return self.schedule != "fixed" or self.warmup > 0


class MatrixSpec(TorchSpec):
    """All that the loop can be told. An optimizer has these two only where they apply."""

    matrices: Matrices = "hidden"
    """Whether the method is for the hidden layers' matrices, or for all but the embeddings."""
    other_lr: Annotated[float, Field(ge=0)] = searched(
        1e-3, "For AdamW, which trains the output layer, biases, gains and embeddings."
    )


# A constructor's arguments of these names were settings before the loop's were, and stay so. The loop's is loop_NAME.
YIELDING = ("accumulate", "decay_share", "min_lr_ratio", "autocast", "matrices")


def loop_settings(settings: TorchSpec) -> MatrixSpec:
    """The loop's own, under their plain names."""
    values = dict(settings)
    found = {key: values.get(f"loop_{key}", values[key]) for key in MatrixSpec.model_fields if key in values}
    return MatrixSpec.model_construct(**found)


def check_budget(settings: TorchSpec, budget: Budget) -> None:
    if budget.epochs or budget.grad_evals or budget.iterations:
        return
    advice = "is laid over the budget, so that needs epochs, grad_evals or iterations"
    if settings.schedule in ("cosine", "linear", "wsd"):
        raise SpecError.at("optimizer.schedule", f"a {settings.schedule} schedule {advice}")
    if 0 < settings.warmup < 1:
        raise SpecError.at("optimizer.warmup", f"a share {advice}")
