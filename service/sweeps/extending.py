"""Adding problems, optimizers, seeds or repeats to a finished sweep. What it has keeps its numbers and its code."""

import re

from sqlalchemy import Connection

from hessbench.core.errors import Fault, SpecError
from hessbench.service.errors import Conflict
from hessbench.service.jobs.admission import Admission
from hessbench.service.people import LOCAL_USER, Person
from hessbench.service.settings import ServiceLimits
from hessbench.service.store.database import Store
from hessbench.service.sweeps import launch, records, runs
from hessbench.service.sweeps.models import Sweep
from hessbench.service.sweeps.plan import Plan
from hessbench.service.sweeps.spec import Extension, SweepSpec
from hessbench.service.sweeps.steps import Step, first_step
from hessbench.solver.catalog.versions import check_same_code
from hessbench.solver.version import solver_version


def extend(
    sweep_id: str,
    extension: Extension,
    key: str | None,
    store: Store,
    admission: Admission,
    limits: ServiceLimits,
    person: Person = LOCAL_USER,
) -> Sweep:
    with store.read() as tx:
        earlier = records.plan_of(tx, sweep_id)
        if key in earlier.extension_keys:
            return records.get(tx, sweep_id)
        _check_finished(tx, sweep_id)
        _check_code(tx, sweep_id, earlier, admission, extension)
        reported = _reported_trials(tx, sweep_id, earlier) if extension.seeds else []
    try:
        plan = launch.checked_plan(extension.applied_to(earlier.spec), store, admission, limits, person, earlier)
        new = plan.pairings[len(earlier.pairings) :]
        first_steps = [launch.prepare(plan, admission, first_step(plan.spec, pairing), 0) for pairing in new]
    except SpecError as error:
        raise SpecError([_in_the_extension(fault, earlier.spec) for fault in error.faults]) from None
    stage = plan.spec.reported_stage
    seeds = sorted(set(plan.spec.seeds_at(stage)) - set(earlier.spec.seeds_at(stage)))
    more_seeds = [launch.prepare(plan, admission, step, 0, seeds) for step in reported]
    plan.extension_keys = [*plan.extension_keys, key] if key else plan.extension_keys
    with store.write() as tx:
        latest = records.plan_of(tx, sweep_id)
        if key in latest.extension_keys:  # A repeat of this request overtook it.
            return records.get(tx, sweep_id)
        _check_finished(tx, sweep_id)
        if latest.spec != earlier.spec:
            raise Conflict(f"Sweep {sweep_id} was extended just now. Look at it, and try again.")
        launch.check_can_store(tx, plan, first_steps + more_seeds, limits)
        records.reopen(tx, sweep_id, plan, new)
        launch.take_steps(tx, sweep_id, plan, first_steps)
        launch.queue_jobs(tx, sweep_id, plan, more_seeds)
        return records.get(tx, sweep_id)


def _check_finished(tx: Connection, sweep_id: str) -> None:
    row = records.row_of(tx, sweep_id)
    if row.imported_at:
        raise Conflict(f"Sweep {sweep_id} was imported, and nothing of a bundle runs here. `hessbench rerun` runs one.")
    if row.status != "succeeded":
        raise Conflict(f"Only a sweep that has succeeded can be extended; the status of {sweep_id} is {row.status}.")


def _check_code(tx: Connection, sweep_id: str, plan: Plan, admission: Admission, extension: Extension) -> None:
    for pairing in plan.pairings:
        spec, version = runs.first_job(tx, sweep_id, pairing.number)
        with launch.scope_of(plan, admission, pairing):
            check_same_code(spec, version, exactly=True)
        if extension.seeds and not version.startswith(solver_version()):
            raise SpecError.at(
                "seeds",
                "this sweep ran another version of the solver, and one setting's runs may not mix two; add repeats",
            )


def _reported_trials(tx: Connection, sweep_id: str, plan: Plan) -> list[Step]:
    """Those that the leaderboard chooses among. Decisions that were made stay as they are."""
    stage, stages = plan.spec.reported_stage, runs.read_runs(tx, sweep_id, plan)
    steps = []
    for pairing in plan.pairings:
        stored = runs.read_trials(tx, sweep_id, stages[pairing.number][stage])
        steps.append(Step(pairing, stage, {trial: each.settings for trial, each in stored.items()}))
    return steps


def _in_the_extension(fault: Fault, earlier: SweepSpec) -> Fault:
    """The field by its place in what was sent, or else as one of the sweep's."""
    if not (found := re.fullmatch(r"(problems|optimizers)\.(\d+)(.*)", fault.field)):
        return fault
    place = int(found[2]) - len(getattr(earlier, found[1]))
    if place < 0:
        return Fault("", f"the sweep's own {fault.field}: {fault.message}")
    return Fault(f"{found[1]}.{place}{found[3]}", fault.message)
