import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from hessbench.service.store import curves, jobs
from hessbench.service.store.thinning import choose_rows
from hessbench.workers.messages import Rows
from support.stored import NAMES, add, claim, draft, record, rows, run

OBJECTIVE = NAMES.index("objective")


def stored(store, matrix, pieces):
    """A job with these rows, which arrive in batches of uneven length."""
    [job_id] = add(store)
    attempt = claim(store)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(matrix), pieces))
    for number, piece in enumerate(np.split(matrix, cuts)):
        record(store, attempt, number, Rows(NAMES, piece, []))
    return job_id


def test_any_span_reads_back_bit_for_bit(store):
    matrix = rows(0, 10_000).matrix
    matrix[:, 0] = 3 * matrix[:, 0] + 2**52
    matrix[:, 2:] = np.random.default_rng(1).standard_normal((len(matrix), 5)) * 1e-300
    job_id = stored(store, matrix, 7)
    with store.read() as tx:
        curve = curves.Curve.of(tx, jobs.row_of(tx, job_id))
        for start, limit in [(0, 1), (0, 10**6), (4095, 2), (1234, 5000), (9999, 5), (10_000, 5)]:
            columns = curve.rows(start, limit)
            assert list(columns) == NAMES
            assert columns["iteration"].dtype == np.int64
            np.testing.assert_array_equal(np.column_stack(list(columns.values())), matrix[start : start + limit])
        places = [curve.place_after(2**52 + offset) for offset in (-1, 0, 2, 3, 15_000, 29_996, 29_997)]
        assert places == [0, 1, 1, 2, 5001, 9999, 10_000]


@pytest.mark.parametrize("start", [0, 70_001])
def test_a_thinned_curve_has_real_rows_its_ends_and_its_spikes(store, start):
    matrix = rows(0, 300_000).matrix
    spikes = [77_777, 131_072, 299_990]
    matrix[spikes, OBJECTIVE] = [9, -9, 9]
    job_id = stored(store, matrix, 20)
    with store.read() as tx:
        columns = curves.Curve.of(tx, jobs.row_of(tx, job_id)).thinned(start, 500)
    picked = columns["iteration"]
    assert (len(picked), picked[0], picked[-1]) == (500, start, 299_999)
    assert set(spikes) <= set(picked)
    assert 0 < np.diff(picked).min() <= np.diff(picked).max() < 5 * len(matrix) / 500
    np.testing.assert_array_equal(np.column_stack(list(columns.values())), matrix[picked])


def test_thinning_keeps_the_few_rows_that_have_an_objective(store):
    matrix = rows(0, 200_000).matrix
    measured = np.unique(np.geomspace(1, 199_000, 150).astype(int))
    matrix[np.setdiff1d(np.arange(len(matrix)), measured), OBJECTIVE] = np.nan
    job_id = stored(store, matrix, 5)
    with store.read() as tx:
        assert set(measured) <= set(curves.Curve.of(tx, jobs.row_of(tx, job_id)).thinned(0, 300)["iteration"])


def test_a_thinned_read_does_not_fetch_the_whole_curve(store, monkeypatch):
    job_id = stored(store, rows(0, 1_000_000).matrix, 3)
    fetched = []
    monkeypatch.setattr(curves, "unpack", lambda data: fetched.append(len(data)) or np.frombuffer(data))
    with store.read() as tx:
        assert len(curves.Curve.of(tx, jobs.row_of(tx, job_id)).thinned(0, 1000)["gap"]) == 1000
    assert 0 < sum(fetched) < 10_000 * len(NAMES) * 8


def test_many_curves_at_once(store):
    ids = [run(store, rows(0, length)) for length in (3, 5000)] + add(store, draft())
    with store.read() as tx:
        found = {job_id: columns["iteration"].tolist() for job_id, columns in curves.read_many(tx, ids)}
    assert found == dict(zip(ids, ([0, 1, 2], list(range(5000)), []), strict=True))


def test_a_reader_sees_one_snapshot_while_the_job_starts_again(store):
    job_id = run(store, rows(0, 9))
    with store.read() as tx:
        curve = curves.Curve.of(tx, jobs.row_of(tx, job_id))
        with store.write() as other:
            jobs.cancel(other, job_id)
            jobs.retry(other, job_id)
            assert other.execute(sa.text("SELECT * FROM metric_chunks")).all() == []
        assert len(curve.rows(0, 99)["gap"]) == 9


@given(st.lists(st.floats(), min_size=1, max_size=200), st.integers(2, 60))
def test_choosing_rows(objective, count):
    objective = np.array(objective)
    picked = choose_rows(np.arange(len(objective), dtype=float), objective, count)
    assert len(set(picked)) == len(picked) == min(count, len(objective))
    assert (picked[0], picked[-1]) == (0, len(objective) - 1)
    if count >= 4 and not np.isnan(objective).all():
        assert np.nanmax(objective[picked]) == np.nanmax(objective)
        assert np.nanmin(objective[picked]) == np.nanmin(objective)
