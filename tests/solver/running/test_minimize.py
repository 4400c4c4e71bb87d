import numpy as np
import pytest
from scipy.optimize import OptimizeResult
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression

from hessbench.solver import minimize
from hessbench.solver.catalog import registry

RNG = np.random.default_rng(0)
X = RNG.standard_normal((400, 3)) * [1, 1.5, 2]
ROWS = np.column_stack([X, X @ [1, -1, 0.5] + 0.1 * RNG.standard_normal(400)])
SOLUTION = np.linalg.lstsq(X, ROWS[:, -1])[0]
NAMES = list(registry.OPTIMIZERS.built_in)


def grad(x, rows):
    return (rows[:, :-1] @ x - rows[:, -1])[:, None] * rows[:, :-1]


@pytest.mark.parametrize("method", NAMES)
def test_every_method_works_from_gradients_alone(method):
    options = {"step": 0.02} if method == "adam" else {}
    result = minimize(grad, np.zeros(3), sampler=ROWS, method=method, max_grad_evals=20_000, options=options)
    assert isinstance(result, OptimizeResult) and result.success and result.njev <= 20_000
    np.testing.assert_allclose(result.x, SOLUTION, atol=0.05)


def test_the_default_solves_to_rounding_and_says_so():
    result = minimize(grad, [0, 0, 0], ROWS)
    assert result.status == 0 and np.isnan(result.fun)
    np.testing.assert_allclose(result.x, SOLUTION, rtol=1e-9)
    np.testing.assert_allclose(result.hess, X.T @ X / 400, atol=0.01)


def test_an_expectation():
    scales = np.array([1e-3, 1, 1e3])
    result = minimize(
        lambda x, draws: scales * (x - draws),
        np.zeros(3),
        lambda rng, n: rng.normal(5, 1, (n, 3)),
        max_grad_evals=10**6,
    )
    np.testing.assert_allclose(result.x, 5, atol=0.02)


@pytest.mark.parametrize("with_loss", [True, False])
def test_softmax_on_raw_columns_matches_scikit_learn(with_loss):
    features, labels = load_wine(return_X_y=True)

    def softmax_grad(x, samples):
        rows, one_hot = samples
        errors = softmax(rows @ x.reshape(13, 3), axis=1) - one_hot
        return (rows[:, :, None] * errors[:, None, :]).reshape(len(rows), -1) + 1e-2 * x

    def loss(x, samples):
        scores = samples[0] @ x.reshape(13, 3)
        return logsumexp(scores, axis=1) - (scores * samples[1]).sum(1) + 1e-2 / 2 * x @ x

    samples = features, np.eye(3)[labels]
    result = minimize(softmax_grad, np.zeros(39), samples, loss=loss if with_loss else None, max_grad_evals=60_000)
    peer = LogisticRegression(C=1 / (1e-2 * 178), fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    np.testing.assert_allclose(result.x.reshape(13, 3), peer.fit(features, labels).coef_.T, atol=1e-5)
    assert result.fun == pytest.approx(loss(result.x, samples).mean()) if with_loss else np.isnan(result.fun)


def test_callbacks_follow_scipy():
    seen = []
    result = minimize(grad, np.zeros(3), ROWS, method="sgd", max_iterations=5, callback=seen.append)
    assert len(seen) == 5 and np.array_equal(seen[-1], result.x)

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    result = minimize(grad, np.zeros(3), ROWS, callback=stop)
    assert (result.nit, result.status, result.success) == (2, 99, False)


@pytest.mark.parametrize("method", ["auto-bay", "sgd-mice", "svrg", "lbfgs"])
def test_a_mean_gradient_is_refused_with_the_shape_that_is_wanted(method):
    with pytest.raises(ValueError, match=r"one row for each sample.*returned shape \(3,\)"):
        minimize(lambda x, rows: grad(x, rows).mean(0), np.zeros(3), ROWS, method=method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sampler": lambda rng, n: rng.normal(size=(4, n))}, "along the first axis"),
        ({"sampler": lambda rng, n: RNG.normal(size=(n, 4))}, "generator it is given"),
        ({"sampler": lambda rng, n: rng.normal(size=(n, 4)), "method": "svrg"}, "needs full gradients"),
        ({"sampler": (ROWS, ROWS[1:])}, "equal length"),
        ({"x0": [np.nan, 0, 0]}, "finite"),
        ({"method": "auto"}, "did you mean 'auto-bay'"),
        ({"options": {"step": 1}}, "unknown key 'step'"),
        ({"loss": lambda x, rows: 1.0}, "one value for each sample"),
        ({"mu": 2, "L": 1}, "mu is 2 and L is 1"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(**({"grad": grad, "x0": np.zeros(3), "sampler": ROWS} | arguments))


def test_failures_are_not_called_success():
    assert minimize(grad, np.zeros(3), ROWS, method="sgd", options={"step": 1e4}).status == 2
    assert minimize(lambda x, rows: np.full((len(rows), 3), np.nan), np.zeros(3), ROWS).status == 2
    assert not minimize(grad, np.zeros(3), ROWS, max_grad_evals=10).success
