"""Stored work keeps its meaning when a name passes between a plug-in and a built-in problem."""

from contextlib import nullcontext

import pytest

from hessbench.service.datasets.library import Library
from hessbench.service.dispatch.placement import Placement
from hessbench.service.models.cluster import Node
from support.hiding import own_huber
from support.scripted_sweeps import Bench, Script

SWEEP = {"problems": [{"kind": "huber", "dataset": "digits"}], "confirm_seeds": 1}
NODE = Node(id="node", host="h", address="a", slots=1, memory=2**40)
changes = pytest.mark.parametrize(
    ("then", "now", "refusal"),
    [
        (own_huber, nullcontext, "'huber' was a plug-in"),
        (nullcontext, own_huber, "'huber' was the built-in one"),
        (own_huber, own_huber, None),
        (nullcontext, nullcontext, None),
    ],
)


@pytest.fixture
def bench(store, tmp_path):
    Library(store, tmp_path).add_builtins()
    return Bench(store)


@changes
def test_a_queued_job(bench, then, now, refusal):
    with then():
        sweep_id = bench.submit(**SWEEP)
    with now(), bench.store.write() as tx:
        Placement().claim(tx, [NODE], [], True)
    (job,) = bench.jobs(sweep_id)
    assert refusal in job.error if refusal else job.status == "running"


@changes
def test_the_later_jobs_of_a_sweep(bench, then, now, refusal):
    with then():
        sweep_id = bench.submit(**SWEEP)
    with now():
        sweep = bench.finish(sweep_id, lambda spec: Script([1, 0.1]))
    assert refusal in sweep.error if refusal else sweep.counts.succeeded == 2
