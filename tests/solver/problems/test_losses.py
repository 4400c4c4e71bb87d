"""What holds for every loss of the linear model."""

import numpy as np
import pytest
from scipy import special

from hessbench.solver.catalog.registry import PROBLEMS
from hessbench.solver.oracle.meter import new_meter
from hessbench.solver.oracle.rowwise import GROUPS
from hessbench.solver.problems.linear import LinearSpec
from support.solving import LOGISTIC, built

KINDS = [kind for kind in PROBLEMS.built_in if issubclass(PROBLEMS[kind].settings, LinearSpec)]
MARGINS = np.linspace(-40, 40, 1001) + 1e-3
every_loss = pytest.mark.parametrize("kind", KINDS)


@every_loss
def test_slope_and_curvature_are_the_derivatives(kind):
    loss, h = built(LOGISTIC | {"kind": kind}).loss, 1e-5
    for function, derivative in ((loss.value, loss.slope), (loss.slope, loss.curvature)):
        differences = (function(MARGINS + h, 1.0) - function(MARGINS - h, 1.0)) / (2 * h)
        np.testing.assert_allclose(derivative(MARGINS, 1.0), differences, atol=1e-7)
    assert loss.curvature(MARGINS, 1.0).max() == pytest.approx(loss.max_curvature, rel=1e-5)


@every_loss
@pytest.mark.parametrize("size", [0.1, 30])
def test_the_compiled_functions_are_the_numpy_ones(kind, size):
    problem = built(LOGISTIC | {"kind": kind})
    x, keys, bulk = np.full(problem.dim, size, float), np.arange(problem.rows), problem.bulk(new_meter().counts, 0)
    swept, total = bulk.sweep(x, keys, np.zeros((GROUPS, problem.dim)))
    assert total == pytest.approx(problem.losses(x, keys).sum(), rel=1e-13)
    for rows in (swept, bulk.rows(x, keys)):
        np.testing.assert_allclose(bulk.vectors(keys, rows) + problem.ridge * x, problem.gradients(x, keys), atol=1e-12)


def test_values_are_scipys():
    huber, logistic = built(LOGISTIC | {"kind": "huber", "delta": 2.5}).loss, built(LOGISTIC).loss
    np.testing.assert_allclose(huber.value(MARGINS, 3.0), special.huber(2.5, MARGINS - 3), rtol=1e-14)
    np.testing.assert_allclose(logistic.value(MARGINS, -1.0), -special.log_expit(-MARGINS), rtol=1e-14)
