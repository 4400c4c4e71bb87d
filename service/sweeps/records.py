"""Sweeps in the store: making, reading, listing, ending and deleting them."""

import secrets
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from pydantic import Field
from sqlalchemy import Connection

from hessbench.service.errors import Conflict, NotFound
from hessbench.service.models.fields import storable
from hessbench.service.models.jobs import ACTIVE, Status
from hessbench.service.store import jobs as job_store
from hessbench.service.store.labels import LabelFilter, label_columns, tags_of
from hessbench.service.store.tables import jobs, now
from hessbench.service.sweeps.models import Counts, Sweep, Sweeps
from hessbench.service.sweeps.plan import Pairing, Plan
from hessbench.service.sweeps.runs import missing_notes
from hessbench.service.sweeps.tables import sweep_pairings, sweep_runs, sweep_trials, sweeps


class SweepFilter(LabelFilter):
    status: list[Status] = Field(default=[], description="May be repeated.")
    cursor: str | None = Field(default=None, pattern=r"^[0-9]{1,15}$")
    limit: int = Field(default=100, ge=1, le=1000)


def create(tx: Connection, plan: Plan, idempotency_key: str | None, owner: str | None) -> str:
    # The letter keeps spreadsheets from reading an id as a number.
    sweep_id = "s" + secrets.token_hex(8)[:15]
    tx.execute(
        sweeps.insert().values(
            id=sweep_id,
            **label_columns(dict(plan.spec)),
            status="queued",
            idempotency_key=idempotency_key,
            owner=owner,
            created_at=now(),
            plan=plan.model_dump(mode="json"),
        )
    )
    _add_searches(tx, sweep_id, plan.pairings)
    return sweep_id


def reopen(tx: Connection, sweep_id: str, plan: Plan, new: Sequence[Pairing]) -> None:
    values = {"status": "running", "finished_at": None, "plan": plan.model_dump(mode="json")}
    tx.execute(sweeps.update().where(sweeps.c.id == sweep_id).values(values))
    _add_searches(tx, sweep_id, new)


def _add_searches(tx: Connection, sweep_id: str, pairings: Sequence[Pairing]) -> None:
    if numbers := [{"pairing": pairing.number} for pairing in pairings]:
        tx.execute(sweep_pairings.insert().values(sweep_id=sweep_id, steps=0, done=False), numbers)


def relabel(tx: Connection, sweep_id: str, labels: dict[str, Any]) -> Sweep:
    """Its jobs bear its name, unless one was given a name of its own."""
    row = row_of(tx, sweep_id)
    if labels:
        tx.execute(sweeps.update().where(sweeps.c.id == sweep_id).values(label_columns(labels)))
    if "name" in labels:
        namesakes = (jobs.c.sweep_id == sweep_id, jobs.c.name.is_not_distinct_from(row.name))
        tx.execute(jobs.update().where(*namesakes).values(name=labels["name"]))
    return get(tx, sweep_id)


def name_and_owner(tx: Connection, sweep_id: str) -> tuple[str | None, str | None]:
    name, owner = tx.execute(sa.select(sweeps.c.name, sweeps.c.owner).where(sweeps.c.id == sweep_id)).one()
    return name, owner


def row_of(tx: Connection, sweep_id: str) -> Any:
    row = tx.execute(sa.select(sweeps).where(sweeps.c.id == sweep_id)).first() if sweep_id.isalnum() else None
    if row is None:
        raise NotFound(f"There is no sweep {sweep_id!r}.")
    return row


def plan_of(tx: Connection, sweep_id: str) -> Plan:
    return Plan.model_validate(row_of(tx, sweep_id).plan)


def get(tx: Connection, sweep_id: str) -> Sweep:
    return _to_sweeps(tx, [row_of(tx, sweep_id)])[0]


def with_key(tx: Connection, idempotency_key: str) -> Sweep | None:
    rows = tx.execute(sa.select(sweeps).where(sweeps.c.idempotency_key == idempotency_key)).all()
    return _to_sweeps(tx, rows)[0] if rows else None


def find(tx: Connection, wanted: SweepFilter) -> Sweeps:
    query = sa.select(sweeps).where(*wanted.conditions(sweeps)).order_by(sweeps.c.number.desc()).limit(wanted.limit + 1)
    if wanted.status:
        query = query.where(sweeps.c.status.in_(wanted.status))
    if wanted.cursor:
        query = query.where(sweeps.c.number < int(wanted.cursor))
    rows = tx.execute(query).all()
    cursor = str(rows[wanted.limit - 1].number) if len(rows) > wanted.limit else None
    return Sweeps(items=_to_sweeps(tx, rows[: wanted.limit]), next=cursor)


def unfinished(tx: Connection) -> list[str]:
    return list(tx.scalars(sa.select(sweeps.c.id).where(sweeps.c.status.in_(ACTIVE)).order_by(sweeps.c.number)))


def status_of(tx: Connection, sweep_id: str) -> str | None:
    return tx.execute(sa.select(sweeps.c.status).where(sweeps.c.id == sweep_id)).scalar()


def any_job(tx: Connection, sweep_id: str, statuses: Sequence[Status]) -> bool:
    return bool(tx.scalar(sa.select(sa.exists().where(jobs.c.sweep_id == sweep_id, jobs.c.status.in_(statuses)))))


def mark_running(tx: Connection, sweep_id: str) -> None:
    tx.execute(sweeps.update().where(sweeps.c.id == sweep_id, sweeps.c.status == "queued").values(status="running"))


def finish_if_done(tx: Connection, sweep_id: str) -> None:
    """Failed jobs are results. Only a sweep with no result at all has failed."""
    still_open = sa.exists().where(sweep_pairings.c.sweep_id == sweep_id, ~sweep_pairings.c.done)
    if tx.scalar(sa.select(still_open)) or any_job(tx, sweep_id, ACTIVE):
        return
    if any_job(tx, sweep_id, ["succeeded"]):
        end(tx, sweep_id, "succeeded")
    elif any_job(tx, sweep_id, ["failed"]):
        failed = sa.select(jobs.c.id, jobs.c.error).where(jobs.c.sweep_id == sweep_id, jobs.c.status == "failed")
        job = tx.execute(failed.order_by(jobs.c.number).limit(1)).one()
        cause = (job.error or "").strip().rpartition("\n")[2]
        end(tx, sweep_id, "failed", f"No job succeeded. The first to fail was {job.id}: {cause}")
    else:
        end(tx, sweep_id, "cancelled")


def end(tx: Connection, sweep_id: str, status: Status, error: str | None = None) -> None:
    values = {"status": status, "error": error and storable(error), "finished_at": now()}
    if tx.execute(sweeps.update().where(sweeps.c.id == sweep_id, sweeps.c.status.in_(ACTIVE)).values(values)).rowcount:
        job_store.cancel_sweep(tx, sweep_id)


def cancel(tx: Connection, sweep_id: str) -> Sweep:
    """Cancelling twice is harmless."""
    status = row_of(tx, sweep_id).status
    if status in ("succeeded", "failed") and not any_job(tx, sweep_id, ACTIVE):
        raise Conflict(f"Sweep {sweep_id} has already {status}.")
    end(tx, sweep_id, "cancelled")
    # Also those that were retried after the sweep's end.
    job_store.cancel_sweep(tx, sweep_id)
    return get(tx, sweep_id)


def delete(tx: Connection, sweep_id: str) -> None:
    if row_of(tx, sweep_id).status in ACTIVE or any_job(tx, sweep_id, ACTIVE):
        raise Conflict(f"Sweep {sweep_id} is still at work. Cancel it first.")
    job_store.delete_sweep(tx, sweep_id)
    for table in (sweep_runs, sweep_trials, sweep_pairings):
        tx.execute(table.delete().where(table.c.sweep_id == sweep_id))
    tx.execute(sweeps.delete().where(sweeps.c.id == sweep_id))


def _to_sweeps(tx: Connection, rows: Sequence[Any]) -> list[Sweep]:
    tallies = {row.id: dict.fromkeys(Counts.model_fields, 0) for row in rows}
    groups = (jobs.c.sweep_id, jobs.c.status, jobs.c.outcome)
    query = sa.select(*groups, sa.func.count(), sa.func.count(jobs.c.source_run)).group_by(*groups)
    for sweep_id, status, outcome, count, reused in tx.execute(query.where(jobs.c.sweep_id.in_(list(tallies)))):
        tally = tallies[sweep_id]
        for key in (status, outcome, "total", None if status in ACTIVE else "done"):
            if key in tally:
                tally[key] += count
        tally["reused"] += reused
    return [_to_sweep(tx, row, Counts(**tallies[row.id])) for row in rows]


def _to_sweep(tx: Connection, row: Any, counts: Counts) -> Sweep:
    plan = Plan.model_validate(row.plan)
    notes = [row.notes] * bool(row.notes) + plan.notes()
    if row.imported_at:
        notes.append(f"These results were imported from a bundle on {row.imported_at:%Y-%m-%d}, and not computed here.")
    if row.status in ACTIVE:
        counts.waiting = max(0, plan.jobs - counts.total)
        counts.total += counts.waiting
    if counts.failed or counts.cancelled:
        notes += missing_notes(tx, row.id, plan)
    if counts.reused and plan.spec.is_timed:
        notes.append(f"The times of {counts.reused:,} jobs were measured earlier. `reuse: false` measures them anew.")
    return Sweep(
        id=row.id,
        name=row.name,
        status=row.status,
        spec=plan.spec.model_dump(mode="json"),
        counts=counts,
        problems=[problem.label for problem in plan.problems],
        optimizers=[optimizer.label for optimizer in plan.optimizers],
        notes=notes,
        own_notes=row.notes,
        owner=row.owner,
        imported_at=row.imported_at,
        tags=tags_of(row),
        code=plan.code,
        error=row.error,
        created_at=row.created_at,
        finished_at=row.finished_at,
    )
