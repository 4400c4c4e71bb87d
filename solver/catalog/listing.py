"""The problems and optimizers, described for people and for forms."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from hessbench.solver.catalog.registry import OPTIMIZERS, PROBLEMS
from hessbench.solver.specs.entries import Entry


class CatalogEntry(BaseModel):
    """A problem or an optimizer, with the JSON schema and defaults of its settings."""

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    name: str
    summary: str
    json_schema: dict[str, Any] = Field(alias="schema")
    defaults: dict[str, Any]
    plugin: bool
    finite_sum_only: bool


def problem_catalog() -> list[CatalogEntry]:
    return [_describe(name, entry) for name, entry in PROBLEMS.items()]


def optimizer_catalog() -> list[CatalogEntry]:
    return [_describe(name, entry, entry.finite_sum_only) for name, entry in OPTIMIZERS.items()]


def _describe(name: str, entry: Entry, finite_sum_only: bool = False) -> CatalogEntry:
    return CatalogEntry(
        name=name,
        summary=(entry.settings.__doc__ or "").strip().partition("\n")[0],
        json_schema=entry.settings.model_json_schema(),
        defaults=entry.settings.model_construct().model_dump(mode="json"),
        plugin=entry.plugin is not None,
        finite_sum_only=finite_sum_only,
    )
