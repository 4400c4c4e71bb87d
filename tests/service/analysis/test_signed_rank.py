import numpy as np
import pytest
from scipy import stats

from hessbench.service.analysis.signed_rank import estimate_shift, fewest_differences, holm, signed_rank_test


@pytest.mark.parametrize(("size", "method"), [(7, "exact"), (40, "exact"), (150, "approx")])
def test_the_p_value_is_scipys(size, method):
    differences = np.random.default_rng(size).normal(0.3, 1, size)
    assert signed_rank_test(differences).p_value == pytest.approx(stats.wilcoxon(differences, method=method).pvalue)


@pytest.mark.parametrize("seed", range(5))
def test_with_ties_and_zeros_it_is_the_exact_permutation_test(seed):
    differences = np.random.default_rng(seed).integers(-2, 4, 11).astype(float)
    signed_ranks = np.sign(differences) * stats.rankdata(np.abs(differences))
    exact = stats.permutation_test([signed_ranks], np.sum, permutation_type="samples", n_resamples=np.inf)
    assert signed_rank_test(differences) == (np.sign(signed_ranks.sum()), pytest.approx(exact.pvalue))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_estimate_and_the_interval_are_the_walsh_averages_of_the_tables(scale):
    differences = scale * np.random.default_rng(0).standard_cauchy(12)
    walsh = np.sort((differences[:, None] + differences)[np.triu_indices(12)] / 2)
    # For 12 pairs, the tables reject at 5% with a sum of ranks of 13 or less.
    expected = (np.median(walsh), walsh[13], walsh[-14])
    found = estimate_shift(lambda shift: differences - shift)
    assert (found.estimate, found.low, found.high) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("tests", [1, 3, 21, 66])
def test_the_fewest_differences_are_just_enough(tests):
    just, fewer = (signed_rank_test(np.ones(fewest_differences(tests) - less)).p_value for less in (0, 1))
    assert just * tests <= 0.05 < fewer * tests


def test_too_few_differences_give_an_estimate_and_no_interval():
    assert estimate_shift(lambda shift: np.arange(5.0) - shift) == (pytest.approx(2), pytest.approx(2), -np.inf, np.inf)


def test_holms_correction():
    assert holm([0.04, 0.01, 0.6, 0.012]) == pytest.approx([0.08, 0.04, 0.6, 0.04])
