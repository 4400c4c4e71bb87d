"""Stored work keeps its meaning when a name passes between a plug-in and a built-in problem."""

import pytest

from hessbench.core.errors import SpecError
from hessbench.service.datasets.library import Library
from hessbench.service.store.tables import jobs
from hessbench.service.sweeps import records
from hessbench.service.sweeps.tables import sweeps
from hessbench.workers.messages import JobLimits
from hessbench.workers.task import _reports
from support.hiding import own_huber
from support.scripted_sweeps import Bench, Script
from support.stored import first_queued

pytestmark = pytest.mark.filterwarnings("ignore:The plug-in mine.py hides")

SWEEP = {"problems": [{"kind": "huber", "dataset": "digits"}], "confirm_seeds": 1}
changes = pytest.mark.parametrize(
    ("hidden_then", "hidden_now", "pinned", "refusal"),
    [
        (True, False, True, None),
        (False, True, True, None),
        (True, True, False, None),
        (False, False, False, None),
        (True, False, False, "a plug-in whose name is now built in"),
    ],
)


@pytest.fixture
def restarted(store, tmp_path, hidden_then, hidden_now, pinned):
    """The service now, a sweep from then, and the code version that it had."""
    Library(store, tmp_path).add_builtins()
    then = Bench(store, [own_huber(tmp_path)] * hidden_then)
    sweep_id = then.submit(**SWEEP)
    with store.write() as tx:
        version = first_queued(tx).code_version
        if not pinned:  # as the first release stored it
            plan = records.plan_of(tx, sweep_id)
            plan.pinned, plan.problems[0].code = False, None
            tx.execute(sweeps.update().values(plan=plan.model_dump(mode="json")))
            tx.execute(jobs.update().values(problem_source=None))
    return Bench(store, [own_huber(tmp_path)] * hidden_now), sweep_id, version


@changes
def test_a_queued_job(restarted, refusal):
    bench, _, version = restarted
    with bench.store.read() as tx:
        job = first_queued(tx)
    reports = _reports(bench.admission.code.work(job), {}, JobLimits(60, 100, 60, 1e9, 1))
    if refusal:
        with pytest.raises(SpecError, match=refusal):
            next(reports)
    else:
        assert next(reports).provenance["code_version"] == version
    reports.close()


@changes
def test_the_later_jobs_of_a_sweep(restarted, refusal):
    bench, sweep_id, version = restarted
    sweep = bench.finish(sweep_id, lambda spec: Script([1, 0.1]))
    assert refusal in sweep.error if refusal else sweep.counts.succeeded == 2
    with bench.store.read() as tx:
        assert set(tx.scalars(jobs.select().with_only_columns(jobs.c.code_version))) == {version}
