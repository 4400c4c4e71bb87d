import numpy as np
import pytest
from scipy import stats

from hessbench.solver.hessian.wishart.measurement import Measurement
from hessbench.solver.hessian.wishart.posterior import WishartHessian

FIRST, SECOND = stats.wishart(8, np.eye(4)).rvs(2, random_state=0)


def after(*measurements, ridge=0.0, mu=None, L=None):
    hessian = WishartHessian(ridge, mu, L)
    for matrix, pairs, definite in measurements:
        hessian.update(Measurement(matrix.copy(), pairs, definite), np.eye(4))
    return hessian


def test_the_estimate_is_the_mean_of_the_inverse_wishart_posterior():
    prior, pairs, weight = after((FIRST, 100, True)).matrix, 30, 2  # The prior weighs dim / 2 pairs.
    posterior = stats.invwishart(weight + pairs + 4 + 1, weight * prior + pairs * SECOND)
    np.testing.assert_allclose(after((FIRST, 100, True), (SECOND, pairs, True)).matrix, posterior.mean(), rtol=1e-12)


def test_an_exact_pair_is_then_met_exactly():
    hessian, s = after((FIRST, 100, True)), np.arange(4.0)
    hessian.condition(s, SECOND @ s)
    np.testing.assert_allclose(hessian.solve(SECOND @ s), s, atol=1e-12)


def test_negative_curvature_is_reflected_and_bounds_are_kept():
    measured = np.diag([-3.0, 1e-3, 1, 50]), 10**15, False
    np.testing.assert_allclose(after(measured).matrix, np.diag([3, 1e-3, 1, 50]), atol=1e-9)
    np.testing.assert_allclose(after(measured, mu=0.1, L=10).matrix, np.diag([3, 0.1, 1, 10]), atol=1e-9)


def test_what_squares_would_lose_is_kept_by_qr():
    rng = np.random.default_rng(0)
    common, own = 1e9 * rng.random((50, 1)), rng.standard_normal((50, 4))
    rows, hessian, weak = common + own, WishartHessian(0.0, None, None), np.array([1.0, -1, 0, 0])
    for _ in range(2):
        hessian.update(Measurement(rows.T @ rows, 50, True, lambda: [rows]), np.eye(4))
        assert np.sum((weak @ hessian.root) ** 2) == pytest.approx(np.sum((own @ weak) ** 2), rel=1e-5)
