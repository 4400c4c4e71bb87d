import numpy as np
import pytest
from scipy import sparse

from support.solving import LOGISTIC, built, logistic_on, made_up, real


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


def test_the_quadratic_is_the_papers():
    problem = built({"kind": "quadratic", "condition_number": 1e6, "seed": 3})
    x = np.random.default_rng(0).standard_normal(10)
    A = problem.hessian(x)
    np.testing.assert_allclose(np.linalg.eigvalsh(A)[[0, -1]], [1, 1e6], rtol=1e-9)
    assert problem.objective(x) == pytest.approx(x @ A @ x / 2 - x.sum(), rel=1e-12)
    assert problem.optimum() == pytest.approx(-np.linalg.solve(A, np.ones(10)).sum() / 2, rel=1e-9)
