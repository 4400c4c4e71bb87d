"""Submitting and managing sweeps."""

from typing import Annotated, Protocol

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from hessbench.service.jobs.parts import JobParts
from hessbench.service.sweeps import launch, records
from hessbench.service.sweeps.controller import SweepController
from hessbench.service.sweeps.extending import extend
from hessbench.service.sweeps.models import DryRun, Sweep, Sweeps
from hessbench.service.sweeps.spec import Extension, parse_sweep
from hessbench.service.web.access import Caller
from hessbench.service.web.bodies import Document, IdempotencyKey, Labels
from hessbench.service.web.openapi import body_of
from hessbench.service.web.parts import PROVIDED
from hessbench.solver.specs.base import validated

router = APIRouter(prefix="/sweeps", tags=["sweeps"])


class SweepParts(JobParts, Protocol):
    sweeps: SweepController


Ctx = Annotated[SweepParts, PROVIDED]


# A misspelt `dry_run` must not start the sweep.
class SubmitQuery(BaseModel, extra="forbid"):
    dry_run: bool = Field(default=False, description="Check the spec and count its jobs, but store nothing.")


@router.post(
    "",
    status_code=201,
    response_model=None,
    responses={
        201: {"model": Sweep},
        200: {"model": DryRun | Sweep, "description": "A dry run, or the sweep that this Idempotency-Key made earlier"},
    },
    openapi_extra=body_of("SweepSpec"),
)
def submit_sweep(
    ctx: Ctx,
    caller: Caller,
    document: Document,
    query: Annotated[SubmitQuery, Query()],
    response: Response,
    key: IdempotencyKey = None,
) -> Sweep | DryRun:
    """Start a sweep. It is stored, with its first jobs, before the answer is sent."""
    spec = parse_sweep(document)
    response.status_code = 200
    if query.dry_run:
        return launch.dry_run(spec, ctx.store, ctx.admission, ctx.settings, caller)
    sweep, is_new = launch.submit(spec, caller.own_key(key), ctx.store, ctx.admission, ctx.settings, caller)
    if is_new:
        response.status_code = 201
        ctx.dispatcher.wake()
        ctx.sweeps.wake()  # if all its jobs are reused, none will end to do that
    response.headers["Location"] = f"/api/v1/sweeps/{sweep.id}"
    return sweep


@router.get("")
def list_sweeps(ctx: Ctx, wanted: Annotated[records.SweepFilter, Query()]) -> Sweeps:
    """Sweeps, the newest first."""
    with ctx.store.read() as tx:
        return records.find(tx, wanted)


@router.get("/{sweep_id}")
def get_sweep(ctx: Ctx, sweep_id: str) -> Sweep:
    """A sweep and its progress. Its jobs are at `/jobs?sweep={id}`."""
    with ctx.store.read() as tx:
        return records.get(tx, sweep_id)


@router.patch("/{sweep_id}", openapi_extra=body_of("Labelled"))
def edit_sweep(ctx: Ctx, sweep_id: str, labels: Labels) -> Sweep:
    """Replace those of `name`, `tags` and `notes` that are given. The `spec` stays as it was submitted."""
    with ctx.store.write() as tx:
        return records.relabel(tx, sweep_id, labels)


@router.post("/{sweep_id}/extend", openapi_extra=body_of("Extension"))
def extend_sweep(ctx: Ctx, caller: Caller, sweep_id: str, document: Document, key: IdempotencyKey = None) -> Sweep:
    """Add problems, optimizers, seeds or repeats to a sweep that has succeeded. Only what is new runs."""
    extension = validated(Extension, document)
    sweep = extend(sweep_id, extension, key or None, ctx.store, ctx.admission, ctx.settings, caller)
    ctx.dispatcher.wake()
    ctx.sweeps.wake()
    return sweep


@router.post("/{sweep_id}/cancel")
def cancel_sweep(ctx: Ctx, sweep_id: str) -> Sweep:
    """Stop the search, and cancel its queued and running jobs. What has ended stays readable."""
    with ctx.store.write() as tx:
        sweep = records.cancel(tx, sweep_id)
    ctx.dispatcher.wake()
    return sweep


@router.delete("/{sweep_id}", status_code=204)
def delete_sweep(ctx: Ctx, sweep_id: str) -> None:
    """Delete a sweep that has ended, with all its jobs. Output that another sweep reuses is kept for it."""
    with ctx.store.write() as tx:
        records.delete(tx, sweep_id)
    ctx.library.collect()
