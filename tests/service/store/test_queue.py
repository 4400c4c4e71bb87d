from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import sqlalchemy as sa

from hessbench.core.errors import SpecError
from hessbench.service.errors import Conflict, NotFound, TooMany
from hessbench.service.store import jobs, large_values, listing, outputs, queue, tables
from hessbench.service.store.tables import solutions
from hessbench.workers.messages import Failed, Lost, Returned, Started
from support.stored import STARTED, add, claim, draft, finished, first_queued, get, iterations, record, rows, run


def change(store, action, *arguments):
    with store.write() as tx:
        return action(tx, *arguments)


def test_a_job_from_the_queue_to_its_result(store):
    [job_id] = add(store)
    job = get(store, job_id)
    assert (job.status, job.attempt, job.progress, job.result) == ("queued", 0, 0, None)
    assert abs(job.created_at - datetime.now(UTC)) < timedelta(minutes=5)

    attempt = claim(store)
    record(store, attempt, 0, STARTED, rows(0, 26, [{"iteration": 9}]))
    job = get(store, job_id)
    assert (job.status, job.attempt, job.progress, job.rows, job.result) == ("running", 1, 0.25, 26, None)
    assert (job.latest.gap, job.latest.epochs, job.provenance.host) == (0.5 / 26, None, "h")

    record(store, attempt, 2, rows(26, 101, [{"iteration": 50}]), finished(gap=1e-300))
    job = get(store, job_id)
    assert (job.status, job.progress, job.result.gap, job.result.outcome) == ("succeeded", 1, 1e-300, "budget")
    assert job.created_at <= job.started_at <= job.finished_at
    with store.read() as tx:
        row = jobs.row_of(tx, job_id)
        assert outputs.updates(tx, row, 0, 9) == [{"iteration": 9}, {"iteration": 50}]
        x, hessian = (outputs.unpack(large_values.read(tx, solutions.c[name], row.number)) for name in ("x", "hessian"))
    assert (x.tolist(), hessian.tolist()) == ([1, np.inf], [1, 0, 0, 1])


def test_racing_claims_take_each_job_once(store):
    ids = add(store, *[draft()] * 40)

    def drain(_):
        won = []
        while True:
            with store.read() as tx:
                candidate = first_queued(tx)
            if candidate is None:
                return won
            if change(store, queue.claim, candidate, "node"):
                won.append(candidate.id)

    with ThreadPoolExecutor(4) as pool:
        assert sorted(job_id for won in pool.map(drain, range(4)) for job_id in won) == sorted(ids)


def test_a_repeated_write_adds_nothing(store):
    [job_id] = add(store)
    attempt, reports = claim(store), [STARTED, rows(0, 5, [{}]), rows(5, 9)]
    for upto in (2, 2, 3):
        assert record(store, attempt, 0, *reports[:upto])
    assert iterations(store, job_id) == list(range(9))
    with store.read() as tx:
        assert outputs.updates(tx, jobs.row_of(tx, job_id), 0, 9) == [{}]


def test_an_older_attempt_is_refused_and_leaves_no_rows(store):
    [job_id] = add(store)
    old = claim(store)
    record(store, old, 0, rows(0, 50), Lost("its worker died"))
    assert (get(store, job_id).status, iterations(store, job_id)) == ("queued", [])
    new = claim(store)
    assert not record(store, old, 0, rows(50, 60), finished())
    assert record(store, new, 0, rows(0, 3))
    assert (get(store, job_id).status, get(store, job_id).attempt) == ("running", 2)
    assert iterations(store, job_id) == [0, 1, 2]


def test_three_losses_fail_a_job_and_a_retry_gives_three_more(store):
    [job_id] = add(store)
    for _ in range(2):
        record(store, claim(store), 0, Lost("a planned stop", "nobody"))
        for _ in range(3):
            assert get(store, job_id).status == "queued"
            record(store, claim(store), 0, rows(0, 2), Lost("its worker died"))
        job = get(store, job_id)
        assert (job.status, job.rows) == ("failed", 2)
        assert "3 attempts" in job.error
        assert "its worker died" in job.error
        job = change(store, jobs.retry, job_id)
        assert (job.error, job.rows, job.finished_at) == (None, 0, None)
    assert job.attempt == 8


def test_recovery_requeues_only_jobs_without_a_task(store):
    ids = add(store, draft(), draft())
    ours, _ = claim(store), claim(store)
    assert change(store, queue.requeue_others, {ours}, Lost("restart")) == 1
    assert [get(store, job_id).status for job_id in ids] == ["running", "queued"]


def test_a_cancel_wins_over_a_later_result_and_loses_to_an_earlier(store):
    [job_id] = add(store)
    attempt = claim(store)
    record(store, attempt, 0, rows(0, 4))
    assert change(store, jobs.cancel, job_id) == change(store, jobs.cancel, job_id)
    assert not record(store, attempt, 1, rows(4, 9), finished())
    assert (get(store, job_id).status, iterations(store, job_id)) == ("cancelled", [0, 1, 2, 3])
    done = run(store, finished())
    for action in (jobs.cancel, jobs.retry):
        with pytest.raises(Conflict, match="succeeded"):
            change(store, action, done)


def test_any_error_text_can_be_stored(store):
    error = get(store, run(store, Failed("a\0b\ud800" + "x" * 10**6 + "the cause"))).error
    assert error.startswith(r"a\x00b\ud800")
    assert error.endswith("the cause")
    assert len(error) < 30_000


def test_the_queue_has_a_limit(store):
    add(store, draft(), draft())
    change(store, jobs.check_room, 1, 3)
    with pytest.raises(TooMany, match="limit of 3"):
        change(store, jobs.check_room, 2, 3)


def test_a_reused_job_outlives_its_source(store):
    source = run(store, rows(0, 5, [{}]), finished(), job=draft(reuse_key="k"))
    change(store, jobs.mark_pruned, [source])
    reused, other = add(store, draft(reuse_key="k"), draft(reuse_key="other"), sweep_id="s", reuse=True)
    [opted_out] = add(store, draft(reuse_key="k"), sweep_id="s")
    assert get(store, other).status == get(store, opted_out).status == "queued"
    assert get(store, source).result.outcome == "pruned"
    job = get(store, reused)
    assert (job.status, job.reused_from, job.result.outcome, job.attempt) == ("succeeded", source, "budget", 0)

    change(store, jobs.delete, source)
    assert iterations(store, reused) == [0, 1, 2, 3, 4]
    with pytest.raises(Conflict, match="Delete the sweep"):
        change(store, jobs.delete, reused)
    change(store, jobs.delete_sweep, "s")
    with store.read() as tx:
        for table in (tables.jobs, tables.metric_chunks, tables.hessian_updates, tables.solutions):
            assert tx.execute(sa.select(table)).all() == []
        with pytest.raises(NotFound):
            jobs.get(tx, reused)


def test_a_job_run_by_other_code_than_it_was_queued_for_is_not_reused(store):
    run(store, Started(STARTED.provenance | {"code_version": "v2"}), finished(), job=draft(reuse_key="k"))
    assert get(store, add(store, draft(reuse_key="k"), reuse=True)[0]).status == "queued"


def listed(store, **wanted):
    found, cursor = [], None
    while True:
        with store.read() as tx:
            page = listing.find(tx, listing.JobFilter(**wanted, cursor=cursor, limit=2))
        found += [job.id for job in page.items]
        if not (cursor := page.next):
            return found


def test_pages_follow_the_sort_through_ties_and_nulls(store):
    ids = [run(store, finished(gap)) for gap in (0.3, None, 0.1, 0.3, None, 0.3, None)]
    assert listed(store) == listed(store, sort="-finished_at") == ids[::-1]
    assert listed(store, sort="gap") == [ids[k] for k in (2, 0, 3, 5, 1, 4, 6)]
    assert listed(store, sort="-gap") == [ids[k] for k in (5, 3, 0, 2, 6, 4, 1)]
    for sort in listing.Sort.__args__:
        assert sorted(listed(store, sort=sort)) == sorted(ids)
    with store.read() as tx, pytest.raises(SpecError, match="cursor"):
        listing.find(tx, listing.JobFilter(cursor="WyJ4IiwxXQ", sort="gap"))


def test_filters_take_text_as_text(store):
    done = run(store, finished(outcome="diverged"), job=draft("100% O'Brien_1", "svrg"))
    [waiting] = add(store, replace(draft("100 obrienx1"), trial=3), sweep_id="s")
    for wanted in ({"name": "%"}, {"name": "N_1"}, {"name": "o'b"}, {"optimizer": "svrg"}, {"outcome": "diverged"}):
        assert listed(store, **wanted) == [done]
    assert (listed(store, in_sweep=False), listed(store, in_sweep=True)) == ([done], [waiting])
    assert listed(store, sweep="s", trial=3) == listed(store, status=["queued", "running"]) == [waiting]


def test_a_job_that_is_returned_has_made_no_attempt(store):
    [job_id] = add(store)
    before = get(store, job_id)
    record(store, claim(store), 0, Returned())
    assert get(store, job_id) == before


def test_faults_of_machines_have_a_bound_of_their_own_and_use_up_no_other_attempt(store):
    [job_id] = add(store)
    for lost in [Lost("its worker died")] * 2 + [Lost("its node was lost", "machine")] * queue.MAX_INTERRUPTIONS:
        assert get(store, job_id).status == "queued"
        record(store, claim(store), 0, lost)
    assert (get(store, job_id).status, get(store, job_id).blame) == ("failed", "machine")
    assert change(store, jobs.retry, job_id).blame is None
    record(store, claim(store), 0, Lost("its node was lost", "machine"))
    record(store, claim(store), 0, Failed("ValueError"))
    assert get(store, job_id).blame == "job"


def test_each_person_has_a_lane_for_single_jobs_and_each_sweep_has_one(store):
    add(store, draft(), draft(owner="ann"), draft(owner="bo"), draft(owner="ann"))
    add(store, draft(owner="ann"), sweep_id="s1")
    add(store, draft(), sweep_id="s2")
    with store.read() as tx:
        sizes = {lane: len(list(queue.waiting_in(tx, lane))) for lane in queue.lanes(tx)}
    assert sizes == {("", None): 1, ("", "ann"): 2, ("", "bo"): 1, ("s1", "ann"): 1, ("s2", None): 1}
