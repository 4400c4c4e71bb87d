"""Jobs and reports made by hand, for tests of the store."""

import numpy as np

from hessbench.service.store import jobs, queue
from hessbench.service.store.curves import Curve
from hessbench.solver.specs.metrics import BASE_COLUMNS
from hessbench.workers.messages import Finished, Rows, Started

NAMES = [*BASE_COLUMNS, "chain_length"]
STARTED = Started({"code_version": "v1", "versions": {}, "host": "h", "pid": 1, "cpu": "c", "threads": 1})


def draft(name=None, optimizer="sgd", memory=1, data=None, reuse_key=None, threads=None, **more):
    spec = {
        "name": name,
        "problem": {"kind": "quadratic"},
        "optimizer": {"name": optimizer},
        "budget": {"iterations": 100},
    } | ({"resources": {"threads": threads}} if threads else {})
    return jobs.NewJob(spec, data, memory, "v1", reuse_key, **more)


def rows(start, stop, updates=()):
    k = np.arange(start, stop, dtype=float)
    return Rows(NAMES, np.column_stack([k, 2 * k, k * np.nan, k / 8, 1 / (k + 1), 0.5 / (k + 1), k % 7]), list(updates))


def finished(gap=0.5, outcome="budget"):
    counts = {"iterations": 100, "grad_evals": 200, "epochs": None, "solver_seconds": 1.5, "stopped_early": False}
    return Finished(counts | {"outcome": outcome, "objective": gap, "gap": gap}, np.array([1.0, np.inf]), np.eye(2))


def add(store, *drafts, **options):
    with store.write() as tx:
        return jobs.create(tx, drafts or [draft()], **options)


def first_queued(tx):
    """The oldest job of the first lane, or None."""
    lane = min(queue.lanes(tx), key=lambda lane: (lane.sweep, lane.owner or ""), default=None)
    return lane and next(queue.waiting_in(tx, lane), None)


def claim(store):
    with store.write() as tx:
        candidate = first_queued(tx)
        assert queue.claim(tx, candidate, "node")
    return candidate.attempt


def record(store, attempt, first, *reports):
    with store.write() as tx:
        return queue.record(tx, attempt, first, reports)


def run(store, *reports, job=None):
    """Add a job to an empty queue, and play the reports to it."""
    [job_id] = add(store, job or draft())
    assert record(store, claim(store), 0, STARTED, *reports)
    return job_id


def get(store, job_id):
    with store.read() as tx:
        return jobs.get(tx, job_id)


def iterations(store, job_id):
    with store.read() as tx:
        return Curve.of(tx, jobs.row_of(tx, job_id)).rows(0, 10**6)["iteration"].tolist()
