"""What to call a job and how to draw it, so that every view agrees with the page of its sweep."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.analysis.colors import Style, distinct_styles, optimizer_style, told_apart
from hessbench.service.analysis.models import LegendEntry
from hessbench.service.store import sources
from hessbench.service.store.tables import jobs, sent_sources
from hessbench.service.store.tables import sources as stored_sources
from hessbench.service.sweeps import records
from hessbench.service.sweeps.plan import Pairing, Plan
from hessbench.service.sweeps.spec import SweepSpec


def sweep_styles(tx: Connection, plan: Plan) -> dict[str, Style]:
    """By label."""
    numbers = sources.numbers(tx, (each.code for each in plan.optimizers))
    styles = distinct_styles(
        [each.name for each in plan.optimizers], [numbers.get(each.code) for each in plan.optimizers]
    )
    return {each.label: style for each, style in zip(plan.optimizers, styles, strict=True)}


def legend(tx: Connection, job_ids: Sequence[str], one_plot: bool = False) -> list[LegendEntry]:
    """In the order of `job_ids`, without the jobs that do not exist.

    A version that a person sent has its number among theirs. Its colour goes by its number among everyone's, so two
    people's first versions differ. In `one_plot`, optimizers of one name from several senders are `SENDER/LABEL`.
    """
    query = sa.select(*jobs.c["id", "sweep_id", "trial", "optimizer", "optimizer_source", "owner"])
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
    labels = [
        pairing.optimizer.label if pairing else row.optimizer for row, pairing in zip(rows, pairings, strict=True)
    ]
    sent = _sent_versions(tx, rows)
    if one_plot:
        labels = _with_senders(labels, rows, sent)
        styles = told_apart(styles, (style for own in in_sweeps.values() for style in own.values()))
    return [
        LegendEntry(
            job_id=row.id,
            optimizer=label,
            version=sent[row.id].number if row.id in sent else numbers.get(row.optimizer_source),
            problem=pairing.problem.label if pairing else None,
            repeat=pairing.repeat if pairing and plans[row.sweep_id].spec.repeats > 1 else None,
            **style._asdict(),
            **(_goal_of(plans[row.sweep_id].spec, pairing) if pairing else {}),
        )
        for row, pairing, label, style in zip(rows, pairings, labels, styles, strict=True)
    ]


def _goal_of(spec: SweepSpec, pairing: Pairing) -> dict[str, Any]:
    goal = spec.goal.reported
    return {"goal": goal.metric, "quantity": goal.quantity, "targets": spec.metric_targets(pairing.problem.label)}


class _Sent(NamedTuple):
    sender: str
    number: int


def _sent_versions(tx: Connection, rows: Sequence[Any]) -> dict[str, _Sent]:
    """By job. The sender is its owner if they sent that version, or else one who did, as after an admin's extension."""
    versions = {row.optimizer_source for row in rows if row.optimizer_source}
    if not versions:
        return {}
    query = sa.select(sent_sources, stored_sources.c.origin).where(
        sent_sources.c.version == stored_sources.c.version, sent_sources.c.version.in_(versions)
    )
    known: dict[tuple[str, str | None], _Sent] = {}
    for each in tx.execute(query.order_by(sent_sources.c.owner, sent_sources.c.name)):
        known.setdefault((each.version, each.owner), _Sent(each.owner, each.number))
        if each.origin == "sent":
            known.setdefault((each.version, None), _Sent(each.owner, each.number))
    found = {
        row.id: known.get((row.optimizer_source, row.owner), known.get((row.optimizer_source, None))) for row in rows
    }
    return {job_id: own for job_id, own in found.items() if own}


def _with_senders(labels: Sequence[str], rows: Sequence[Any], sent: dict[str, _Sent]) -> list[str]:
    senders = [sent[row.id].sender if row.id in sent else None for row in rows]
    by_name = defaultdict(set)
    for row, sender in zip(rows, senders, strict=True):
        by_name[row.optimizer].add(sender)
    return [
        f"{sender}/{label}" if sender and len(by_name[row.optimizer]) > 1 else label
        for label, row, sender in zip(labels, rows, senders, strict=True)
    ]


def _pairing_of(plan: Plan, trial: int) -> Pairing:
    return plan.pairings[bisect_right(plan.pairings, trial, key=lambda pairing: pairing.first_trial) - 1]
