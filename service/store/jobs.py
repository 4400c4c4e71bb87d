"""Making, reading, cancelling and deleting jobs."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.errors import Conflict, NotFound, TooMany
from hessbench.service.models.jobs import ACTIVE, DataPin, Job, SplitPin
from hessbench.service.store import capacity, outputs, sources
from hessbench.service.store.database import batched
from hessbench.service.store.labels import label_columns, tags_of
from hessbench.service.store.sources import NewSource
from hessbench.service.store.tables import jobs, now
from hessbench.service.store.waiting import why_waiting
from hessbench.solver.running.summary import JobResult, Measures
from hessbench.workers.messages import Needs

MEASURES = tuple(Measures.model_fields)
_RESULT = tuple(name for name in JobResult.model_fields if name in jobs.c)
_OUTPUT = (*_RESULT, "details", "provenance", "metric_names", "activity", "node", "started_at", "finished_at")

# The columns of a job that waits and has no output.
WAITING = {"status": "queued", "row_count": 0, "update_count": 0, "received": 0} | dict.fromkeys(_OUTPUT)

MOST_MEMORY = 2**62  # that its column can hold

_BY_ID = sa.select(jobs).where(jobs.c.id == sa.bindparam("id"))


@dataclass(frozen=True)
class NewJob:
    """A spec that passed admission, with its data pinned."""

    spec: dict[str, Any]
    data: DataPin | None
    memory: int
    code_version: str
    reuse_key: str | None
    trial: int | None = None
    idempotency_key: str | None = None
    owner: str | None = None
    split_data: Mapping[str, SplitPin] = field(default_factory=dict)
    problem_source: NewSource | None = None
    optimizer_source: NewSource | None = None


def create(tx: Connection, drafts: Sequence[NewJob], sweep_id: str | None = None, reuse: bool = False) -> list[str]:
    """Queue the jobs, and return their ids in order. With `reuse`, one that was already run is born finished."""
    ids = []
    sources.keep(
        tx, (source for draft in drafts for source in (draft.problem_source, draft.optimizer_source) if source)
    )
    for batch in batched(drafts):
        finished = _reusable(tx, batch) if reuse else {}
        rows = [_columns(draft, sweep_id) | finished.get(draft.reuse_key, {}) for draft in batch]
        tx.execute(jobs.insert(), rows)
        ids += [row["id"] for row in rows]
    return ids


def _columns(draft: NewJob, sweep_id: str | None) -> dict[str, Any]:
    return WAITING | {
        # The letter keeps spreadsheets from reading an id as a number.
        "id": "j" + secrets.token_hex(8)[:15],
        **label_columns({name: draft.spec.get(name) for name in ("name", "tags", "notes")}),
        "spec": draft.spec,
        "problem": draft.spec["problem"]["kind"],
        "optimizer": draft.spec["optimizer"]["name"],
        "owner": draft.owner,
        "dataset": draft.data and draft.data.name,
        "data_sha256": draft.data and draft.data.sha256,
        "data_fingerprint": draft.data and draft.data.fingerprint,
        "split_data": {split: pin.model_dump() for split, pin in draft.split_data.items()} or None,
        "problem_source": draft.problem_source and draft.problem_source.source.version,
        "optimizer_source": draft.optimizer_source and draft.optimizer_source.source.version,
        "memory": min(draft.memory, MOST_MEMORY),
        "sweep_id": sweep_id,
        "lane": sweep_id or "",
        "trial": draft.trial,
        "idempotency_key": draft.idempotency_key,
        "code_version": draft.code_version,
        "reuse_key": draft.reuse_key,
        "reused_from": None,
        "source_run": None,
        "attempt": 0,
        "losses": 0,
        "created_at": now(),
    }


def _reusable(tx: Connection, drafts: Sequence[NewJob]) -> dict[str | None, dict[str, Any]]:
    """By reuse key, the columns that a new job takes over from the oldest one that succeeded."""
    keys = {draft.reuse_key for draft in drafts if draft.reuse_key}
    oldest = (
        sa.select(sa.func.min(jobs.c.number))
        .where(jobs.c.reuse_key.in_(keys), jobs.c.outcome.is_not(None))
        .group_by(jobs.c.reuse_key)
    )
    return {
        source.reuse_key: {name: source._mapping[name] for name in WAITING}
        | {
            "reused_from": source.reused_from or source.id,
            "source_run": outputs.run_number(source),
            # Pruning is a sweep's verdict on a run that spent its budget, not a property of the run.
            "outcome": "budget" if source.outcome == "pruned" else source.outcome,
            "started_at": now(),
            "finished_at": now(),
        }
        for source in tx.execute(sa.select(jobs).where(jobs.c.number.in_(oldest)))
    }


def check_room(tx: Connection, more: int, limit: int) -> None:
    waiting = queue_depth(tx)
    if waiting + more > limit:
        raise TooMany(
            f"The queue holds {waiting:,} jobs, and {more:,} more would pass its limit of {limit:,} "
            "(HESSBENCH_MAX_QUEUED_JOBS). Try again when some have run."
        )


def queue_depth(tx: Connection) -> int:
    return tx.execute(sa.select(sa.func.count()).where(jobs.c.status == "queued")).scalar_one()


def count_by_status(tx: Connection) -> dict[str, int]:
    return {row[0]: row[1] for row in tx.execute(sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status))}


def row_of(tx: Connection, job_id: str) -> Any:
    row = tx.execute(_BY_ID, {"id": job_id}).first() if job_id.isalnum() else None
    if row is None:
        raise NotFound(f"There is no job {job_id!r}.")
    return row


def get(tx: Connection, job_id: str) -> Job:
    return to_jobs(tx, [row_of(tx, job_id)])[0]


def with_key(tx: Connection, idempotency_key: str) -> Job | None:
    row = tx.execute(sa.select(jobs).where(jobs.c.idempotency_key == idempotency_key)).first()
    return None if row is None else to_jobs(tx, [row])[0]


def needs_of(job: Any) -> Needs:
    resources = job.spec.get("resources", {})
    return Needs(resources.get("threads", 1), job.memory, resources.get("gpus", 0))


def code_of(job: Any) -> str:
    """Names what a node must be able to import for the job."""
    return f"{job.spec['optimizer']['name']} on {job.spec['problem']['kind']}, {job.code_version}"


def to_jobs(tx: Connection, rows: Sequence[Any]) -> list[Job]:
    """Those that are queued say why."""
    waiting = {row.id: (needs_of(row), code_of(row)) for row in rows if row.status == "queued"}
    if not waiting:
        return [to_job(row) for row in rows]
    seen = capacity.latest(tx)
    reasons = {kind: why_waiting(*kind, seen) for kind in set(waiting.values())}
    return [to_job(row, reasons[waiting[row.id]] if row.id in waiting else None) for row in rows]


def to_job(row: Any, waiting: str | None = None) -> Job:
    fields = row._asdict()
    latest = None if row.iterations is None else {name: fields[name] for name in MEASURES}
    pin = {"name": row.dataset, "sha256": row.data_sha256, "fingerprint": row.data_fingerprint}
    fields.update(
        latest=latest,
        waiting=waiting,
        result={name: fields[name] for name in _RESULT} | (row.details or {}) if row.outcome else None,
        progress=1.0 if row.outcome else _progress(row.spec["budget"], latest),
        rows=row.row_count,
        tags=tags_of(row),
        activity=row.activity if row.status == "running" else None,
        code={"problem": row.problem_source, "optimizer": row.optimizer_source},
        dataset=pin if row.data_fingerprint else None,
        split_data=row.split_data or {},
        provenance=row.provenance and row.provenance | {"data_sha256": row.data_sha256},
    )
    return Job.model_validate(fields)


def result_columns(summary: dict[str, Any]) -> dict[str, Any]:
    result = JobResult.model_validate(summary)
    details = result.model_dump(mode="json", exclude=set(_RESULT), exclude_defaults=True)
    return result.model_dump(include=set(_RESULT)) | {"details": details or None}


def _progress(budget: dict[str, Any], latest: dict[str, Any] | None) -> float | None:
    if latest is None:
        return 0.0
    spent = latest | {"seconds": latest["solver_seconds"]}
    kinds = ("epochs", "grad_evals", "iterations", "seconds")
    return max((min(1.0, (spent[kind] or 0) / budget[kind]) for kind in kinds if budget.get(kind)), default=None)


def relabel(tx: Connection, job_id: str, labels: dict[str, Any]) -> Job:
    if labels:
        tx.execute(jobs.update().where(jobs.c.number == row_of(tx, job_id).number).values(label_columns(labels)))
    return get(tx, job_id)


def cancel(tx: Connection, job_id: str) -> Job:
    """The dispatcher stops the task when it sees the status. Cancelling twice is harmless."""
    _cancel(tx, jobs.c.number == row_of(tx, job_id).number)
    job = get(tx, job_id)
    if job.status != "cancelled":
        raise Conflict(f"Job {job_id} has already {job.status}.")
    return job


def cancel_sweep(tx: Connection, sweep_id: str) -> None:
    _cancel(tx, jobs.c.sweep_id == sweep_id)


def _cancel(tx: Connection, chosen: sa.ColumnElement[bool]) -> None:
    active = chosen & jobs.c.status.in_(ACTIVE)
    begun = tx.scalars(sa.select(jobs.c.number).where(active, jobs.c.received > 0)).all()
    tx.execute(jobs.update().where(active).values(status="cancelled", finished_at=now()))
    for runs in batched(begun):
        outputs.abandon(tx, runs)


def retry(tx: Connection, job_id: str) -> Job:
    row = row_of(tx, job_id)
    if row.status not in ("failed", "cancelled"):
        raise Conflict(f"Only a failed or cancelled job can be retried; the status of {job_id} is {row.status}.")
    if row.imported_at:
        raise Conflict(f"Job {job_id} was imported, and nothing of a bundle runs here. `hessbench rerun` runs one.")
    outputs.delete(tx, [row.number])
    afresh = WAITING | {"losses": 0, "interruptions": 0, "error": None, "blame": None}
    tx.execute(jobs.update().where(jobs.c.number == row.number).values(afresh))
    return get(tx, job_id)


def mark_pruned(tx: Connection, job_ids: Sequence[str]) -> None:
    """Relabel jobs that spent their budget. Any other outcome stays."""
    for batch in batched(job_ids):
        tx.execute(jobs.update().where(jobs.c.id.in_(batch), jobs.c.outcome == "budget").values(outcome="pruned"))


def delete(tx: Connection, job_id: str) -> None:
    row = row_of(tx, job_id)
    if row.sweep_id:
        raise Conflict(f"Job {job_id} counts in the statistics of sweep {row.sweep_id}. Delete the sweep instead.")
    if row.status in ACTIVE:
        raise Conflict(f"Job {job_id} is {row.status}. Cancel it first.")
    _delete(tx, jobs.c.number == row.number)


def delete_sweep(tx: Connection, sweep_id: str) -> None:
    _delete(tx, jobs.c.sweep_id == sweep_id)


def _delete(tx: Connection, chosen: sa.ColumnElement[bool]) -> None:
    """Delete jobs, and the output that no other job reads."""
    gone = tx.execute(sa.select(jobs.c.number, jobs.c.source_run).where(chosen)).all()
    tx.execute(jobs.delete().where(chosen))  # SQLite has RETURNING only from 3.35 on.
    for runs in batched(sorted({outputs.run_number(row) for row in gone})):
        kept = set(tx.scalars(sa.select(jobs.c.number).where(jobs.c.number.in_(runs))))
        kept.update(tx.scalars(sa.select(jobs.c.source_run).where(jobs.c.source_run.in_(runs))))
        outputs.delete(tx, [run for run in runs if run not in kept])
    sources.drop_unused(tx)
