"""Sweeps on a real store, with runs that follow a script instead of a solver, so that every statistic is known."""

import random
from dataclasses import dataclass, field

import numpy as np

from hessbench.service.analysis.leaderboard import leaderboard, trials
from hessbench.service.analysis.results import Results
from hessbench.service.code.library import CodeLibrary
from hessbench.service.jobs.admission import Admission
from hessbench.service.models.cluster import Capacity
from hessbench.service.settings import ServiceLimits
from hessbench.service.store import queue
from hessbench.service.store.listing import JobFilter, find
from hessbench.service.sweeps import launch, records
from hessbench.service.sweeps.controller import SweepController
from hessbench.service.sweeps.extending import extend
from hessbench.service.sweeps.spec import Extension, parse_sweep
from hessbench.solver.specs.base import validated
from hessbench.solver.specs.metrics import BASE_COLUMNS
from hessbench.workers.messages import Failed, Finished, Rows
from support.stored import claim, first_queued, record

BASE = {"problems": [{"kind": "quadratic"}], "optimizers": [{"name": "sgd"}], "budget": {"grad_evals": 900}}


@dataclass
class Script:
    """A run with a row every 100 gradients and every half second."""

    gaps: list
    ending: str = "budget"  # or "diverged", "failed", or "stranded" by a machine
    optimum_known: bool = True
    caveats: tuple = ()
    final_metrics: dict = field(default_factory=dict)
    report_only_metrics: tuple = ()

    def reports(self):
        rows = [
            [k, 100 * k, np.nan, k / 2, gap - 7, gap if self.optimum_known else np.nan]
            for k, gap in enumerate(self.gaps)
        ]
        last = [None if np.isnan(value) else value for value in rows[-1]]
        names = ("iterations", "grad_evals", "epochs", "solver_seconds", "objective", "gap")
        summary = dict(zip(names, last, strict=True)) | {"outcome": self.ending, "caveats": list(self.caveats)}
        summary |= {"final_metrics": self.final_metrics, "report_only_metrics": list(self.report_only_metrics)}
        failures = {"failed": Failed("ValueError: scripted"), "stranded": Failed("no node has it", "machine")}
        ending = failures.get(self.ending) or Finished(summary, np.zeros(2), None)
        return [Rows(list(BASE_COLUMNS), np.array(rows, dtype=float), []), ending]


class Bench:
    def __init__(self, store, plugins=(), **limits):
        self.store = store
        self.limits = ServiceLimits(**limits)
        self.admission = Admission(self.limits, Capacity, CodeLibrary(store, plugins))

    def submit(self, key=None, **changes):
        return launch.submit(parse_sweep(BASE | changes), key, self.store, self.admission, self.limits)[0].id

    def extend(self, sweep_id, key=None, **more):
        return extend(sweep_id, validated(Extension, more), key, self.store, self.admission, self.limits)

    def work(self, script, most=None, shuffle=None):
        """End queued jobs as `script(spec)` says, and count them. `shuffle` seeds the order in which they end."""
        with self.store.write() as tx:
            claimed = []
            while len(claimed) != most and (candidate := first_queued(tx)):
                queue.claim(tx, candidate, "node")
                claimed.append(candidate)
            ending = claimed
            if shuffle is not None:
                random.Random(shuffle).shuffle(claimed)
                ending = claimed[: 1 + len(claimed) // 2]
            for candidate in ending:
                queue.record(tx, candidate.attempt, 0, script(candidate.spec).reports())
            queue.requeue_others(tx, [], queue.Lost("scripted", "nobody"))
        return len(ending)

    def begin(self, script):
        """Leave the next job running, with its rows stored."""
        record(self.store, claim(self.store), 0, *script.reports()[:-1])

    def advance(self, sweep_id):
        """With a new controller each time, as after a restart."""
        SweepController(self.store, self.admission, lambda: None).advance(sweep_id)

    def finish(self, sweep_id, script, shuffle=None):
        for _ in range(500):
            self.work(script, shuffle=shuffle)
            self.advance(sweep_id)
            if (sweep := self.sweep(sweep_id)).finished_at:
                return sweep
        raise AssertionError(f"the sweep does not end: {sweep}")

    def sweep(self, sweep_id):
        with self.store.read() as tx:
            return records.get(tx, sweep_id)

    def jobs(self, sweep_id):
        with self.store.read() as tx:
            return find(tx, JobFilter(sweep=sweep_id, sort="created_at", limit=1000)).items

    def analyse(self, sweep_id, analysis):
        with self.store.read() as tx:
            return analysis(Results(tx, sweep_id))

    def leaderboard(self, sweep_id, target_gap=None):
        return self.analyse(sweep_id, lambda results: leaderboard(results, target_gap)).items

    def trials(self, sweep_id):
        return self.analyse(sweep_id, lambda results: trials(results, results.pairings())).items
