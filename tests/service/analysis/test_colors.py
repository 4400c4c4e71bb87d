"""No two lines of a plot look alike, and a line keeps its colour from plot to plot."""

from itertools import combinations

import pytest

from hessbench.service.analysis.colors import (
    LEAST_DISTANCE,
    PALETTE,
    distance,
    distinct_styles,
    optimizer_style,
    told_apart,
)

BASELINES = ["sgd", "adam", "olbfgs", "sgd-bay", "auto-bay"]


def test_the_distance_is_oklabs_on_the_worse_background():
    assert distance(("#000000", "#FF0000"), ("#FFFFFF", "#0000FF")) == pytest.approx(0.537, abs=1e-3)
    assert distance(("#000000", "#FF0000"), ("#FFFFFF", "#FF0000")) == 0


def test_any_two_colours_are_far_apart_in_both_themes():
    assert min(distance(*pair) for pair in combinations(PALETTE, 2)) >= LEAST_DISTANCE


@pytest.mark.parametrize("name", ["mine", "mine-bay", "sign-sgd"])
def test_a_version_keeps_its_colour_as_newer_ones_come_and_older_ones_go(name):
    for newest in range(1, 30):
        kept = list(range(newest, max(0, newest - 5), -1))
        styles = distinct_styles([name] * len(kept) + BASELINES, kept + [None] * len(BASELINES))
        assert styles == [optimizer_style(name, version) for version in kept] + list(map(optimizer_style, BASELINES))
        assert len({style.colors for style in styles}) == len(styles)


def test_of_two_that_want_one_colour_the_older_keeps_it_in_any_order():
    assert optimizer_style("mine", 1) == optimizer_style("mine", 15)
    newer, older = distinct_styles(["mine", "mine"], [15, 1])
    assert older == optimizer_style("mine", 1)
    assert newer.colors != older.colors
    assert distinct_styles(["mine", "mine"], [1, 15]) == [older, newer]


def test_more_seeds_of_one_version_do_not_take_the_colours_of_the_others():
    versions = [optimizer_style("mine", number) for number in range(1, 6)]
    colors = {style.colors for style in told_apart([versions[0]] * 20, versions)}
    assert len(colors) == 20
    assert colors & {style.colors for style in versions} == {versions[0].colors}
