"""How an optimizer's settings are declared, checked, and given to its constructor."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field, create_model
from pydantic.fields import FieldInfo

from hessbench.core.errors import SpecError
from hessbench.networks.optimizers.arguments import Argument, field_of
from hessbench.networks.optimizers.settings import YIELDING, MatrixSpec, TorchSpec, check_budget
from hessbench.networks.optimizers.usage import Usage
from hessbench.solver.specs.budget import Budget
from hessbench.solver.specs.optimizers import searched

# These would break the loop's own rules.
NOT_OFFERED = ("maximize", "differentiable", "capturable")


@dataclass(frozen=True)
class Recipe:
    usage: Usage = field(default_factory=Usage)
    given: Mapping[str, Any] = field(default_factory=dict)
    """Arguments of the constructor, in place of its own defaults."""
    ignores: tuple[str, ...] = ()
    """Of `lr`, `schedule`, `warmup` and `group lr`, those that it does not follow, `unless` it has these settings."""
    unless: Mapping[str, Any] = field(default_factory=dict)
    notes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Sentences for the result, each with the settings under which it holds."""
    place: str = ""
    """The `module:name` of its class, if that has been read and is in the table. Any other is watched as it runs."""

    @property
    def singles_out_matrices(self) -> bool:
        return self.usage.takes in ("matrices", "marked groups") or bool(self.usage.matrix_settings)

    def settings(
        self, name: str, title: str, arguments: Iterable[Argument], descriptions: Mapping[str, str]
    ) -> type[TorchSpec]:
        """An argument whose name the loop's settings have taken becomes own_NAME."""
        loops = self._loop_fields()
        known = {argument.name: argument for argument in arguments if argument.name not in NOT_OFFERED}
        for key, value in self.usage.matrix_settings.items():
            known[key] = Argument(key, value, type(getattr(value, "default", value)).__name__)
        for key, value in self.given.items():
            known[key] = known.get(key, Argument(key, None))._replace(default=value)
        if "lr" in known and "lr" in self.ignored({key: each.default for key, each in known.items()}):
            rate = known["lr"].default
            known["lr"] = known["lr"]._replace(default=searched(getattr(rate, "default", rate)))  # not to be tuned
        fields: dict[str, Any] = {key: loops[key] for key in loops if key not in TorchSpec.model_fields}
        fields["name"] = str, name
        for key, argument in known.items():
            if declared := field_of(argument, descriptions.get(key)):
                is_taken = key in loops or hasattr(TorchSpec, key) or key.startswith(("_", "model_"))
                if key in loops and key in YIELDING:
                    fields[f"loop_{key}"], is_taken = loops[key], False
                fields[f"own_{key}" if is_taken else key] = declared
        # Looking for docstrings in a source that does not exist would take most of the time.
        options = {"use_attribute_docstrings": False}
        summary = f"{title}, from {name.partition('.')[0] if '.' in name else 'hessbench'}."
        return create_model(title, __base__=TorchSpec, __doc__=summary, __cls_kwargs__=options, **fields)

    def _loop_fields(self) -> dict[str, tuple[Any, FieldInfo]]:
        loops: dict[str, Any] = {
            key: (declared.annotation, copy(declared)) for key, declared in MatrixSpec.model_fields.items()
        }
        kind, declared = loops.pop("matrices")
        if self.singles_out_matrices:
            loops["matrices"] = kind, Field(self.usage.matrices, description=declared.description)
        if self.usage.takes != "matrices":
            del loops["other_lr"]
        return loops

    def keywords(self, settings: TorchSpec) -> dict[str, Any]:
        """For the constructor and the matrices' group. What is at the constructor's own default is left to it."""
        keywords, fields = {**self.usage.matrix_settings, **self.given}, type(settings).model_fields
        loops = {f"loop_{key}" if f"loop_{key}" in fields else key for key in self._loop_fields()}
        for name, declared in fields.items():
            value, own = getattr(settings, name), name.removeprefix("own_")
            if name not in loops and (own in keywords or value != declared.default):
                keywords[own] = tuple(value) if isinstance(value, list) else value
        return keywords

    def ignored(self, values: Mapping[str, Any]) -> tuple[str, ...]:
        return () if self.unless and _holds(self.unless, values) else self.ignores

    def notes_on(self, settings: TorchSpec) -> list[str]:
        return [sentence for sentence, condition in self.notes.items() if _holds(condition, dict(settings))]

    def check(self, settings: TorchSpec, budget: Budget) -> None:
        check_budget(settings, budget)
        ignored, lr = self.ignored(dict(settings)), type(settings).model_fields.get("lr")
        changed = {
            "lr": "lr" in ignored and lr and ("lr" in self.given or dict(settings)["lr"] != lr.default),
            "schedule": "schedule" in ignored and settings.schedule != "fixed",
            "warmup": "warmup" in ignored and settings.warmup,
        }
        if key := next((key for key, is_changed in changed.items() if is_changed), None):
            remedy = "".join(f", unless {name} is {str(value).lower()}" for name, value in self.unless.items())
            raise SpecError.at(f"optimizer.{key}", f"{settings.name} sets its own rate and would ignore {key}{remedy}")


def _holds(condition: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
    return all(values.get(key) == value for key, value in condition.items())
