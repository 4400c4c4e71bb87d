import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from hessbench.solver import Dataset
from hessbench.solver.problems import reference
from support.solving import LOGISTIC, built, logistic_on, made_up, real

OPTIMA = {
    "mushrooms": 0.002541748493024,
    "ijcnn1": 0.185720493371865,
    "w8a": 0.121425120505508,
    "cod-rna": 0.197367784280469,
    "HIGGS-15k": 0.634847747867579,
    "a9a": 0.322933076713976,
    "a1a": 0.300301628872251,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_reference_optima_of_the_real_data(name):
    assert reference.newton_optimum(built(logistic_on(name), real(name))) == pytest.approx(OPTIMA[name], abs=1e-12)


@pytest.mark.parametrize(("name", "kappa"), [("mushrooms", 5.25e5), ("ijcnn1", 3.76e4), ("cod-rna", 6.48e9)])
def test_condition_numbers_are_the_papers(name, kappa):
    problem = built(logistic_on(name), real(name))
    assert problem.L / problem.mu == pytest.approx(kappa, rel=2e-3)


@pytest.mark.parametrize("kind", ["logistic", "least-squares", "huber"])
@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_derivatives_match_finite_differences(kind, storage):
    problem = built(LOGISTIC | {"kind": kind, "intercept": True, "normalize": True}, made_up(storage))
    assert sparse.issparse(problem.features) == (storage == "sparse")
    rng, every = np.random.default_rng(0), np.arange(problem.rows)
    x, s = rng.standard_normal(problem.dim), 1e-5 * rng.standard_normal(problem.dim)
    each = (problem.losses(x + s, every) - problem.losses(x - s, every)) / 2
    np.testing.assert_allclose(problem.gradients(x, every) @ s, each, atol=1e-12)
    assert problem.objective(x) == pytest.approx(problem.losses(x, every).mean(), rel=1e-14)
    np.testing.assert_allclose(problem.gradient(x), problem.gradients(x, every).mean(0), atol=1e-14)
    np.testing.assert_allclose(
        problem.hessian(x) @ s, (problem.gradient(x + s) - problem.gradient(x - s)) / 2, atol=1e-13
    )


def test_the_logistic_optimum_is_scikit_learns():
    data = made_up()
    problem = built(LOGISTIC | {"intercept": True, "normalize": True})
    rows = np.column_stack([data.features / np.linalg.norm(data.features, axis=1, keepdims=True), np.ones(300)])
    peer = LogisticRegression(C=1 / (300 * 1e-2), fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    assert problem.optimum() == pytest.approx(problem.objective(peer.fit(rows, data.labels).coef_[0]), abs=1e-14)


def test_the_least_squares_optimum_with_dependent_columns_and_no_penalty():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((50, 3)) * [1e-4, 1, 1e4], rng.standard_normal(50)
    data = Dataset.from_arrays(np.column_stack([X, X[:, 1], np.zeros(50)]), y)
    problem = built({"kind": "least-squares", "dataset": "-", "l2": 0}, data)
    assert problem.optimum() == pytest.approx(np.linalg.lstsq(X, y)[1][0] / 100, abs=1e-13)


def test_the_matrix_free_newton_solve_finds_the_same_optimum(monkeypatch):
    problem = built(LOGISTIC, made_up("sparse"))
    dense = reference.newton_optimum(problem)
    monkeypatch.setattr(reference, "MAX_DENSE_DIM", 1)
    assert reference.newton_optimum(problem) == pytest.approx(dense, abs=1e-14)


def test_an_optimum_is_computed_once_and_a_damaged_cache_is_mended(monkeypatch, tmp_path):
    monkeypatch.setenv("HESSBENCH_CACHE_DIR", str(tmp_path))
    assert reference.cached_optimum("key", lambda: 0.1) == reference.cached_optimum("key", lambda: 0.2) == 0.1
    next(tmp_path.rglob("key.json")).write_text("{")
    assert reference.cached_optimum("key", lambda: 0.3) == 0.3


def test_the_quadratic_is_the_papers():
    problem = built({"kind": "quadratic", "condition_number": 1e6, "seed": 3})
    x = np.random.default_rng(0).standard_normal(10)
    A = problem.hessian(x)
    np.testing.assert_allclose(np.linalg.eigvalsh(A)[[0, -1]], [1, 1e6], rtol=1e-9)
    assert problem.objective(x) == pytest.approx(x @ A @ x / 2 - x.sum(), rel=1e-12)
    assert problem.optimum() == pytest.approx(-np.linalg.solve(A, np.ones(10)).sum() / 2, rel=1e-9)
