"""Turning a search's steps into stored trials and queued jobs, all in one transaction."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.core.errors import SpecError
from hessbench.service.errors import Conflict
from hessbench.service.jobs.admission import Admission, Data, pin
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.people import LOCAL_USER, Person
from hessbench.service.settings import ServiceLimits
from hessbench.service.store import datasets, jobs
from hessbench.service.store.database import Store
from hessbench.service.store.jobs import NewJob
from hessbench.service.sweeps import records
from hessbench.service.sweeps.models import DryRun, Sweep
from hessbench.service.sweeps.plan import Pairing, Plan, faults_in_sweep
from hessbench.service.sweeps.planning import assign_seed_groups, make_plan
from hessbench.service.sweeps.space import Settings
from hessbench.service.sweeps.spec import SweepSpec
from hessbench.service.sweeps.steps import Step, first_step
from hessbench.service.sweeps.tables import sweep_pairings, sweep_runs, sweep_trials


@dataclass(frozen=True)
class Prepared:
    """A step with its jobs admitted. That takes time, so it is done before the store is locked."""

    step: Step
    after_steps: int
    drafts: list[NewJob]
    refusals: dict[int, str]  # by trial


def dry_run(spec: SweepSpec, store: Store, admission: Admission, limits: ServiceLimits, person: Person) -> DryRun:
    """Every check that `submit` makes on the spec."""
    plan = checked_plan(spec, store, admission, limits, person)
    for pairing in plan.pairings:
        step = first_step(spec, pairing)
        for settings in step.trials.values():
            _drafts(plan, admission, step, settings, [0], must_fit=True)
    return DryRun(
        jobs=plan.jobs,
        trials=plan.trials,
        problems=[problem.label for problem in plan.problems],
        optimizers=[optimizer.label for optimizer in plan.optimizers],
        notes=plan.notes(),
        spec=spec.model_dump(mode="json"),
        code=plan.code,
    )


def submit(
    spec: SweepSpec,
    key: str | None,
    store: Store,
    admission: Admission,
    limits: ServiceLimits,
    person: Person = LOCAL_USER,
) -> tuple[Sweep, bool]:
    """Store the sweep with its first jobs. Also says if it is new, and not an earlier one with this key."""
    with store.read() as tx:
        if earlier := _earlier(tx, spec, key):
            return earlier, False
    plan = checked_plan(spec, store, admission, limits, person)
    steps = [prepare(plan, admission, first_step(spec, pairing), 0) for pairing in plan.pairings]
    with store.write() as tx:
        if earlier := _earlier(tx, spec, key):
            return earlier, False
        check_can_store(tx, plan, steps, limits)
        sweep_id = records.create(tx, plan, key, person.name)
        take_steps(tx, sweep_id, plan, steps)
        return records.get(tx, sweep_id), True


def prepare(plan: Plan, admission: Admission, step: Step, after_steps: int, seeds: Sequence[int] = ()) -> Prepared:
    """`seeds` are as the spec numbers them, and by default all those of the step's stage."""
    seeds = [step.pairing.seed_offset + seed for seed in seeds or plan.spec.seeds_at(step.stage)]
    drafts, refusals = [], {}
    for trial, settings in step.trials.items():
        try:
            own = _drafts(plan, admission, step, settings, seeds, must_fit=after_steps == 0)
        except SpecError as error:
            if after_steps == 0 or not step.new:
                raise
            # TPE strayed to a combination that the solver refuses. That is the trial's fault and not the sweep's,
            # unless a setting that was accepted before is refused too, as when a plug-in has gone.
            accepted = first_step(plan.spec, step.pairing).trials[step.pairing.first_trial]
            _drafts(plan, admission, step, accepted, [0], must_fit=False)
            refusals[trial] = str(error)
        else:
            drafts += [replace(draft, trial=trial) for draft in own]
    return Prepared(step, after_steps, drafts, refusals)


def take_steps(tx: Connection, sweep_id: str, plan: Plan, steps: Sequence[Prepared]) -> None:
    """Store each step that no one has taken meanwhile."""
    if records.status_of(tx, sweep_id) not in ACTIVE:
        return
    pairings = sweep_pairings.c
    taken = dict(tx.execute(sa.select(pairings.pairing, pairings.steps).where(pairings.sweep_id == sweep_id)).all())
    steps = [each for each in steps if taken[each.step.pairing.number] == each.after_steps]
    if not steps:
        return
    tx.execute(
        sweep_pairings.update().where(pairings.sweep_id == sweep_id, pairings.pairing == sa.bindparam("which")),
        [{"which": s.step.pairing.number, "steps": s.after_steps + 1, "done": not s.step.trials} for s in steps],
    )
    jobs.mark_pruned(tx, [job_id for each in steps for job_id in each.step.pruned_jobs])
    if trials := [
        {"trial": trial, "settings": settings, "error": each.refusals.get(trial)}
        for each in steps
        if each.step.new
        for trial, settings in each.step.trials.items()
    ]:
        tx.execute(sweep_trials.insert().values(sweep_id=sweep_id), trials)
    queue_jobs(tx, sweep_id, plan, steps)


def queue_jobs(tx: Connection, sweep_id: str, plan: Plan, steps: Sequence[Prepared]) -> None:
    # The searches take turns in the queue: a live leaderboard fills evenly, and a slow spell of the machine hits all.
    queue = [(place, each.step, draft) for each in steps for place, draft in enumerate(each.drafts)]
    queue.sort(key=lambda entry: entry[0])
    name, owner = records.name_and_owner(tx, sweep_id)  # The name may have been edited.
    drafts = [replace(draft, spec=draft.spec | {"name": name}, owner=owner) for _, _, draft in queue]
    ids = jobs.create(tx, drafts, sweep_id, plan.spec.reuse)
    if runs := [
        {
            "pairing": step.pairing.number,
            "stage": step.stage,
            "trial": job.trial,
            "seed": job.spec["seed"],
            "job_id": id_,
        }
        for (_, step, job), id_ in zip(queue, ids, strict=True)
    ]:
        tx.execute(sweep_runs.insert().values(sweep_id=sweep_id, measured=False), runs)


def _earlier(tx: Connection, spec: SweepSpec, key: str | None) -> Sweep | None:
    earlier = None if key is None else records.with_key(tx, key)
    if earlier and earlier.spec != spec.model_dump(mode="json"):
        raise Conflict(f"This Idempotency-Key was already used for another spec, by sweep {earlier.id}.")
    return earlier


def checked_plan(
    spec: SweepSpec,
    store: Store,
    admission: Admission,
    limits: ServiceLimits,
    person: Person,
    earlier: Plan | None = None,
) -> Plan:
    plan = make_plan(spec, limits.max_sweep_jobs, admission.code.offer(person), earlier)
    new = plan.problems[len(earlier.problems) if earlier else 0 :]
    for problem in new:
        admission.provide(problem.dataset, **problem.splits)
    with store.read() as tx:
        pinned = cache(partial(pin, tx))
        for problem in new:
            with faults_in_sweep(problem.source, 0):
                problem.data, problem.split_data = pinned(problem.dataset, **problem.splits)
    assign_seed_groups(plan, len(earlier.problems) if earlier else 0)
    if spec.search.halving:
        for pairing in plan.pairings:
            # The whole budget must pass now, and not only once the first rungs have been run.
            step = replace(first_step(spec, pairing), stage=spec.rungs)
            _drafts(plan, admission, step, step.trials[pairing.first_trial], [0], must_fit=True)
    return plan


def check_can_store(tx: Connection, plan: Plan, steps: Sequence[Prepared], limits: ServiceLimits) -> None:
    used = (data for problem in plan.problems for data in problem.datasets.values())
    for data in {data.fingerprint: data for data in used}.values():
        if not datasets.has_content(tx, data.fingerprint):
            raise Conflict(f"The data set {data.name!r} was deleted or replaced just now. Submit the sweep again.")
    jobs.check_room(tx, sum(len(step.drafts) for step in steps), limits.max_queued_jobs)


def scope_of(plan: Plan, admission: Admission, pairing: Pairing) -> AbstractContextManager[None]:
    return admission.code.for_stored(plan.pinned).using(pairing.problem.code, pairing.optimizer.code)


def _drafts(
    plan: Plan, admission: Admission, step: Step, settings: Settings, seeds: Sequence[int], must_fit: bool
) -> list[NewJob]:
    problem, optimizer = step.pairing.problem, step.pairing.optimizer
    with scope_of(plan, admission, step.pairing):
        job, data = plan.job(problem, optimizer, settings, step.stage), Data(problem.data, problem.split_data)
        with faults_in_sweep(problem.source, optimizer.source):
            return [admission.admit(job.model_copy(update={"seed": seed}), data, must_fit) for seed in seeds]
