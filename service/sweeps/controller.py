"""Moving sweeps on as their jobs end. All that it knows is in the store, so it may be killed at any moment."""

import logging
import threading
import time
from collections.abc import Callable

from hessbench.core.errors import SpecError
from hessbench.service.jobs.admission import Admission
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.store.database import UNAVAILABLE, Store, cause_of
from hessbench.service.sweeps import launch, records, runs
from hessbench.service.sweeps.plan import Plan
from hessbench.service.sweeps.steps import next_step
from hessbench.solver.catalog.versions import check_same_code

log = logging.getLogger("hessbench")

_POLL_SECONDS = 1.0
_ROUND_PAUSE_SECONDS = 0.05
# A survey takes longer as a sweep grows. Resting this many times as long keeps its cost a job flat.
_REST_FACTOR = 30
_LONGEST_REST_SECONDS = 5.0
# What one sweep may have in a round, before the others get their turn.
_ROUND_SECONDS = 1.0
_ROUND_CURVES = 2000


class SweepController:
    def __init__(self, store: Store, admission: Admission, on_new_jobs: Callable[[], None]) -> None:
        self._store = store
        self._admission = admission
        self._on_new_jobs = on_new_jobs
        self._plans: dict[str, Plan] = {}
        self._rests_until: dict[str, float] = {}
        self._news = threading.Event()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """It may be started again after `stop`."""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[self._stopping], name="sweeps", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._news.set()
        if self._thread:
            self._thread.join(timeout=10)

    def wake(self) -> None:
        """A job has ended, or a sweep has come."""
        self._news.set()

    def advance(self, sweep_id: str) -> bool:
        """Move one sweep on. True if there may be more to do at once."""
        try:
            return self._advance(sweep_id)
        except UNAVAILABLE:
            raise
        except Exception as error:
            log.error("Sweep %s cannot go on: %s", sweep_id, error, exc_info=not isinstance(error, SpecError))
            with self._store.write() as tx:
                records.end(tx, sweep_id, "failed", f"The sweep cannot go on: {cause_of(error)}")
            return False

    def _run(self, stopping: threading.Event) -> None:
        away = False
        while not stopping.is_set():
            self._news.clear()
            try:
                due, away = self._round(), False
            except Exception as error:
                if not away:
                    log.warning("Sweeps wait for the store: %s", cause_of(error))
                due, away = time.monotonic() + _POLL_SECONDS, True
            if not stopping.wait(_ROUND_PAUSE_SECONDS):
                self._news.wait(max(0.0, due - time.monotonic()))

    def _round(self) -> float:
        """Visit each unfinished sweep, and say when the next round is due if no job ends before."""
        with self._store.read() as tx:
            unfinished = records.unfinished(tx)
        self._plans = {id_: self._plans[id_] for id_ in unfinished if id_ in self._plans}
        self._rests_until = {id_: self._rests_until.get(id_, 0.0) for id_ in unfinished}
        due = time.monotonic() + _POLL_SECONDS
        for sweep_id in unfinished:
            if time.monotonic() < self._rests_until[sweep_id] or self.advance(sweep_id):
                due = min(due, self._rests_until[sweep_id])
        return due

    def _advance(self, sweep_id: str) -> bool:
        deadline = time.monotonic() + _ROUND_SECONDS
        with self._store.read() as tx:
            status = records.status_of(tx, sweep_id)
            if status not in ACTIVE:
                return False
            plan = self._plans[sweep_id] = self._plans.get(sweep_id) or records.plan_of(tx, sweep_id)
            start = time.monotonic()
            survey = runs.survey(tx, sweep_id)
            self._rests_until[sweep_id] = start + min(_REST_FACTOR * (time.monotonic() - start), _LONGEST_REST_SECONDS)
            started = status == "queued" and records.any_job(tx, sweep_id, ["running", "succeeded", "failed"])
            runs.check_splits(tx, plan.spec.goal, [job_id for job_id, _ in survey.unmeasured])
            targets = {job_id: plan.target_of(pairing) for job_id, pairing in survey.unmeasured[:_ROUND_CURVES]}
            costs = runs.costs_to(tx, targets)
            steps = []
            for number, after_steps in survey.due.items():
                pairing = plan.pairings[number]
                numbers = range(pairing.first_trial, pairing.first_trial + pairing.optimizer.trials)
                tried = {trial: stored.settings for trial, stored in runs.read_trials(tx, sweep_id, numbers).items()}
                stages = runs.read_runs(tx, sweep_id, plan, number)[number]
                step = next_step(plan.spec, pairing, tried, stages)
                if step.trials:
                    with launch.scope_of(plan, self._admission, pairing):
                        check_same_code(*runs.first_job(tx, sweep_id, number), exactly=True)
                steps.append(launch.prepare(plan, self._admission, step, after_steps))
                if time.monotonic() > deadline or self._stopping.is_set():
                    break
        if not (costs or steps or started or not survey.open_searches):
            return False
        with self._store.write() as tx:
            records.mark_running(tx, sweep_id)
            runs.keep_costs(tx, costs)
            if steps:
                launch.take_steps(tx, sweep_id, plan, steps)
            if len(costs) == len(survey.unmeasured) and survey.open_searches == len(steps):
                records.finish_if_done(tx, sweep_id)
                if records.status_of(tx, sweep_id) not in ACTIVE:
                    del self._plans[sweep_id]  # It may be extended before the next round.
        if any(step.drafts for step in steps):
            self._on_new_jobs()
        return bool(steps) or len(costs) < len(survey.unmeasured)
