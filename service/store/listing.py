"""Filtering, sorting and paging jobs."""

import base64
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import Field, TypeAdapter
from pydantic_core import to_json
from sqlalchemy import Connection

from hessbench.core.errors import SpecError
from hessbench.service.models.fields import Count, PlainText
from hessbench.service.models.jobs import Job, Status
from hessbench.service.models.page import Page
from hessbench.service.store.jobs import to_jobs
from hessbench.service.store.labels import LabelFilter
from hessbench.service.store.tables import jobs

# fmt: off
Sort = Literal[
    "created_at", "-created_at", "finished_at", "-finished_at", "name", "-name", "status", "-status",
    "optimizer", "-optimizer", "gap", "-gap", "objective", "-objective", "grad_evals", "-grad_evals",
    "solver_seconds", "-solver_seconds",
]
# fmt: on

_TYPES = {"created_at": Count, "finished_at": datetime, "grad_evals": Count} | dict.fromkeys(
    ("name", "status", "optimizer"), PlainText
)


class JobFilter(LabelFilter, extra="forbid"):
    status: list[Status] = Field(default=[], description="May be repeated.")
    outcome: Literal["budget", "target", "diverged", "pruned"] | None = None
    sweep: PlainText | None = None
    in_sweep: bool | None = Field(default=None, description="Only sweeps' jobs, or only single ones.")
    trial: int | None = Field(default=None, ge=0, lt=2**31)
    optimizer: PlainText | None = None
    problem: PlainText | None = Field(default=None, description="The problem's kind.")
    dataset: PlainText | None = None
    sort: Sort = Field(default="-created_at", description="A minus reverses the order. Nulls come last.")
    cursor: str | None = None
    limit: int = Field(default=100, ge=1, le=1000)


def find(tx: Connection, wanted: JobFilter) -> Page[Job]:
    """A page. The cursor holds the last job's sort key, so jobs made or deleted meanwhile shift nothing."""
    field = wanted.sort.lstrip("-")
    column = jobs.c.number if field == "created_at" else jobs.c[field]
    descending = wanted.sort.startswith("-")
    order = [jobs.c.number.desc() if descending else jobs.c.number.asc()]
    if column is not jobs.c.number:
        order.insert(0, (column.desc() if descending else column.asc()).nulls_last())
    query = sa.select(jobs).where(*_conditions(wanted)).order_by(*order).limit(wanted.limit + 1)
    if wanted.cursor:
        query = query.where(_past(column, descending, *_decode(wanted.cursor, field)))
    rows = tx.execute(query).all()
    cursor = None
    if len(rows) > wanted.limit:
        last = rows[wanted.limit - 1]
        cursor = base64.urlsafe_b64encode(to_json([last._mapping[column], last.number])).decode().rstrip("=")
    return Page[Job](items=to_jobs(tx, rows[: wanted.limit]), next=cursor)


def _conditions(wanted: JobFilter) -> list[sa.ColumnElement[bool]]:
    exact = {"sweep_id": wanted.sweep} | wanted.model_dump(
        include={"outcome", "trial", "optimizer", "problem", "dataset"}
    )
    conditions = [jobs.c[name] == value for name, value in exact.items() if value is not None]
    if wanted.in_sweep is not None:
        conditions.append(jobs.c.sweep_id.is_not(None) if wanted.in_sweep else jobs.c.sweep_id.is_(None))
    if wanted.status:
        conditions.append(jobs.c.status.in_(wanted.status))
    return conditions + wanted.conditions(jobs)


def _past(column: sa.Column[Any], descending: bool, value: Any, number: int) -> sa.ColumnElement[bool]:
    later = jobs.c.number < number if descending else jobs.c.number > number
    if column is jobs.c.number:
        return later
    if value is None:
        return column.is_(None) & later
    return sa.or_(column < value if descending else column > value, (column == value) & later, column.is_(None))


def _decode(cursor: str, field: str) -> tuple[Any, int]:
    kind: Any = _TYPES.get(field, float)
    try:
        return TypeAdapter(tuple[kind | None, Count]).validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise SpecError.at("cursor", "pass the `next` of an earlier page with the same `sort`") from None
