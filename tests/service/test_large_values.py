"""Solutions and checkpoints of many pieces, through everything that reads or writes them."""

import io
import json
import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import sqlalchemy as sa

from hessbench.data.options import Limits
from hessbench.service.backup import back_up
from hessbench.service.bundles import format
from hessbench.service.bundles.importing import import_bundle
from hessbench.service.bundles.writing import write_bundle
from hessbench.service.errors import NotFound
from hessbench.service.jobs import solutions as downloads
from hessbench.service.people import LOCAL_USER
from hessbench.service.settings import sqlite_url
from hessbench.service.store import checkpoints, jobs, large_values, outputs
from hessbench.service.store.database import Store
from hessbench.service.store.tables import data_parts, solutions
from hessbench.workers.messages import Checkpoint, Failed, Lost, Piece, Printed
from hessbench.workers.pieces import regrouped
from support.postgres import temporary_database
from support.scripted_sweeps import Bench, Script
from support.stored import STARTED, add, claim, finished, first_queued, get, record, rows, run

RANDOM = np.random.default_rng(0)
X, HESSIAN, WEIGHTS = np.append(RANDOM.normal(size=299), np.inf), RANDOM.normal(size=(300, 9)), RANDOM.bytes(3000)
PARTS = {"x": X.tobytes(), "hessian": HESSIAN.tobytes(), "weights": WEIGHTS}


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(large_values, "PIECE_BYTES", 1000)
    monkeypatch.setattr(downloads, "_BLOCK_BYTES", 500)


def solved(store, in_row=False):
    """`in_row` is how release 0.2.0 stored a solution."""
    job_id = run(store, finished() if in_row else replace(finished(), x=X, hessian=HESSIAN, weights=WEIGHTS))
    if in_row:
        with store.write() as tx:
            tx.execute(solutions.update().where(solutions.c.run == jobs.row_of(tx, job_id).number).values(PARTS))
    return job_id


def parts_of(store, job_id):
    with store.read() as tx:
        found = large_values.solution_parts(tx, outputs.run_number(jobs.row_of(tx, job_id)))
        pieces = {name: list(value.pieces(tx)) for name, value in found.items()}
    assert all(len(piece) <= large_values.PIECE_BYTES for own in pieces.values() for piece in own)
    return {name: b"".join(own) for name, own in pieces.items()}


@pytest.mark.parametrize("size", [0, 1, 999, 1000, 1001, 2000])
def test_a_value_comes_back_and_leaves_nothing_when_deleted(store, small_pieces, size):
    job_id = run(store, replace(finished(), weights=WEIGHTS[:size]))
    assert parts_of(store, job_id)["weights"] == WEIGHTS[:size]
    with store.write() as tx:
        assert tx.scalar(sa.select(sa.func.length(solutions.c.weights))) == (size if size <= 1000 else 0)
        outputs.delete(tx, [jobs.row_of(tx, job_id).number])
        assert not tx.execute(sa.select(data_parts)).all()


def test_a_backup_has_solutions_and_checkpoints_of_many_pieces(empty_url, tmp_path, small_pieces):
    with closing(Store(empty_url)) as store:
        done = [solved(store), solved(store, in_row=True)]
        running = run(store, rows(0, 3), Checkpoint(2, 3, WEIGHTS + b"!"))
        back_up(empty_url, tmp_path / "backup")
        with closing(Store(sqlite_url(tmp_path / "backup"))) as copy:
            for each in (store, copy):
                assert [parts_of(each, job_id) for job_id in done] == [PARTS, PARTS]
                with each.read() as tx:
                    assert checkpoints.last(tx, jobs.row_of(tx, running).number).state == WEIGHTS + b"!"


def in_pieces(of, content):
    return [Piece(of, piece) for piece in regrouped([content], 1000)]


def saved_state(store, job_id):
    with store.read() as tx:
        return b"".join(checkpoints.state_of(tx, jobs.row_of(tx, job_id).number).pieces(tx))


def bytes_in_pieces(store):
    with store.read() as tx:
        return sum(map(len, tx.scalars(sa.select(data_parts.c.data))))


def saving(store):
    """A job with two whole checkpoints behind it, and the start of a third and of a solution. Also its next number."""
    [job_id], attempt = add(store), claim(store)
    reports = [STARTED, rows(0, 2), *in_pieces("state", X.tobytes()), Checkpoint(1, 2, b""), rows(2, 3)]
    first, *rest = in_pieces("state", WEIGHTS)
    reports += [first, Printed("between"), *rest, Checkpoint(2, 3, b""), Piece("state", b"next"), Piece("x", b"early")]
    for count in (4, 9, len(reports), len(reports)):  # as when a commit's fate is unknown
        record(store, attempt, 0, *reports[:count])
    return job_id, attempt, len(reports)


def test_an_attempt_that_is_lost_in_mid_write_leaves_the_checkpoint_before(store):
    job_id, attempt, number = saving(store)
    assert saved_state(store, job_id) == WEIGHTS
    record(store, attempt, number, Lost("its worker process died"))
    assert (saved_state(store, job_id), bytes_in_pieces(store)) == (WEIGHTS, len(WEIGHTS))
    with store.read() as tx:
        assert checkpoints.last(tx, attempt.job) == Checkpoint(2, 3, b"", pieces=3)
        number = first_queued(tx).received
    solution = [piece for name, content in PARTS.items() for piece in in_pieces(name, content)]
    record(store, claim(store), number, STARTED, *solution, replace(finished(), x=X[:0], hessian=X[:0], weights=b""))
    assert parts_of(store, job_id) == PARTS
    assert bytes_in_pieces(store) == sum(map(len, PARTS.values()))
    with store.write() as tx:
        jobs.cancel_sweep(tx, None)  # Single jobs have no sweep. One that has ended keeps its solution.
    assert parts_of(store, job_id) == PARTS
    with store.write() as tx:
        jobs.delete(tx, job_id)
    assert bytes_in_pieces(store) == 0


@pytest.mark.parametrize("ending", [Failed("no"), Lost("other code", "nobody", start_afresh=True), "cancel", "give up"])
def test_a_job_that_ends_without_a_result_leaves_no_pieces(store, ending, monkeypatch):
    job_id, attempt, number = saving(store)
    monkeypatch.setattr("hessbench.service.store.queue.MAX_LOSSES", 1)
    if ending == "cancel":
        with store.write() as tx:
            jobs.cancel(tx, job_id)
    else:
        record(store, attempt, number, Lost("it crashed") if ending == "give up" else ending)
    assert get(store, job_id).status != "running"
    assert bytes_in_pieces(store) == 0


def test_a_backup_in_mid_write_has_the_checkpoint_before(empty_url, tmp_path):
    with closing(Store(empty_url)) as store:
        job_id, attempt, number = saving(store)
        back_up(empty_url, tmp_path / "backup")
    with closing(Store(sqlite_url(tmp_path / "backup"))) as copy:
        record(copy, attempt, number, Lost("the service stopped unexpectedly", "machine"))
        assert (saved_state(copy, job_id), bytes_in_pieces(copy)) == (WEIGHTS, len(WEIGHTS))


def test_the_routes_stream_a_solution_and_its_weights(idle_service, empty_url, small_pieces):
    client = idle_service(database=empty_url)
    with closing(Store(empty_url, exclusive=False)) as store:
        for in_row in (False, True):
            route = f"/api/v1/jobs/{solved(store, in_row)}"
            answer = client.get(f"{route}/solution")
            assert "content-length" not in answer.headers
            assert json.loads(answer.text) == {"x": [*X[:-1], None], "hessian": HESSIAN.tolist()}
            assert client.get(f"{route}/weights").content == WEIGHTS


@pytest.mark.parametrize("in_row", [False, True])
def test_a_download_breaks_off_if_its_job_is_deleted(store, small_pieces, in_row):
    job_id = solved(store, in_row)
    with store.read() as tx:
        value = large_values.find(tx, solutions.c.weights, jobs.row_of(tx, job_id).number)
    pieces = downloads._pieces(store, value)
    assert next(pieces) == WEIGHTS[:1000]
    with store.write() as tx:
        outputs.delete(tx, [value.run])
    with pytest.raises(NotFound):
        next(pieces)


def test_a_bundle_carries_a_solution_that_is_larger_than_any_other_file_may_be(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(large_values, "PIECE_BYTES", 30_000)
    monkeypatch.setattr(format, "_LARGEST_MEMBER", 100_000)
    sweep_id = bench.submit(optimizers=[{"name": "sgd"}], seeds=1, confirm_seeds=0)
    bench.finish(sweep_id, lambda _: Script([2, 1]))
    [job], parts = bench.jobs(sweep_id), PARTS | {"weights": RANDOM.bytes(200_000)}
    with bench.store.write() as tx:
        tx.execute(solutions.delete())
        large_values.add_solution(tx, jobs.row_of(tx, job.id).number, parts)
        write_bundle(tx, sweep_id, file := io.BytesIO())
    with closing(Store(sqlite_url(tmp_path))) as other:
        import_bundle(other, format.Bundle(file, Limits()), LOCAL_USER, Bench(other).limits)
        assert parts_of(other, job.id) == parts


def test_a_backup_takes_a_value_that_postgres_cannot_return_whole(tmp_path):
    block, blocks = RANDOM.bytes(1 << 20), 513
    with temporary_database() as url, closing(Store(url)) as store:
        job_id = run(store, finished())
        with store.write() as tx:
            tx.exec_driver_sql("ALTER TABLE solutions SET UNLOGGED")  # It halves what the test writes.
            repeated = "SELECT string_agg(CAST(:block AS bytea), '') FROM generate_series(1, :blocks)"
            tx.execute(sa.text(f"UPDATE solutions SET weights = ({repeated})"), {"block": block, "blocks": blocks})
        tracemalloc.start()
        try:
            back_up(url, tmp_path / "backup")
            assert tracemalloc.get_traced_memory()[1] < 10 * large_values.PIECE_BYTES
        finally:
            tracemalloc.stop()
    with closing(Store(sqlite_url(tmp_path / "backup"))) as copy, copy.read() as tx:
        weights = large_values.find(tx, solutions.c.weights, jobs.row_of(tx, job_id).number)
        assert weights.size == blocks * len(block)
        assert all(piece == block for piece in regrouped(weights.pieces(tx), len(block)))
    (tmp_path / "backup" / "hessbench.db").unlink()
