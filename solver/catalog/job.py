"""A job: a problem, an optimizer, a budget and what to record."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, SerializeAsAny, ValidationError, field_validator

from hessbench.core.errors import SpecError
from hessbench.solver.catalog import registry
from hessbench.solver.specs.base import MAX_COUNT, Spec, advice, canonical_name, faults_of, refuse
from hessbench.solver.specs.budget import Budget, Record
from hessbench.solver.specs.optimizers import OptimizerSpec
from hessbench.solver.specs.problems import DataProblemSpec, ProblemSpec


class JobSpec(Spec):
    """One run of one optimizer on one problem."""

    name: str | None = Field(None, max_length=200)
    """A label for people."""
    problem: SerializeAsAny[ProblemSpec]
    optimizer: SerializeAsAny[OptimizerSpec]
    budget: Budget
    record: Record = Record()
    seed: int = Field(0, ge=0, le=MAX_COUNT)
    """Draws the samples."""

    @property
    def dataset(self) -> str | None:
        return self.problem.dataset if isinstance(self.problem, DataProblemSpec) else None

    @field_validator("problem", mode="before")
    @classmethod
    def _registered_problem(cls, given: Any) -> Any:
        return _registered(given, "kind", "problem", registry.PROBLEMS)

    @field_validator("optimizer", mode="before")
    @classmethod
    def _registered_optimizer(cls, given: Any) -> Any:
        return _registered(given, "name", "optimizer", registry.OPTIMIZERS)


def _registered(given: Any, key: str, noun: str, entries: Mapping[str, Any]) -> Any:
    """Validate `given` with the settings class that its `key` names."""
    if isinstance(given, Spec):
        given = given.model_dump()
    if not isinstance(given, dict):
        raise ValueError(f"should be a mapping with the key '{key}'")
    if not isinstance(given.get(key), str):
        refuse((key, f"is required, as text; choose from {', '.join(entries)}"))
    name = canonical_name(given[key][:200])
    if name not in entries:
        refuse((key, f"unknown {noun} '{given[key][:80]}'; {advice(name, entries)}"))
    return entries[name].settings.model_validate({**given, key: name})


def parse_job(spec: Mapping[str, Any] | JobSpec) -> JobSpec:
    """Validate a job, or raise `SpecError` with every field at fault."""
    try:
        return JobSpec.model_validate(dict(spec) if isinstance(spec, Mapping) else spec)
    except ValidationError as error:
        raise SpecError(faults_of(error)) from None
