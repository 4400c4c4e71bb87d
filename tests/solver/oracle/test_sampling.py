import numpy as np
import pytest
from scipy import stats

from hessbench.solver.oracle import quadratic
from hessbench.solver.oracle.meter import new_meter
from hessbench.solver.oracle.sampling import draw, draw_distinct
from support.solving import QUADRATIC, built


@pytest.mark.parametrize(("noise", "law"), [("additive", stats.norm()), ("multiplicative", stats.uniform(-1, 2))])
def test_the_compiled_noise_has_its_law(noise, law):
    oracle = built(QUADRATIC | {"noise": noise}).oracle(new_meter().counts, 5)
    draws = np.zeros((4000, 6))
    for key, row in enumerate(draws):
        quadratic.fill_noise(oracle, key, row)
    assert stats.kstest(draws[:, :5].ravel(), law.cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef(np.hstack([draws[1:, :5], draws[:-1, :5]]).T) - np.eye(10)).max() < 0.07


def test_rows_are_drawn_uniformly():
    keys = np.empty(70_000, np.int64)
    draw(7, 1, 0, keys)
    assert stats.chisquare(np.bincount(keys, minlength=7)).pvalue > 1e-3


@pytest.mark.parametrize("rows", [1, 2, 5, 64, 1000, 8124])
def test_distinct_draws_are_a_permutation(rows):
    keys = np.empty(rows, np.int64)
    draw_distinct(rows, 3, 0, keys)
    assert sorted(keys) == list(range(rows))


@pytest.mark.parametrize("rows", [10, 1000])
def test_distinct_draws_have_the_variance_of_sampling_without_replacement(rows):
    keys, means = np.empty(rows // 2, np.int64), []
    for seed in range(3000):
        draw_distinct(rows, seed, 0, keys)
        means.append(keys.mean())
    assert np.var(means) == pytest.approx((rows + 1) / 12, rel=0.1)
