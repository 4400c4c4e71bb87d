"""The posterior against the paper's formula, written out plainly here and differentiated numerically."""

import itertools

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.optimize import minimize

from hessbench.solver import BayesianHessian
from hessbench.solver.hessian.paper.pairs import usable
from hessbench.solver.hessian.paper.posterior import Posterior

DIM, MU, L, BETA, RHO = 3, 1.0, 20.0, 1e-2, 1e-2
LOWER, UPPER = MU / 1.05, L * 1.05
OPTIONS = list(itertools.product(["trace", "diagonal", "full"], ["identity", "inverse-sqrt"]))


def symmetric(rng):
    matrix = rng.standard_normal((DIM, DIM))
    return matrix + matrix.T


def prepared(precision, weight):
    """An estimate that has had one update, so that its prior's centre is not a multiple of I, and new pairs."""
    rng = np.random.default_rng(1)
    truth = 8 * np.eye(DIM) + symmetric(rng)
    hessian = BayesianHessian(DIM, MU, L, rho=RHO, precision=precision, prior_weight=weight, max_pairs=6)
    pairs = []
    for number in range(12):
        s, root = rng.standard_normal(DIM), 0.3 * rng.standard_normal((DIM, DIM))
        pairs.append((s, truth @ s + root @ rng.standard_normal(DIM), root @ root.T))
        hessian.add_pair(*pairs[-1])
        if number == 5:
            hessian.update()
    return hessian, paper_formula(pairs[6:], hessian.matrix, precision, weight)


def paper_formula(pairs, old, precision, weight):
    def inverse_of(covariance):
        kept = {"trace": np.trace(covariance) * np.eye(DIM), "diagonal": np.diag(np.diag(covariance))}
        kept = kept.get(precision, covariance)
        return np.linalg.inv(kept + (1e-3 * kept.max() + 1e-8) * np.eye(DIM))

    terms = [(s, y, inverse_of(covariance)) for s, y, covariance in pairs]
    nu = sum(np.linalg.norm(P @ (old @ s - y)) * np.linalg.norm(s) for s, y, P in terms)
    root = np.eye(DIM) if weight == "identity" else fractional_matrix_power(old, -0.25)

    def value(B):
        eigenvalues = np.linalg.eigvalsh(B)
        if eigenvalues[0] <= LOWER or eigenvalues[-1] >= UPPER:
            return np.inf
        likelihood = sum((B @ s - y) @ P @ (B @ s - y) for s, y, P in terms) / (2 * nu)
        prior = RHO / 2 * np.sum((root @ (B - old) @ root) ** 2)
        return likelihood + prior - BETA * np.log((eigenvalues - LOWER) * (UPPER - eigenvalues)).sum()

    return value


@pytest.mark.parametrize(("precision", "weight"), OPTIONS)
def test_gradient_operator_and_line_match_finite_differences(precision, weight):
    hessian, value = prepared(precision, weight)
    posterior = Posterior(usable(hessian._estimate.pairs), hessian.matrix, LOWER, UPPER, hessian._estimate.settings)
    rng = np.random.default_rng(2)
    change, direction, h = 0.3 * symmetric(rng), symmetric(rng), 1e-5
    point, B = posterior.at(change), hessian.matrix + change
    Q = point.basis

    def gradient(at):
        return at.basis @ at.gradient(BETA) @ at.basis.T

    slope = (value(B + h * direction) - value(B - h * direction)) / (2 * h)
    assert np.vdot(gradient(point), direction) == pytest.approx(slope, rel=1e-7)

    bend = (gradient(posterior.at(change + h * direction)) - gradient(posterior.at(change - h * direction))) / (2 * h)
    np.testing.assert_allclose(Q @ point.curvature(Q.T @ direction @ Q, BETA) @ Q.T, bend, rtol=1e-6, atol=1e-9)

    line = point.along(Q.T @ direction @ Q, BETA)
    assert line.rise(0.4) == pytest.approx(value(B + 0.4 * direction) - value(B), rel=1e-9)
    assert line.rise(100.0) == np.inf


@pytest.mark.parametrize(("precision", "weight"), OPTIONS)
def test_the_mode_matches_a_derivative_free_search(precision, weight):
    hessian, value = prepared(precision, weight)
    upper = np.triu_indices(DIM)

    def matrix_of(entries):
        B = np.zeros((DIM, DIM))
        B[upper] = entries
        return B + np.triu(B, 1).T

    options = {"xatol": 1e-7, "fatol": 1e-14, "maxiter": 20_000, "maxfev": 20_000, "adaptive": True}
    found = minimize(lambda e: value(matrix_of(e)), hessian.matrix[upper], method="Nelder-Mead", options=options)
    before = hessian.matrix
    np.testing.assert_allclose(hessian.update(), matrix_of(found.x), atol=1e-4)
    assert hessian.converged
    assert np.abs(hessian.matrix - before).max() > 1e-2
