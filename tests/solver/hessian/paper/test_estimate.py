import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import BFGS

from hessbench.solver import BayesianHessian, SpecError
from hessbench.solver.hessian.paper.bfgs import bfgs
from hessbench.solver.hessian.paper.inverse import newton_raphson_inverse
from hessbench.solver.hessian.paper.pairs import usable


def spd(dim, low, high, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((dim, dim)))[0]
    return (basis * np.geomspace(low, high, dim)) @ basis.T


def fed(truth, pairs, noise=0.0, mu=1.0, L=1e3, **settings):
    rng, hessian = np.random.default_rng(1), BayesianHessian(len(truth), mu, L, **settings)
    for s in rng.standard_normal((pairs, len(truth))):
        hessian.add_pair(s, truth @ s + noise * rng.standard_normal(len(s)), len(s) * noise**2)
    return hessian


def assert_in_bounds(B, mu=1.0, L=1e3):
    assert np.array_equal(B, B.T)
    eigenvalues = np.linalg.eigvalsh(B)
    assert mu / 1.05 * (1 - 1e-9) <= eigenvalues[0] and eigenvalues[-1] <= L * 1.05 * (1 + 1e-12)


def test_it_starts_midway_and_stays_there_without_pairs():
    np.testing.assert_array_equal(BayesianHessian(4, mu=1.0, L=1e3).update(), 500.5 * np.eye(4))


def test_exact_pairs_recover_the_hessian():
    truth = spd(8, 2, 900)
    hessian = fed(truth, 80)
    for _ in range(5):
        B = hessian.update()
    np.testing.assert_allclose(B, truth, atol=1e-3)
    np.testing.assert_allclose(hessian.inverse @ B, np.eye(8), atol=1e-10)


def test_a_precise_pair_outweighs_a_noisy_one():
    hessian = BayesianHessian(1, 1.0, 1e3, beta=1e-6)
    hessian.add_pair([1.0], [100.0], 1.0)
    hessian.add_pair([1.0], [200.0], 99.0)
    assert hessian.update()[0, 0] == pytest.approx(101.0, abs=0.01)


def test_only_the_newest_pairs_count():
    hessian = BayesianHessian(1, 1.0, 1e3, beta=1e-6, max_pairs=2)
    for y in (900.0, 900.0, 10.0, 10.0):
        hessian.add_pair([1.0], [y], 1.0)
    assert hessian.update()[0, 0] == pytest.approx(10, abs=0.05)


def test_the_papers_path_ends_at_the_same_mode_and_is_traced():
    truth = spd(12, 2, 900)
    straight, path = fed(truth, 120, noise=5), fed(truth, 120, noise=5, path_steps=6)
    assert np.linalg.norm(straight.update() - path.update()) < 1e-5 * np.linalg.norm(truth)
    last_of_each = {step.path_step: step for step in path.trace}.values()
    assert [step.beta for step in last_of_each] == [0.32, 0.16, 0.08, 0.04, 0.02, 0.01]
    assert all(step.gradient_norm <= step.tolerance for step in last_of_each)
    assert path.trace[-1].tolerance == 1e-6
    assert path.trace[0].cg_iterations >= 1 and 0 < path.trace[0].step_length <= 1


def test_the_floor_and_the_relaxation_place_the_barriers():
    truth = np.diag([0.1, 5000.0])
    for settings, low, high in [
        ({}, 1 / 1.05, 1050),
        ({"floor": 50}, 50 / 1.05, 1050),
        ({"relaxation": 1}, 1, 1000),
        ({"relaxation": 2, "floor": 10}, 5, 2000),
    ]:
        hessian = fed(truth, 20, beta=1e-8, **settings)
        hessian.update()
        assert low < hessian.eigenvalues[0] and hessian.eigenvalues[1] < high
        np.testing.assert_allclose(hessian.eigenvalues, [low, high], rtol=0.02)


def test_rho_bounds_the_move():
    hessian = fed(np.eye(3), 30, rho=1e-2)
    assert 30 < np.linalg.norm(hessian.update() - 500.5 * np.eye(3)) <= 100


def test_an_iteration_limit_is_reported():
    hessian = fed(spd(6, 2, 900), 60, max_newton_iterations=1)
    assert_in_bounds(hessian.update())
    assert not hessian.converged


@pytest.mark.parametrize("precision", ["trace", "diagonal", "full"])
@pytest.mark.parametrize(
    "pairs",
    [
        [([1, 0, 0], [5, 0, 0], 0.0)],
        [([1, 2, 3], [2, 4, 6], 0.0)] * 50,
        [([1, 0, 0], [500.5, 0, 0], 0.0)],
        [([1, 0, 0], [-1e9, 0, 0], 1e-30)],
        [([0, 0, 0], [1, 1, 1], 1.0), ([1, 1, 1], [0, 0, 0], 1.0)],
        [([np.nan, 0, 0], [1, 1, 1], 1.0), ([1, 0, 0], [np.inf, 1, 1], 1.0), ([1, 0, 0], [1, 1, 1], np.inf)],
        [([1e200, 0, 0], [1e200, 0, 0], 1e300), ([1e-200, 0, 0], [1, 0, 0], 0.0), ([1e-150, 0, 0], [1e150, 0, 0], 0)],
    ],
)
def test_degenerate_pairs_leave_it_in_bounds(pairs, precision):
    hessian = BayesianHessian(3, 1.0, 1e3, precision=precision)
    for pair in pairs:
        hessian.add_pair(*pair)
    for _ in range(3):
        assert_in_bounds(hessian.update())


@given(arrays(np.float64, st.tuples(st.integers(1, 8), st.just(7))))
def test_any_numbers_leave_it_in_bounds(rows):
    hessian = BayesianHessian(3, 1.0, 1e3)
    for row in rows:
        hessian.add_pair(row[:3], row[3:6], abs(row[6]))
    assert_in_bounds(hessian.update())
    assert np.isfinite(hessian.inverse).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: BayesianHessian(3, 2.0, 1.0), "mu is 2.0 and L is 1.0"),
        (lambda: BayesianHessian(3000, 1.0, 2.0), "2048"),
        (lambda: BayesianHessian(3, 1.0, 2.0, start=9), "start"),
        (lambda: BayesianHessian(3, 1.0, 2.0).add_pair([1, 2], [1, 2, 3], 1), r"shape \(3,\)"),
        (lambda: BayesianHessian(3, 1.0, 2.0).add_pair([1, 2, 3], [1, 2, 3], -1), "negative"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def test_settings_are_checked():
    with pytest.raises(SpecError, match="did you mean 'rho'"):
        BayesianHessian(3, 1.0, 2.0, rhoo=1)
    with pytest.raises(SpecError, match="GiB"):
        BayesianHessian(1000, 1.0, 2.0, precision="full")


def test_newton_raphson_gains_from_a_warm_start_and_resets_after_a_bad_one():
    B = spd(6, 1, 1e6)
    exact = np.linalg.inv(B)
    warm = newton_raphson_inverse(B, 0.9 * exact, 0.9, 1.1e6, 1e-8)
    reset = newton_raphson_inverse(B, 3 * exact, 0.9, 1.1e6, 1e-8)
    assert (warm.was_reset, reset.was_reset) == (False, True)
    assert warm.iterations <= 4 < reset.iterations
    for found in (warm, reset):
        assert np.linalg.norm(B @ found.matrix - np.eye(6)) <= 1e-8


def test_the_newton_raphson_option_gives_the_inverse():
    hessian = fed(spd(6, 2, 900), 60, inverse="newton-raphson")
    for _ in range(3):
        B = hessian.update()
        np.testing.assert_allclose(hessian.inverse @ B, np.eye(6), atol=1e-8)


def test_the_bfgs_diagnostic_is_scipys_bfgs():
    pairs = usable(fed(spd(4, 2, 900), 7, noise=0.1)._estimate.pairs)
    peer = BFGS(init_scale=500.5)
    peer.initialize(4, "hess")
    for s, y in zip(pairs.s, pairs.y, strict=True):
        peer.update(s, y)
    np.testing.assert_allclose(bfgs(500.5, pairs), peer.get_matrix(), rtol=1e-10)
