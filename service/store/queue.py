"""The dispatcher's side of the jobs table. Each write names an attempt, and is refused unless that one is running."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.models.fields import storable
from hessbench.service.store import checkpoints, large_values, outputs
from hessbench.service.store.curves import Curve, arranged
from hessbench.service.store.jobs import MEASURES, MOST_MEMORY, WAITING, code_of, needs_of, result_columns
from hessbench.service.store.tables import jobs, now
from hessbench.workers.messages import (
    Attempt,
    Checkpoint,
    Compiling,
    Failed,
    Finished,
    Lost,
    Needs,
    Piece,
    Printed,
    Report,
    Returned,
    Rows,
    Started,
)

MAX_LOSSES = 3  # by the job's own fault
MAX_INTERRUPTIONS = 10  # by a machine's. The job may yet be what brings its machines down.


class Lane(NamedTuple):
    """Jobs that start in the order of their submission: a sweep's, or one person's single jobs."""

    sweep: str  # empty for single jobs
    owner: str | None


@dataclass(frozen=True)
class Candidate:
    """A queued job, and the attempt that claiming it would start."""

    id: str
    attempt: Attempt
    lane: Lane
    spec: dict[str, Any]
    memory: int
    data_fingerprint: str | None
    split_data: dict[str, dict[str, Any]] | None
    code_version: str
    problem_source: str | None
    optimizer_source: str | None
    received: int  # the reports up to its checkpoint, if it has one

    @property
    def fingerprints(self) -> dict[str, str]:
        """Of its data sets, by the problem's setting that names each."""
        training = {"dataset": self.data_fingerprint} if self.data_fingerprint else {}
        return training | {split: pin["fingerprint"] for split, pin in (self.split_data or {}).items()}

    @property
    def needs(self) -> Needs:
        return needs_of(self)

    @property
    def code(self) -> str:
        return code_of(self)


_COPIED = [field.name for field in fields(Candidate) if field.name not in ("attempt", "lane")]
_CANDIDATES = sa.select(*jobs.c["number", "attempt", "lane", "owner"], *(jobs.c[name] for name in _COPIED))
_NUMBERED = _CANDIDATES.where(jobs.c.number.in_(sa.bindparam("numbers", expanding=True)))
# A loose index scan: it skips from one lane and owner to the next, so its cost does not grow with the jobs in them.
_LANES = sa.text(
    """
    WITH RECURSIVE sweeps(lane) AS (
        SELECT min(lane) FROM jobs WHERE status = 'queued'
        UNION ALL
        SELECT (SELECT min(lane) FROM jobs WHERE status = 'queued' AND lane > s.lane)
        FROM sweeps s WHERE s.lane IS NOT NULL
    ), lanes(lane, owner) AS (
        SELECT s.lane, (SELECT min(owner) FROM jobs WHERE status = 'queued' AND lane = s.lane)
        FROM sweeps s WHERE s.lane IS NOT NULL
        UNION ALL
        SELECT l.lane, (SELECT min(owner) FROM jobs WHERE status = 'queued' AND lane = l.lane AND owner > l.owner)
        FROM lanes l WHERE l.owner IS NOT NULL
    )
    SELECT lane, owner FROM lanes l WHERE owner IS NOT NULL
        OR (
            SELECT number FROM jobs WHERE status = 'queued' AND lane = l.lane AND owner IS NULL
            ORDER BY owner, number LIMIT 1
        ) IS NOT NULL
    """
)
_NUMBERS = (
    sa.select(jobs.c.number)
    .where(jobs.c.status == "queued", jobs.c.lane == sa.bindparam("sweep"), jobs.c.number > sa.bindparam("after"))
    .order_by(jobs.c.owner, jobs.c.number)  # as the index is, which Postgres does not see through IS NULL
    .limit(sa.bindparam("count"))
)
_NUMBERS_OF_OWNER = _NUMBERS.where(jobs.c.owner == sa.bindparam("owner"))
_NUMBERS_OF_NO_ONE = _NUMBERS.where(jobs.c.owner.is_(None))
_UPDATE = jobs.update().where(
    jobs.c.number == sa.bindparam("job"),
    jobs.c.attempt == sa.bindparam("if_attempt"),
    jobs.c.status == sa.bindparam("if_status"),
)
_STATE = sa.select(
    *jobs.c["metric_names", "row_count", "update_count", "received", "losses", "interruptions", "code_version"]
).where(jobs.c.number == sa.bindparam("job"), jobs.c.attempt == sa.bindparam("attempt"), jobs.c.status == "running")
_RUNNING = sa.select(jobs.c.number, jobs.c.attempt).where(jobs.c.status == "running")


def _update(tx: Connection, job: int, if_attempt: int, if_status: str, values: dict[str, Any]) -> bool:
    return tx.execute(_UPDATE, {"job": job, "if_attempt": if_attempt, "if_status": if_status} | values).rowcount == 1


def lanes(tx: Connection) -> set[Lane]:
    """Those with a queued job."""
    return {Lane(*row) for row in tx.execute(_LANES)}


def waiting_in(
    tx: Connection, lane: Lane, but: Collection[int] = (), after: int = 0, at_first: int = 1
) -> Iterator[Candidate]:
    """A lane's jobs past the number `after`, the oldest first. They are read in ever larger pages, as they are needed.

    `but` has the numbers of jobs to pass over, and may grow meanwhile.
    """
    count = at_first
    while numbers := _numbers(tx, lane, after, len(but) + count):
        wanted = [number for number in numbers if number not in but][:count]
        if not wanted:
            return
        rows = sorted(tx.execute(_NUMBERED, {"numbers": wanted}), key=lambda row: row[0])
        yield from (_candidate(row) for row in rows if row[0] not in but)
        after, count = wanted[-1], min(4 * count, 256)


def _numbers(tx: Connection, lane: Lane, after: int, count: int) -> Sequence[int]:
    query = _NUMBERS_OF_NO_ONE if lane.owner is None else _NUMBERS_OF_OWNER
    return tx.scalars(query, lane._asdict() | {"after": after, "count": count}).all()


def _candidate(row: Any) -> Candidate:
    number, attempt, sweep, owner, *copied = row
    return Candidate(
        attempt=Attempt(number, attempt + 1), lane=Lane(sweep, owner), **dict(zip(_COPIED, copied, strict=True))
    )


def waiting_needs(tx: Connection, most: int) -> list[Needs]:
    """Of at most so many queued jobs, from all lanes alike. Each lane's first job stands for the rest."""
    some = sorted(lanes(tx), key=lambda lane: (lane.sweep, lane.owner or ""))[:most]
    each = [[next(waiting_in(tx, lane)).needs] * len(_numbers(tx, lane, 0, most)) for lane in some]
    return [needs for turn in zip_longest(*each) for needs in turn if needs][:most]


def claim(tx: Connection, candidate: Candidate, node: str) -> bool:
    job, number = candidate.attempt
    values = {"status": "running", "attempt": number, "node": node, "started_at": now()}
    return _update(tx, job, number - 1, "queued", values)


def refuse(tx: Connection, candidate: Candidate, reason: str) -> None:
    job, number = candidate.attempt
    _update(tx, job, number - 1, "queued", _failure(Failed(reason, "machine")))
    outputs.abandon(tx, [job])


def running(tx: Connection) -> set[Attempt]:
    return {Attempt(*row) for row in tx.execute(_RUNNING)}


def running_by_node(tx: Connection) -> dict[str, int]:
    query = sa.select(jobs.c.node, sa.func.count()).where(jobs.c.status == "running").group_by(jobs.c.node)
    return {row[0]: row[1] for row in tx.execute(query)}


def requeue_others(tx: Connection, ours: Collection[Attempt], cause: Lost) -> int:
    """Take back the running jobs that no task stands behind, and count them."""
    orphans = running(tx).difference(ours)
    for attempt in orphans:
        _lose(tx, attempt, tx.execute(_STATE, {"job": attempt.job, "attempt": attempt.number}).one(), cause)
    return len(orphans)


def record(tx: Connection, attempt: Attempt, first: int, reports: Sequence[Report]) -> bool:
    """Store an attempt's reports, numbered from `first`. False if the attempt is no longer wanted.

    Reports that are already stored are passed over, so the call may be repeated when a commit's fate is unknown.
    """
    # A checkpoint notes where the output stands, so what follows it is stored apart.
    cuts = [place + 1 for place, report in enumerate(reports[:-1]) if isinstance(report, Checkpoint)]
    parts = pairwise([0, *cuts, len(reports)])
    return all(_record(tx, attempt, first + start, reports[start:stop]) for start, stop in parts)


def _record(tx: Connection, attempt: Attempt, first: int, reports: Sequence[Report]) -> bool:
    state = tx.execute(_STATE, {"job": attempt.job, "attempt": attempt.number}).first()
    if state is None:
        return False
    fresh = reports[state.received - first :]
    if not fresh:
        return True
    values: dict[str, Any] = {"received": first + len(reports)}
    if batches := [report for report in fresh if isinstance(report, Rows)]:
        values |= _store_rows(tx, attempt.job, state, batches)
    if printed := "".join(report.text for report in fresh if isinstance(report, Printed)):
        outputs.add_printed(tx, attempt.job, state.received, storable(printed, limit=len(printed)))
    values["activity"] = "compiling" if isinstance(fresh[-1], Compiling) else None
    for number, report in enumerate(fresh, state.received):
        if isinstance(report, Piece):
            large_values.add_piece(tx, attempt.job, number, report)
        elif isinstance(report, Started):
            values["provenance"] = report.provenance
            if report.provenance["code_version"] != state.code_version:
                # The code changed while the job waited, so its result is not that of the key.
                values |= {"reuse_key": None, "code_version": report.provenance["code_version"]}
        elif isinstance(report, Finished):
            outputs.add_solution(tx, attempt.job, report.x, report.hessian, report.weights)
            values |= result_columns(report.summary)
            values |= {"status": "succeeded", "error": None, "finished_at": now()}
        elif isinstance(report, Failed):
            values |= _failure(report)
            outputs.abandon(tx, [attempt.job])
        elif isinstance(report, Checkpoint):
            values |= {"losses": 0, "interruptions": 0}  # It has come further, so it is not what kills its workers.
    _update(tx, *attempt, "running", values)
    if isinstance(fresh[-1], Lost):
        _lose(tx, attempt, state, fresh[-1])
    elif isinstance(fresh[-1], Returned):
        unclaimed = {"attempt": attempt.number - 1, "received": state.received, "node": None, "started_at": None}
        if fresh[-1].memory:
            outputs.delete(tx, [attempt.job])
            unclaimed |= WAITING | {"memory": min(fresh[-1].memory, MOST_MEMORY)}
        _update(tx, *attempt, "running", unclaimed | {"status": "queued"})
    elif isinstance(fresh[-1], Checkpoint):
        checkpoints.save(tx, attempt.job, fresh[-1])
    elif isinstance(fresh[-1], Finished) and state.received:
        checkpoints.drop(tx, attempt.job)
    return True


def _store_rows(tx: Connection, run: int, state: Any, batches: Sequence[Rows]) -> dict[str, Any]:
    updates = [update for batch in batches for update in batch.updates]
    outputs.add_updates(tx, run, state.update_count, updates)
    values: dict[str, Any] = {"update_count": state.update_count + len(updates)}
    if not (filled := [batch for batch in batches if len(batch.matrix)]):
        return values
    # A plug-in may name a new metric at any time.
    names = list(dict.fromkeys([*(state.metric_names or ()), *(name for batch in filled for name in batch.names)]))
    matrix = np.concatenate([arranged(batch.matrix, batch.names, names) for batch in filled])
    curve = Curve(tx, run, state.metric_names or names, state.row_count)
    if curve.names != names:
        curve.widen(names)
    curve.append(matrix)
    values |= {"metric_names": names, "row_count": curve.length}
    for measure in MEASURES:
        column = matrix[:, names.index({"iterations": "iteration", "solver_seconds": "seconds"}.get(measure, measure))]
        if len(known := column[np.isfinite(column)]):
            values[measure] = int(known[-1]) if measure in ("iterations", "grad_evals") else float(known[-1])
    return values


def _lose(tx: Connection, attempt: Attempt, state: Any, lost: Lost) -> None:
    losses = state.losses + (lost.blame == "job")
    interruptions = (state.interruptions or 0) + (lost.blame == "machine")
    if losses >= MAX_LOSSES:
        values = _failure(Failed(f"Given up after {losses} attempts were lost. The last: {lost.cause}"))
        outputs.abandon(tx, [attempt.job])
    elif interruptions >= MAX_INTERRUPTIONS:
        error = f"Given up after {interruptions} attempts were lost to faults of machines. The last: {lost.cause}"
        values = _failure(Failed(error, "machine"))
        outputs.abandon(tx, [attempt.job])
    else:
        if not lost.start_afresh and (progress := checkpoints.go_back(tx, attempt.job)):
            values = {name: value for name, value in WAITING.items() if name != "metric_names"} | progress
        else:
            outputs.delete(tx, [attempt.job])
            values = dict(WAITING)
        values |= {"error": storable(f"Attempt {attempt.number} was lost: {lost.cause}")}
    _update(tx, *attempt, "running", values | {"losses": losses, "interruptions": interruptions})


def _failure(failed: Failed) -> dict[str, Any]:
    return {"status": "failed", "error": storable(failed.error), "blame": failed.blame, "finished_at": now()}
