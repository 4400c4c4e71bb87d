"""A torch optimizer's settings: those of the training loop, and those of its constructor."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, create_model
from pydantic.fields import FieldInfo

from hessbench.core.errors import SpecError
from hessbench.networks.optimizers.usage import Matrices, Usage
from hessbench.solver.specs.budget import Budget
from hessbench.solver.specs.optimizers import BatchSize, OptimizerSpec, searched

REQUIRED: Any = ...
UNWRITABLE: Any = object()  # a default that a spec cannot hold, such as a dtype

# These would break the loop's own rules.
_NOT_OFFERED = ("maximize", "differentiable", "capturable")
_NEVER_NEGATIVE = ("lr", "weight_decay", "momentum", "eps")
_BY_WORD = {"bool": bool, "float": float, "int": int, "str": str}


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
_YIELDING = ("accumulate", "decay_share", "min_lr_ratio", "autocast", "matrices")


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


class Argument(NamedTuple):
    """Of a constructor, after the parameters."""

    name: str
    default: Any
    annotation: str = ""


@dataclass(frozen=True)
class Recipe:
    """How to make an optimizer from its settings."""

    constructor: Callable[[], Any]  # gives the class
    usage: Usage = field(default_factory=Usage)
    given: Mapping[str, Any] = field(default_factory=dict)  # at its registration

    def settings(self, name: str, title: str, arguments: Iterable[Argument], docstring: str) -> type[TorchSpec]:
        """An argument whose name the loop's settings have taken becomes own_NAME."""
        loops = self._loop_fields()
        known = {argument.name: argument for argument in arguments if argument.name not in _NOT_OFFERED}
        for key, value in self.given.items():
            known[key] = known.get(key, Argument(key, None))._replace(default=value)
        fields: dict[str, Any] = {key: loops[key] for key in loops if key not in TorchSpec.model_fields}
        fields["name"] = str, name
        descriptions = _descriptions(docstring)
        for key, argument in known.items():
            if declared := _field(argument, descriptions.get(key)):
                is_taken = key in loops or hasattr(TorchSpec, key) or key.startswith(("_", "model_"))
                if key in loops and key in _YIELDING:
                    fields[f"loop_{key}"], is_taken = loops[key], False
                fields[f"own_{key}" if is_taken else key] = declared
        # Looking for docstrings in a source that does not exist would take most of the time.
        options = {"use_attribute_docstrings": False}
        summary = f"{title}, from {name.partition('.')[0]}."
        return create_model(title, __base__=TorchSpec, __doc__=summary, __cls_kwargs__=options, **fields)

    def keywords(self, settings: TorchSpec) -> dict[str, Any]:
        """For the constructor. What is at the constructor's own default is left to it."""
        keywords = dict(self.given)
        fields = type(settings).model_fields
        loops = {f"loop_{key}" if f"loop_{key}" in fields else key for key in self._loop_fields()}
        for name, declared in fields.items():
            value, own = getattr(settings, name), name.removeprefix("own_")
            if name not in loops and (own in self.given or value != declared.default):
                keywords[own] = tuple(value) if isinstance(value, list) else value
        return keywords

    def _loop_fields(self) -> dict[str, tuple[Any, FieldInfo]]:
        fields = {key: copy(declared) for key, declared in MatrixSpec.model_fields.items()}
        fields["matrices"] = Field(self.usage.matrices, description=fields["matrices"].description)
        loops = {key: (MatrixSpec.model_fields[key].annotation, declared) for key, declared in fields.items()}
        if self.usage.takes != "matrices":
            del loops["other_lr"]
        if not self.usage.singles_out_matrices:
            del loops["matrices"]
        return loops


def _field(argument: Argument, description: str | None) -> tuple[Any, Any] | None:
    """None for an argument that no spec could give."""
    name, default, annotation = argument
    declared = default if isinstance(default, FieldInfo) else None
    default = declared.default if declared else default
    if isinstance(default, float) and not math.isfinite(default):
        default, annotation = None, "float"
    if (kind := _type(default, annotation)) is None:
        return None
    if kind is float and name in _NEVER_NEGATIVE:
        kind = Annotated[float, Field(ge=0)]
    if default is None or "None" in annotation.partition("[")[0] + annotation.rpartition("]")[2]:
        kind = kind | None
    return kind, declared or Field(list(default) if isinstance(default, tuple) else default, description=description)


def _type(default: Any, annotation: str) -> Any:
    if isinstance(default, tuple | list):
        if not all(item is None or type(item) in (int, float) for item in default):
            return None
        number = int if default and all(type(item) is int for item in default) and "float" not in annotation else float
        return list[number | None] if None in default else list[number]  # type: ignore[valid-type]
    if choices := re.match(r"(?:\w+[.\[])*Literal\[([^]]*)\]", annotation):
        return Literal[tuple(re.findall(r"['\"]([^'\"]*)['\"]", choices[1]))] if "'" in choices[1] else int
    words = re.findall(r"\w+", re.split(r"Callable|[Dd]ict|[Ss]et|[Tt]uple|[Ll]ist", annotation)[0])
    named = next((kind for word, kind in _BY_WORD.items() if word in words), None)
    if default is None or default is REQUIRED:
        return named or (None if annotation else bool | int | float | str)
    if type(default) is int and named is not int:
        return float if named else int | float  # as in momentum=0
    return type(default) if type(default) in _BY_WORD.values() else None


def _descriptions(docstring: str) -> dict[str, str]:
    """The first sentence on each argument, in Google's or Sphinx's style."""
    found = {}
    for _, name, text in re.findall(r"^( *)(?::param )?(\w+)(?: \(.*?\))?: (.*(?:\n\1 +\S.*)*)", docstring, re.M):
        sentence = re.split(r"\.? ?\([Dd]efault|\. ", " ".join(text.split()))[0].rstrip(".")
        found[name] = f"{sentence[:1].upper()}{sentence[1:200]}."
    return found
