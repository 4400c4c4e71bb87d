"""What a job has produced: metrics, Hessian updates, its log and the solution."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import pyarrow as pa
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from hessbench.service.errors import Conflict
from hessbench.service.jobs.solutions import file_response, solution_response
from hessbench.service.models.fields import Count
from hessbench.service.models.jobs import Log, MetricsPage, Solution
from hessbench.service.models.page import Page
from hessbench.service.store import jobs, large_values, outputs
from hessbench.service.store.curves import Columns, Curve
from hessbench.service.store.database import Store
from hessbench.service.web.bodies import json_response
from hessbench.service.web.exports import DOWNLOADS, download
from hessbench.service.web.parts import Ctx
from hessbench.solver.hessian.reports import HessianUpdate

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])

MAX_PAGE_ROWS = 100_000
_PAGE_ROWS = 10_000
_FILE_ROWS = 65_536
_BYTES = "application/octet-stream"

Iteration = Annotated[int, Field(ge=-1, le=2**53)]


class MetricsQuery(BaseModel, extra="forbid"):
    after: Iteration | None = Field(default=None, description="Only rows past this iteration.")
    until: Iteration | None = Field(default=None, description="Only rows up to this iteration, inclusive.")
    cursor: Iteration | None = Field(default=None, description="The `next` of the page before.")
    limit: int | None = Field(
        default=None, ge=1, le=MAX_PAGE_ROWS, description="By default 10,000 rows of JSON, or all rows of a file."
    )
    max_points: int | None = Field(
        default=None,
        ge=2,
        le=MAX_PAGE_ROWS,
        description="Thin the curve to this many real rows, keeping its ends and its spikes. Replaces `limit`.",
    )
    format: Literal["json", "csv", "parquet"] = "json"


def as_rows(columns: Columns) -> list[dict[str, Any]]:
    names = list(columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def _as_table(columns: Columns) -> pa.Table:
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


@router.get("/metrics", response_model=MetricsPage, responses=DOWNLOADS)
def get_metrics(ctx: Ctx, job_id: str, query: Annotated[MetricsQuery, Query()]) -> Response:
    """The rows of the job's current attempt, readable while it runs."""
    with ctx.store.read() as tx:
        job = jobs.row_of(tx, job_id)
        curve = Curve.of(tx, job)
        start = curve.place_after(query.after if query.cursor is None else query.cursor)
        if query.until is not None:
            curve.length = max(start, curve.place_after(query.until))
        if query.max_points:
            columns = curve.thinned(start, query.max_points)
        else:
            columns = curve.rows(start, query.limit or _PAGE_ROWS)
    total, iterations = curve.length - start, columns["iteration"]
    more = len(iterations) < total
    if query.format != "json":
        rest = range(0) if query.max_points or query.limit else range(start + len(iterations), curve.length)
        return download(_tables(ctx.store, job, columns, rest), query.format, f"{job.id}-metrics")
    return json_response(
        {
            "items": as_rows(columns),
            "next": str(iterations[-1]) if more and not query.max_points else None,
            "attempt": job.attempt,
            "total": total,
            "thinned": more and bool(query.max_points),
        }
    )


def _tables(store: Store, job: Any, first: Columns, rest: range) -> Iterator[pa.Table]:
    """Each piece has a transaction of its own, so that a slow download holds no connection."""
    yield _as_table(first)
    for start in rest[::_FILE_ROWS]:
        with store.read() as tx:
            now = jobs.row_of(tx, job.id)
            if now.attempt != job.attempt or now.row_count < job.row_count:
                # The answer has begun. Breaking it off is the only way left to say that it is not whole.
                raise ConnectionAbortedError(f"job {job.id} started again during the download of its metrics")
            columns = Curve.of(tx, now).rows(start, min(_FILE_ROWS, rest.stop - start))
        yield _as_table({name: columns[name] for name in first})  # The job may have named more columns since.


@router.get("/hessian-updates", response_model=Page[HessianUpdate])
def get_hessian_updates(
    ctx: Ctx, job_id: str, cursor: Count = 0, limit: Annotated[int, Query(ge=1, le=10_000)] = 1000
) -> Response:
    """Each update of the Hessian estimate, in order, with its Newton and CG trace."""
    with ctx.store.read() as tx:
        job = jobs.row_of(tx, job_id)
        items = outputs.updates(tx, job, cursor, limit)
    return json_response({"items": items, "next": str(cursor + limit) if cursor + limit < job.update_count else None})


@router.get("/solution", response_model=Solution)
def get_solution(ctx: Ctx, job_id: str) -> Response:
    """The last iterate of a job that succeeded, and its last Hessian estimate if it kept one."""
    with ctx.store.read() as tx:
        job = jobs.row_of(tx, job_id)
        parts = large_values.solution_parts(tx, outputs.run_number(job))
    if not parts:
        raise Conflict(f"Job {job_id} has no solution: its status is {job.status}.")
    return solution_response(ctx.store, parts)


@router.get("/weights", response_class=Response, responses={200: {"content": {_BYTES: {}}}})
def get_weights(ctx: Ctx, job_id: str) -> Response:
    """The final `state_dict` of a network job that succeeded, as a file for `torch.load`."""
    with ctx.store.read() as tx:
        job = jobs.row_of(tx, job_id)
        weights = large_values.solution_parts(tx, outputs.run_number(job)).get("weights")
    if weights is None:
        why = f"{job.problem} is not a network" if job.status == "succeeded" else f"its status is {job.status}"
        raise Conflict(f"Job {job_id} has no weights: {why}.")
    return file_response(ctx.store, weights, f"{job.id}.pt")


@router.get("/log")
def get_log(ctx: Ctx, job_id: str) -> Log:
    """What the job's current attempt has printed."""
    with ctx.store.read() as tx:
        job = jobs.row_of(tx, job_id)
        return Log(attempt=job.attempt, text=outputs.printed(tx, job))
