import math
import statistics

import pytest
from scipy.stats import kstest

from hessbench.service.sweeps.search import first_settings, next_settings
from hessbench.service.sweeps.space import Space, canonical
from hessbench.service.sweeps.spec import Search

STEP = {"log_uniform": [1e-6, 1e2]}


def space(**settings):
    return Space.of(settings, "optimizers.0")


def search_through(space, search, score):
    tried = first_settings(space, search)
    while batch := next_settings(space, search, [(settings, score(settings)) for settings in tried]):
        tried += batch
    return tried


def distance(settings):
    """From the best step, 0.1. Anything above 1 diverges."""
    return abs(math.log10(settings["step"]) + 1) if settings["step"] <= 1 else math.inf


def test_draws_follow_their_distributions():
    ranges = space(a={"uniform": [2, 5]}, b={"log_uniform": [1e-4, 1]}, c={"int": [1, 3]}, d={"log_int": [1, 1000]})
    draws = first_settings(ranges, Search(method="random", trials=3000))
    assert kstest([draw["a"] for draw in draws], "uniform", (2, 3)).pvalue > 0.01
    assert kstest([math.log10(draw["b"]) for draw in draws], "uniform", (-4, 4)).pvalue > 0.01
    assert [sum(draw["c"] == value for draw in draws) for value in (1, 2, 3)] == pytest.approx([1000] * 3, rel=0.1)
    assert statistics.median(draw["d"] for draw in draws) == pytest.approx(math.sqrt(0.5 * 1000.5), rel=0.2)


def test_optimizers_that_share_a_range_try_the_same_values():
    def steps(ranges, seed=0):
        return [draw["step"] for draw in first_settings(ranges, Search(method="random", trials=5, seed=seed))]

    assert steps(space(step=STEP)) == steps(space(batch_size={"int": [1, 9]}, step=STEP))
    assert steps(space(step=STEP)) != steps(space(step=STEP), seed=1)


@pytest.mark.parametrize("method", ["random", "tpe"])
@pytest.mark.parametrize(("trials", "expected"), [(11, 11), (50, 12)])
def test_no_setting_is_tried_twice(method, trials, expected):
    ranges = space(a={"int": [1, 4]}, b={"grid": [None, {"c": 1}, "x"]})
    tried = search_through(ranges, Search(method=method, trials=trials), lambda settings: settings["a"])
    assert len(tried) == len({canonical(settings) for settings in tried}) == expected


def test_tpe_is_repeatable_and_learns_from_scores_and_from_divergence():
    def later_half(method, seed):
        return search_through(space(step=STEP), Search(method=method, trials=40, seed=seed), distance)[20:]

    tpe, random = ([distance(s) for seed in range(3) for s in later_half(method, seed)] for method in ("tpe", "random"))
    assert statistics.median(tpe) < statistics.median(random) / 2
    assert tpe.count(math.inf) < random.count(math.inf)
    assert later_half("tpe", 0) == later_half("tpe", 0)


def test_a_latin_search_takes_one_value_from_each_part_of_each_range():
    space = Space.of({"a": {"uniform": [0, 8]}, "b": {"log_uniform": [1, 2**8]}}, "optimizers.0")
    points = first_settings(space, Search(method="latin", trials=8))
    assert sorted(point["a"] for point in points) == pytest.approx([k + 0.5 for k in range(8)], rel=1e-3)
    assert sorted(point["b"] for point in points) == pytest.approx([2 ** (k + 0.5) for k in range(8)], rel=1e-3)
