"""The rows of the store that a bundle carries."""

from functools import cache
from typing import Annotated, Any

import sqlalchemy as sa
from pydantic import BaseModel, Field, create_model

from hessbench.service.store.tables import UtcTime, jobs
from hessbench.service.sweeps.tables import sweep_pairings, sweep_runs, sweep_trials, sweeps

SEARCH_TABLES = (sweep_pairings, sweep_trials, sweep_runs)

# What means something only in the store that has the row. Without its reuse key, an imported result stands in for no
# run: nobody here has seen it computed.
_LOCAL = {
    sweeps: ("number", "idempotency_key", "owner", "imported_at"),
    jobs: ("number", "idempotency_key", "owner", "imported_at", "sweep_id", "lane", "reuse_key", "source_run", "node"),
}


def carried(table: sa.Table) -> list[sa.Column[Any]]:
    return [column for column in table.c if column.name not in _LOCAL.get(table, ("sweep_id",))]


def checked(table: sa.Table, row: Any) -> dict[str, Any]:
    """A bundle's row as the table's columns. One that a later release has added takes its default, or null."""
    return dict(_model(table).model_validate(row))


@cache
def _model(table: sa.Table) -> type[BaseModel]:
    fields: dict[str, Any] = {}
    for column in carried(table):
        default = getattr(column.server_default, "arg", None if column.nullable else ...)
        kind = _kind(column.type)
        fields[column.name] = (kind | None if column.nullable else kind, Field(default, validate_default=True))
    return create_model(table.name, **fields)


def _kind(kind: sa.types.TypeEngine[Any]) -> Any:
    if isinstance(kind, UtcTime):
        return kind.impl_instance.python_type
    if isinstance(kind, sa.JSON | sa.TypeDecorator):
        return dict[str, Any] | list[Any]
    if isinstance(kind, sa.Integer):
        bits = 63 if isinstance(kind, sa.BigInteger) else 31
        return Annotated[int, Field(ge=0, lt=2**bits)]
    return Annotated[str, Field(pattern=r"^[^\x00]*$")] if isinstance(kind, sa.String) else kind.python_type
