"""What to call a job and how to draw it, so that every view agrees with the page of its sweep."""

from bisect import bisect_right
from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.analysis.colors import Style, distinct_styles, optimizer_style, told_apart
from hessbench.service.analysis.models import LegendEntry
from hessbench.service.store import sources
from hessbench.service.store.tables import jobs
from hessbench.service.sweeps import records
from hessbench.service.sweeps.plan import Pairing, Plan


def sweep_styles(tx: Connection, plan: Plan) -> dict[str, Style]:
    """By label."""
    numbers = sources.numbers(tx, (each.code for each in plan.optimizers))
    styles = distinct_styles(
        [each.name for each in plan.optimizers], [numbers.get(each.code) for each in plan.optimizers]
    )
    return {each.label: style for each, style in zip(plan.optimizers, styles, strict=True)}


def legend(tx: Connection, job_ids: Sequence[str], one_plot: bool = False) -> list[LegendEntry]:
    """In the order of `job_ids`, without the jobs that do not exist."""
    query = sa.select(jobs.c.id, jobs.c.sweep_id, jobs.c.trial, jobs.c.optimizer, jobs.c.optimizer_source)
    found = {row.id: row for row in tx.execute(query.where(jobs.c.id.in_(job_ids)))}
    rows = [found[job_id] for job_id in dict.fromkeys(job_ids) if job_id in found]
    numbers = sources.numbers(tx, (row.optimizer_source for row in rows))
    plans = {sweep_id: records.plan_of(tx, sweep_id) for sweep_id in {row.sweep_id for row in rows} if sweep_id}
    in_sweeps = {sweep_id: sweep_styles(tx, plan) for sweep_id, plan in plans.items()}

    pairings = [_pairing_of(plans[row.sweep_id], row.trial) if row.sweep_id else None for row in rows]
    styles = [
        in_sweeps[row.sweep_id][pairing.optimizer.label]
        if pairing
        else optimizer_style(row.optimizer, numbers.get(row.optimizer_source))
        for row, pairing in zip(rows, pairings, strict=True)
    ]
    if one_plot:
        styles = told_apart(styles, (style for own in in_sweeps.values() for style in own.values()))
    return [
        LegendEntry(
            job_id=row.id,
            optimizer=pairing.optimizer.label if pairing else row.optimizer,
            version=numbers.get(row.optimizer_source),
            problem=pairing.problem.label if pairing else None,
            repeat=pairing.repeat if pairing and plans[row.sweep_id].spec.repeats > 1 else None,
            **style._asdict(),
        )
        for row, pairing, style in zip(rows, pairings, styles, strict=True)
    ]


def _pairing_of(plan: Plan, trial: int) -> Pairing:
    return plan.pairings[bisect_right(plan.pairings, trial, key=lambda pairing: pairing.first_trial) - 1]
