"""Submitting and managing jobs."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from hessbench.core.errors import SpecError
from hessbench.service.code.offer import NAME_KEYS
from hessbench.service.errors import Conflict
from hessbench.service.jobs.admission import pin
from hessbench.service.jobs.parts import Ctx
from hessbench.service.models.jobs import Job
from hessbench.service.models.page import Page
from hessbench.service.store import jobs, listing
from hessbench.service.web.access import Caller
from hessbench.service.web.bodies import Document, IdempotencyKey, Labels
from hessbench.service.web.openapi import body_of
from hessbench.solver.catalog.job import JobSpec, parse_job

router = APIRouter(prefix="/jobs", tags=["jobs"])


@router.post(
    "",
    status_code=201,
    responses={200: {"model": Job, "description": "The job that this Idempotency-Key made earlier"}},
    openapi_extra=body_of("JobSpec"),
)
def submit_job(ctx: Ctx, caller: Caller, document: Document, response: Response, key: IdempotencyKey = None) -> Job:
    """Queue a job. It is stored before the answer is sent."""
    offer, versions, key = ctx.code.offer(caller), [], caller.own_key(key)
    for role in NAME_KEYS:
        pinned, version = offer.pin(role, document.get(role), role)
        document = document | ({role: pinned} if role in document else {})
        versions.append(version)
    with offer.using(*versions):
        spec = parse_job(document)
        ctx.admission.provide(spec.dataset, **spec.splits)
    with offer.using(*versions), ctx.store.write() as tx:
        job = jobs.with_key(tx, key) if key else None
        if job is None:
            draft = ctx.admission.admit(spec, pin(tx, spec.dataset, **spec.splits))
            jobs.check_room(tx, 1, ctx.settings.max_queued_jobs)
            job = jobs.get(tx, jobs.create(tx, [replace(draft, idempotency_key=key, owner=caller.name)])[0])
        elif _is_same(job.spec, spec):
            response.status_code = 200
        else:
            raise Conflict(f"This Idempotency-Key was used for job {job.id}, which has another spec.")
    ctx.dispatcher.wake()
    response.headers["Location"] = f"/api/v1/jobs/{job.id}"
    return job


@router.get("")
def list_jobs(ctx: Ctx, wanted: Annotated[listing.JobFilter, Query()]) -> Page[Job]:
    """Jobs, by default the newest first."""
    with ctx.store.read() as tx:
        return listing.find(tx, wanted)


@router.get("/{job_id}")
def get_job(ctx: Ctx, job_id: str) -> Job:
    with ctx.store.read() as tx:
        return jobs.get(tx, job_id)


@router.patch("/{job_id}", openapi_extra=body_of("Labelled"))
def edit_job(ctx: Ctx, job_id: str, labels: Labels) -> Job:
    """Replace those of `name`, `tags` and `notes` that are given. The `spec` stays as it was submitted."""
    with ctx.store.write() as tx:
        return jobs.relabel(tx, job_id, labels)


@router.delete("/{job_id}", status_code=204)
def delete_job(ctx: Ctx, job_id: str) -> None:
    """Delete a job that has ended, with its output. A sweep's jobs go only with the sweep."""
    with ctx.store.write() as tx:
        jobs.delete(tx, job_id)
    ctx.library.collect()


@router.post("/{job_id}/cancel")
def cancel_job(ctx: Ctx, job_id: str) -> Job:
    """Stop a queued or running job. The rows that it has stored stay readable."""
    with ctx.store.write() as tx:
        job = jobs.cancel(tx, job_id)
    _spread(ctx, job)
    return job


@router.post("/{job_id}/retry")
def retry_job(ctx: Ctx, job_id: str) -> Job:
    """Queue a failed or cancelled job again, on the same data. It starts from the beginning."""
    with ctx.store.write() as tx:
        job = jobs.retry(tx, job_id)
        jobs.check_room(tx, 0, ctx.settings.max_queued_jobs)
    _spread(ctx, job)
    return job


def _spread(ctx: Ctx, job: Job) -> None:
    ctx.dispatcher.wake()
    ctx.changes.announce([job.id])


def _is_same(stored: dict[str, Any], spec: JobSpec) -> bool:
    """A stored spec lacks the settings that later releases have added."""
    try:
        return parse_job(stored) == spec
    except SpecError:
        return False
