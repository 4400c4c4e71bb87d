import tracemalloc

import numpy as np
import pytest

from hessbench.solver import Result
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.methods.mice.method import ADD, CLIP, DROP, RESTART
from hessbench.solver.running.driver import stream
from hessbench.solver.running.loop import Run
from support.solving import LOGISTIC, QUADRATIC, built, job, logistic_on, made_up, real, solve


def relative_errors(settings, data, eps, seed):
    """Of the estimate behind each step, which is recovered from the step itself."""
    problem = built(settings, data)
    exact = problem.gradient if problem.rows else lambda x: problem.hessian(x) @ x - 1
    iterates = [problem.start()]
    spec = job(settings, {"name": "sgd-mice", "eps": eps, "step": 0.5}, seed, iterations=60, grad_evals=200_000)
    run = Run(parse_job(spec), problem)
    run.watch = lambda method: iterates.append(method.x.copy())
    list(run.events())
    estimates = -np.diff(iterates, axis=0) * (problem.L + problem.mu)
    return [np.linalg.norm(v - exact(x)) / np.linalg.norm(exact(x)) for x, v in zip(iterates, estimates, strict=False)]


@pytest.mark.parametrize("eps", [0.2, 0.5])
@pytest.mark.parametrize(
    ("settings", "rows"),
    [(QUADRATIC, None), (QUADRATIC | {"noise": "additive"}, None), (LOGISTIC, 20_000)],
    ids=["multiplicative", "additive", "finite-sum"],
)
def test_the_relative_error_is_held_near_eps(settings, rows, eps):
    data = rows and made_up("dense", rows)
    errors = np.concatenate([relative_errors(settings, data, eps, seed)[10:] for seed in range(30)])
    assert len(errors) > 500
    assert 0.5 * eps < np.sqrt(np.mean(errors**2)) < 1.15 * eps


def test_every_event_happens_and_can_be_turned_off():
    def events(**settings):
        result = solve(LOGISTIC, {"name": "sgd-mice", "eps": 0.1, **settings}, epochs=100)
        assert np.nanmax(result.metrics["chain_length"]) <= settings.get("max_chain", 100)
        assert np.nanmax(result.metrics["relative_error"]) <= 0.1
        return set(result.metrics["event"][2:])

    assert events() >= {ADD, DROP, RESTART}
    assert events(restart_factor=0) >= {CLIP}
    assert events(restart_factor=0, clip=False, drop_factor=0, max_chain=5) == {ADD, RESTART}


def test_a_clipped_chain_is_exact():
    result = solve(LOGISTIC, {"name": "sgd-mice", "eps": 1e-6, "restart_factor": 0, "step": 1}, iterations=20)
    problem = built(LOGISTIC)
    x = problem.start()
    for _ in range(20):
        x = x - 2 / (problem.L + problem.mu) * problem.gradient(x)
    assert set(result.metrics["event"][2:]) == {CLIP}
    np.testing.assert_allclose(result.x, x, rtol=1e-10)


NEEDS_MILLIONS = ({"kind": "quadratic", "noise_scale": 1e6, "dim": 4}, {"name": "sgd-mice", "eps": 1e-3})


def test_a_budget_ends_an_iteration_in_bounded_memory():
    solve(*NEEDS_MILLIONS, grad_evals=1000)
    tracemalloc.start()
    result = solve(*NEEDS_MILLIONS, grad_evals=3_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.iterations == 1 and 2_990_000 < result.grad_evals <= 3_000_000
    assert result.gap == result.metrics["gap"][0]
    assert peak < 3e6


def test_an_endless_iteration_still_reports_and_keeps_a_time_budget():
    *batches, result = stream(job(*NEEDS_MILLIONS, seconds=0.4))
    assert isinstance(result, Result) and result.iterations == 1
    assert any(len(batch.columns["iteration"]) == 0 for batch in batches)


@pytest.mark.parametrize("noise", ["additive", "multiplicative"])
def test_no_seed_stalls_at_a_condition_number_of_a_million(noise):
    problem = {"kind": "quadratic", "condition_number": 1e6, "noise": noise}
    for seed in range(6):
        result = solve(problem | {"seed": seed}, "sgd-mice-bay", seed=seed, grad_evals=10**6, target_gap=1e-4)
        assert result.outcome == "target"


def test_rare_features_do_not_hide_the_error():
    optimizer = {"name": "sgd-mice-bay", "hessian": {"update_every_epochs": 20}}
    for seed in range(2):
        assert solve(logistic_on("w8a"), optimizer, real("w8a"), seed=seed, epochs=30).gap < 0.02
