"""A sweep's trials and runs in the store."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.core.errors import SpecError
from hessbench.core.wording import count, last_line
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.store.curves import read_many
from hessbench.service.store.database import batched
from hessbench.service.store.tables import jobs
from hessbench.service.sweeps.plan import Plan
from hessbench.service.sweeps.scores import Costs, Run
from hessbench.service.sweeps.space import Settings
from hessbench.service.sweeps.spec import Goal, Target
from hessbench.service.sweeps.steps import Stages
from hessbench.service.sweeps.tables import sweep_pairings, sweep_runs, sweep_trials
from hessbench.solver.specs.splits import is_report_only, split_of, why_not_a_goal

_runs = sweep_runs.c
_WITH_JOBS = sweep_runs.join(jobs, jobs.c.id == _runs.job_id)
_PLACE = (_runs.pairing, _runs.stage, _runs.trial)
_RUN = (
    *(_runs.job_id, _runs.seed),
    *(jobs.c[name] for name in ("status", "outcome", "gap", "objective", "grad_evals", "epochs", "solver_seconds")),
    jobs.c.source_run.is_not(None),
    *(_runs.grad_evals_to_target, _runs.seconds_to_target, jobs.c.details, jobs.c.code_version, jobs.c.blame),
    jobs.c.iterations,
)


class StoredTrial(NamedTuple):
    settings: Settings
    error: str | None


class Survey(NamedTuple):
    due: dict[int, int]  # searches that wait for no job, with how many steps each has taken
    unmeasured: list[tuple[str, int]]  # jobs, each with its pairing
    open_searches: int


def survey(tx: Connection, sweep_id: str) -> Survey:
    # A job that succeeded stays so. Only runs that are not measured yet can hold news.
    news = (_runs.sweep_id == sweep_id, ~_runs.measured)
    busy = set(tx.scalars(sa.select(_runs.pairing).select_from(_WITH_JOBS).where(*news, _is(ACTIVE)).distinct()))
    unmeasured = sa.select(_runs.job_id, _runs.pairing).select_from(_WITH_JOBS).where(*news, _is(["succeeded"]))
    ended = tx.execute(unmeasured).all()
    searches = sa.select(sweep_pairings.c.pairing, sweep_pairings.c.steps).order_by(sweep_pairings.c.pairing)
    rows = tx.execute(searches.where(sweep_pairings.c.sweep_id == sweep_id, ~sweep_pairings.c.done)).all()
    due = {row.pairing: row.steps for row in rows if row.pairing not in busy}
    return Survey(due, [(job_id, pairing) for job_id, pairing in ended], len(rows))


def _is(statuses: Sequence[str]) -> sa.ColumnElement[bool]:
    # The concatenation keeps the planner off the queue's index, which spans every sweep.
    return jobs.c.status.concat("").in_(statuses)


def first_job(tx: Connection, sweep_id: str, pairing: int) -> tuple[dict[str, Any], str]:
    """The spec and the code version that a search began with."""
    query = sa.select(jobs.c.spec, jobs.c.code_version).select_from(_WITH_JOBS).order_by(_runs.stage, _runs.trial)
    row = tx.execute(query.where(_runs.sweep_id == sweep_id, _runs.pairing == pairing).limit(1)).one()
    return row.spec, row.code_version


def finished_searches(tx: Connection, sweep_id: str) -> set[int]:
    done = sa.select(sweep_pairings.c.pairing).where(sweep_pairings.c.sweep_id == sweep_id, sweep_pairings.c.done)
    return set(tx.scalars(done))


def missing_notes(tx: Connection, sweep_id: str, plan: Plan) -> list[str]:
    """Which runs are not scored, and why."""
    notes = []
    for why, chosen in (
        ("cancelled", _is(["cancelled"])),
        ("kept from ending by a machine", _is(["failed"]) & (jobs.c.blame == "machine")),
    ):
        query = sa.select(_runs.pairing, sa.func.count(), sa.func.min(jobs.c.number)).select_from(_WITH_JOBS)
        rows = tx.execute(query.where(_runs.sweep_id == sweep_id, chosen).group_by(_runs.pairing)).all()
        if not rows:
            continue
        counts = Counter[str]()
        for pairing, amount, _ in sorted(rows, key=lambda row: row[0]):
            counts[plan.pairings[pairing].optimizer.label] += amount
        whose = ", ".join(f"{amount:,} of {label}" for label, amount in counts.items())
        note = f"Missing, and not scored: {count(counts.total(), 'run')} {why} ({whose})."
        first = tx.execute(sa.select(jobs.c.id, jobs.c.error).where(jobs.c.number == min(row[2] for row in rows))).one()
        if why != "cancelled":
            note += f" The first was {first.id}: {last_line(first.error):.300}"
        notes.append(note)
    return notes


def check_splits(tx: Connection, goal: Goal, job_ids: Sequence[str]) -> None:
    """Raise `SpecError` if the goal is these jobs' test metric, or if they lack the split that is to be reported.

    The splits in a network's code show only in its runs.
    """
    field, metric = ("goal.target_metric", goal.target_metric) if goal.target_metric else ("goal.metric", goal.metric)
    reported = goal.report.target_metric if goal.report and split_of(goal.report.target_metric) else None
    for batch in batched(job_ids) if is_report_only(metric) or reported else ():
        for job in tx.execute(sa.select(jobs.c.id, jobs.c.outcome, jobs.c.details).where(jobs.c.id.in_(batch))):
            details = job.details or {}
            if metric in details.get("report_only_metrics", ()):
                raise SpecError.at(field, why_not_a_goal(metric))
            if reported and job.outcome != "diverged" and reported not in details.get("final_metrics", ()):
                why = f"job {job.id} has no {reported}; give its problem a {split_of(reported)} split"
                raise SpecError.at("goal.report.target_metric", why)


def costs_to(tx: Connection, targets: Mapping[str, Target], best_seen: float | None = None) -> dict[str, Costs]:
    """What each job had spent when its record first met its target. `best_seen` stands in for the optimum."""
    costs: dict[str, Costs] = {}
    for job_id, curve in read_many(tx, list(targets)):
        value, metric, maximize = targets[job_id]
        found = curve.get(metric, np.zeros(0)) if best_seen is None else curve["objective"] - best_seen
        met = np.flatnonzero(found >= value if maximize else found <= value)
        spent = (float(curve[axis][met[0]]) for axis in ("grad_evals", "iteration", "seconds"))
        costs[job_id] = Costs(*spent) if len(met) else Costs()
    return costs


def keep_costs(tx: Connection, costs: dict[str, Costs]) -> None:
    if costs:
        rows = [
            {"job": job_id, "measured": True, "grad_evals_to_target": grad_evals, "seconds_to_target": seconds}
            for job_id, (grad_evals, _, seconds) in costs.items()
        ]
        tx.execute(sweep_runs.update().where(_runs.job_id == sa.bindparam("job")), rows)


def read_runs(tx: Connection, sweep_id: str, plan: Plan, pairing: int | None = None) -> dict[int, Stages]:
    """By pairing, with the costs to the sweep's own target."""
    query = sa.select(*_PLACE, _runs.measured, *_RUN).select_from(_WITH_JOBS).where(_runs.sweep_id == sweep_id)
    if pairing is not None:
        query = query.where(_runs.pairing == pairing)
    rows = tx.execute(query.order_by(*_PLACE, _runs.seed)).all()
    runs = [Run(*row[4:]) for row in rows]
    unmeasured = [row for row in rows if not row.measured and row.status == "succeeded"]
    if plan.spec.counts_steps:
        unmeasured += [row for row in rows if row.grad_evals_to_target is not None]
    costs = costs_to(tx, {row.job_id: plan.target_of(row.pairing) for row in unmeasured})
    tree: dict[int, Any] = defaultdict(lambda: defaultdict(dict))
    for row, run in zip(rows, runs, strict=True):
        tree[row[0]][row[1]].setdefault(row[2], []).append(
            run.with_costs(costs[run.job_id]) if run.job_id in costs else run
        )
    return {number: dict(stages) for number, stages in tree.items()}


def read_trials(tx: Connection, sweep_id: str, numbers: Collection[int]) -> dict[int, StoredTrial]:
    """Those of the numbered trials that have been made, in order."""
    found = {}
    for batch in batched(sorted(numbers)):
        query = sa.select(sweep_trials).where(sweep_trials.c.sweep_id == sweep_id, sweep_trials.c.trial.in_(batch))
        for row in tx.execute(query.order_by(sweep_trials.c.trial)):
            found[row.trial] = StoredTrial(row.settings, row.error)
    return found


def refused_trials(tx: Connection, sweep_id: str) -> list[int]:
    """Trials without runs, since the solver refused their settings."""
    refused = sweep_trials.c.error.is_not(None)
    return list(tx.scalars(sa.select(sweep_trials.c.trial).where(sweep_trials.c.sweep_id == sweep_id, refused)))
