import json
import threading
import time

import numba
import numpy as np
import pytest

from hessbench.core import clock
from hessbench.solver.running.driver import stream
from support.solving import LOGISTIC, QUADRATIC, built, job, made_up, solve


def test_the_first_limit_met_ends_the_run():
    assert solve(LOGISTIC, "sgd", epochs=2, iterations=1000).grad_evals == 600
    assert solve(LOGISTIC, "sgd", epochs=2, iterations=100, grad_evals=500).iterations == 100
    assert solve(LOGISTIC, "sgd", seconds=0.05).solver_seconds >= 0.05


def test_a_target_ends_the_run_close_to_where_it_was_met():
    result = solve(LOGISTIC, "svrg", target_gap=1e-6, record={"objective_every": 1})
    first = result.metrics["grad_evals"][np.argmax(result.metrics["gap"] <= 1e-6)]
    assert result.outcome == "target" and result.gap <= 1e-6
    assert first <= result.grad_evals <= 1.02 * first + 300


def test_a_target_that_holds_at_the_start_costs_nothing():
    result = solve(LOGISTIC, "sgd", target_gap=10)
    assert (result.outcome, result.grad_evals, len(result.metrics["gap"])) == ("target", 0, 1)


@pytest.mark.parametrize("name", ["sgd", "sgd-bay", "sgd-mice", "sgd-mice-bay", "olbfgs"])
@pytest.mark.parametrize("step", [1e3, 1e300])
def test_a_blow_up_is_an_outcome_with_a_readable_curve(name, step):
    result = solve(QUADRATIC, {"name": name, "step": step}, grad_evals=10**7)
    assert result.outcome == "diverged" and result.grad_evals < 10**5
    assert np.isfinite(result.metrics["gap"][0])
    json.dumps(result.summary(), allow_nan=False)


def test_a_logistic_run_that_ends_far_above_its_start_has_diverged():
    assert solve(LOGISTIC | {"l2": 0}, {"name": "svrg", "step": 1e7}, epochs=5).outcome == "diverged"


def test_the_default_rows():
    metrics = solve(LOGISTIC, "sgd", iterations=100_001).metrics
    rows = metrics["iteration"]
    assert set(range(1001)) | set(range(0, 100_000, 300)) | {100_001} <= set(rows)
    assert len(rows) < 2200 and (np.diff(rows)[1000:] <= 0.01 * rows[1000:-1]).all()
    measured = rows[np.isfinite(metrics["gap"])]
    assert len(measured) < 250 and (np.diff(measured) <= 0.06 * measured[:-1] + 1).all()
    np.testing.assert_array_equal(metrics["epochs"], metrics["grad_evals"] / 300)


@pytest.mark.parametrize("problem", [LOGISTIC, QUADRATIC])
def test_every_nth_row(problem):
    metrics = solve(problem, "sgd", iterations=1003, record={"every": 10}).metrics
    assert list(metrics["iteration"]) == [*range(0, 1001, 10), 1003]
    assert metrics["objective"][7] == built(problem).objective(solve(problem, "sgd", iterations=70).x)
    assert np.isfinite(metrics["gap"]).all()


def test_a_long_run_with_every_row_measures_only_some():
    metrics = solve(LOGISTIC, "sgd", iterations=60_000, record={"every": 1}).metrics
    assert np.array_equal(metrics["iteration"], np.arange(60_001))
    assert 1000 < np.isfinite(metrics["gap"]).sum() < 1200


def test_the_clock_stands_still_while_compiling():
    wall, solver = time.perf_counter(), clock.now()
    assert numba.njit(lambda x: np.sort(x)[0])(np.ones(2)) == 1
    assert clock.now() - solver < 0.5 * (time.perf_counter() - wall)


def test_an_abandoned_lbfgs_run_leaves_no_thread(monkeypatch):
    monkeypatch.setattr("hessbench.solver.running.loop._BATCH_SECONDS", 1e-4)
    before = set(threading.enumerate())
    events = stream(job(LOGISTIC, "lbfgs", epochs=100), made_up())
    while set(threading.enumerate()) <= before:
        next(events)
    events.close()
    assert set(threading.enumerate()) <= before
