import numpy as np
import pytest
import sqlalchemy as sa

from hessbench.service.store import checkpoints, jobs, outputs, tables
from hessbench.service.store.curves import Curve
from hessbench.workers.messages import Checkpoint, Failed, Lost, Printed
from support.stored import STARTED, add, claim, finished, first_queued, get, record, rows

SAVED = Checkpoint(4999, 5000, b"\0state")


def begun(store):
    """A job with a checkpoint, and output on both sides of it that arrived together. Digests lie on both sides too."""
    [job_id] = add(store)
    attempt = claim(store)
    before = STARTED, rows(0, 5000, [{"iteration": 9}]), Printed("kept ")
    reports = *before, SAVED, Printed("lost "), rows(5000, 9000, [{"iteration": 6000}])
    for _ in range(2):  # as when a commit's fate is unknown
        record(store, attempt, 0, *reports)
    return job_id, attempt


def stored(store):
    with store.read() as tx:
        return tx.scalar(sa.select(sa.func.count()).select_from(tables.checkpoints))


def test_a_lost_attempt_goes_on_from_its_checkpoint(store):
    job_id, attempt = begun(store)
    record(store, attempt, 6, Lost("its node was lost"))
    job = get(store, job_id)
    assert (job.status, job.rows, job.latest.iterations) == ("queued", 5000, 4999)
    with store.read() as tx:
        first = first_queued(tx).received
        assert checkpoints.last(tx, attempt.job) == SAVED
    rest = STARTED, Printed("again"), rows(5000, 10_000, [{"iteration": 6000}]), finished()
    record(store, claim(store), first, *rest)
    with store.read() as tx:
        row = jobs.row_of(tx, job_id)
        curve = Curve.of(tx, row)
        np.testing.assert_array_equal(curve.rows(0, 20_000)["iteration"], np.arange(10_000))
        assert (np.diff(curve.thinned(0, 300)["iteration"]) > 0).all()
        assert outputs.printed(tx, row) == "kept again"
        assert outputs.updates(tx, row, 0, 9) == [{"iteration": 9}, {"iteration": 6000}]
    assert (row.status, stored(store)) == ("succeeded", 0)


def test_a_job_that_gets_further_between_losses_is_not_given_up(store):
    [job_id] = add(store)
    for k in range(5):
        record(store, claim(store), 2 * k, rows(k, k + 1), Checkpoint(k, k + 1, b""), Lost("preempted"))
    assert (get(store, job_id).status, get(store, job_id).rows, stored(store)) == ("queued", 5, 1)
    for _ in range(2):
        record(store, claim(store), 10, Lost("it crashes there"))
    assert (get(store, job_id).status, stored(store)) == ("failed", 0)


@pytest.mark.parametrize("ending", [Failed("no"), Lost("other code", "nobody", start_afresh=True), "cancel"])
def test_a_checkpoint_that_has_no_more_use_is_dropped(store, ending):
    job_id, attempt = begun(store)
    assert stored(store) == 1
    if ending == "cancel":
        with store.write() as tx:
            jobs.cancel(tx, job_id)
    else:
        record(store, attempt, 6, ending)
    assert (stored(store), get(store, job_id).rows) == (0, 0 if isinstance(ending, Lost) else 9000)
