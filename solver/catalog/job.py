"""A job: a problem, an optimizer, a budget and what to record."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, SerializeAsAny, field_validator

from hessbench.solver.catalog import registry
from hessbench.solver.specs.base import MAX_COUNT, Spec, advice, canonical_name, listed, refuse, validated
from hessbench.solver.specs.budget import Budget, Record, Resources
from hessbench.solver.specs.labels import Labelled
from hessbench.solver.specs.optimizers import OptimizerSpec
from hessbench.solver.specs.problems import DataProblemSpec, ProblemSpec, splits_of


class JobSpec(Labelled):
    """One run of one optimizer on one problem."""

    problem: SerializeAsAny[ProblemSpec]
    optimizer: SerializeAsAny[OptimizerSpec]
    budget: Budget
    record: Record = Record()
    resources: Resources = Resources()
    seed: int = Field(0, ge=0, le=MAX_COUNT)
    """Draws the samples, and a network's first weights."""

    @property
    def dataset(self) -> str | None:
        return self.problem.dataset if isinstance(self.problem, DataProblemSpec) else None

    @property
    def splits(self) -> dict[str, float | str]:
        """For each split that the problem has, its share of the rows or its data set's name."""
        return splits_of(self.problem)

    @property
    def shares(self) -> dict[str, float]:
        """The splits that take a share of the rows."""
        return {split: rows for split, rows in self.splits.items() if not isinstance(rows, str)}

    @property
    def holdout(self) -> float | str | None:
        return self.splits.get("holdout")

    @field_validator("problem", mode="before")
    @classmethod
    def _registered_problem(cls, given: Any) -> Any:
        return _registered(given, "kind", "problem", registry.PROBLEMS)

    @field_validator("optimizer", mode="before")
    @classmethod
    def _registered_optimizer(cls, given: Any) -> Any:
        return _registered(given, "name", "optimizer", registry.OPTIMIZERS)


def _registered(given: Any, key: str, noun: str, entries: registry.Registry[Any]) -> Any:
    """Validate `given` with the settings class that its `key` names."""
    if isinstance(given, Spec):
        given = given.model_dump()
    if not isinstance(given, dict):
        raise ValueError(f"should be a mapping with the key '{key}'")
    if not isinstance(given.get(key), str):
        refuse((key, f"is required, as text; choose from {listed(entries)}"))
    name = canonical_name(given[key][:200])
    if name not in entries:
        refuse((key, entries.why_missing(name) or f"unknown {noun} '{given[key][:80]}'; {advice(name, entries)}"))
    return entries[name].settings.model_validate({**given, key: name})


def parse_job(spec: Mapping[str, Any] | JobSpec) -> JobSpec:
    """Validate a job, or raise `SpecError` with every field at fault."""
    return validated(JobSpec, dict(spec) if isinstance(spec, Mapping) else spec)
