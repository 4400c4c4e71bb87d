import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest

from hessbench.solver.running.checkpoints import CannotCheckpoint, pack, unpack
from hessbench.solver.running.driver import new_run
from support.resuming import check_resumes
from support.solving import LOGISTIC, job, made_up


@pytest.mark.parametrize("name", ["sgd", "adam", "svrg", "sarah", "saga", "olbfgs"])
@pytest.mark.parametrize("record", [{}, {"every": 3}])
def test_a_resumed_run_is_the_undisturbed_one(name, record, monkeypatch):
    check_resumes(
        job(LOGISTIC | {"holdout": 0.2, "test": 0.1}, name, record=record, iterations=200), monkeypatch, made_up()
    )


@pytest.mark.parametrize("name", ["sgd-bay", "auto-bay", "lbfgs"])
def test_a_method_with_more_state_than_arrays_gives_no_checkpoint(name):
    run = new_run(job(LOGISTIC, name, iterations=200), made_up())
    while not run.iteration:
        run._advance()
    assert run.state() is None


def test_arrays_of_any_layout_come_back_and_so_does_what_numpy_wrote(monkeypatch):
    monkeypatch.setattr("hessbench.solver.running.checkpoints._BLOCK_BYTES", 16)
    matrix = np.arange(24.0).reshape(4, 6)
    arrays = [matrix, matrix.T, matrix[::2, 1::2], matrix[0, ::2], matrix > 3, np.zeros((0, 3)), np.array(2, np.int8)]
    for found, array in zip(unpack(pack(arrays, 10**4)), arrays, strict=True):
        np.testing.assert_array_equal(found, array, strict=True)
    np.savez(released := io.BytesIO(), matrix, outline=np.frombuffer(b'{"x": {"$array": 0}}', np.uint8))
    np.testing.assert_array_equal(unpack([released.getvalue()])["x"], matrix)


def test_packing_copies_no_array_whole():
    state = {"x": np.ones(4_000_000)}
    tracemalloc.start()
    try:
        assert sum(map(len, pack(state, 10**9))) > state["x"].nbytes > 5 * tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_state_past_the_limit_is_refused():
    with pytest.raises(CannotCheckpoint, match="the limit is 8,000"):
        pack({"x": np.zeros(1000)}, 8000)


def test_a_pickle_in_a_checkpoint_is_not_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    honest_bytes = b"".join(pack([np.zeros(1)], 100))
    array, forged = io.BytesIO(), io.BytesIO()
    np.save(array, np.array([Marker()]))
    with zipfile.ZipFile(io.BytesIO(honest_bytes)) as honest, zipfile.ZipFile(forged, "w") as file:
        file.writestr("outline.npy", honest.read("outline.npy"))
        file.writestr("arr_0.npy", array.getvalue())
    for data in (forged.getvalue(), pickle.dumps(Marker())):
        with pytest.raises(ValueError, match="pickle"):
            unpack([data])
    assert not (tmp_path / "ran").exists()
