import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessbench.service.analysis.bands import choose_grid, quantile_curves, resample
from hessbench.service.analysis.colors import distinct_styles, optimizer_style
from hessbench.service.analysis.profile import performance_profile
from hessbench.service.analysis.statistics import summarise
from hessbench.service.sweeps.scores import Run, quantile, score
from hessbench.service.sweeps.spec import Goal
from hessbench.solver.catalog import registry

INF = math.inf


def good(gap, cost=None):
    return Run("j", 0, "succeeded", "budget", gap, 1 + gap, 1000, 10.0, 2.0, False, cost, cost and cost / 500)


# Each had the best gap and the lowest cost of all before it was lost.
DIVERGED = good(1e-30, cost=1)._replace(outcome="diverged")
FAILED = good(1e-30, cost=1)._replace(status="failed", outcome=None)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20), st.floats(0, 1))
def test_quantiles_of_finite_values_are_numpys(values, level):
    expected = pytest.approx(np.quantile(values, level), abs=1e-6)
    assert quantile(sorted(values), level) == expected
    assert quantile_curves(np.array(values)[:, None], [level])[0][0] == expected


@pytest.mark.parametrize(
    ("values", "quartiles"),
    [
        ([1, 2, 3, 4, INF], [2, 3, 4]),
        ([1, 2, 3, INF, INF], [2, 3, INF]),
        ([1, 3, INF, INF], [2.5, INF, INF]),
        ([INF, INF], [INF, INF, INF]),
    ],
)
def test_a_quantile_is_infinite_exactly_where_a_lost_run_has_weight(values, quartiles):
    assert [quantile(values, level) for level in (0.25, 0.5, 0.75)] == quartiles
    assert np.ravel(quantile_curves(np.array(values, float)[:, None], [0.25, 0.5, 0.75])).tolist() == quartiles


@pytest.mark.parametrize(("lost", "kind"), [(DIVERGED, "diverged"), (FAILED, "failed")])
def test_lost_runs_count_against_a_setting(lost, kind):
    summary = summarise([good(1, 100), good(2, 300), good(4, 200), lost, lost], "gap")
    assert (summary["seeds"], summary[kind]) == (5, 2)
    assert (summary["q1_gap"], summary["median_gap"], summary["q3_gap"]) == (2, 4, None)
    assert (summary["reached"], summary["reached_share"]) == (3, 0.6)
    assert summary["median_grad_evals_to_target"] == 300
    assert summary["median_epochs_to_target"] == 3
    assert summary["median_seconds_to_target"] == 0.6


def test_the_cost_is_not_taken_from_the_lucky_seeds_alone():
    summary = summarise([good(1e-9, 10), good(1), good(2)], "grad_evals")
    assert summary["reached_share"] == 1 / 3
    assert summary["score"] is summary["median_grad_evals_to_target"] is None


def test_runs_under_way_are_counted_apart():
    summary = summarise([good(3), good(1e-9)._replace(status="running", outcome=None)], "gap")
    assert (summary["seeds"], summary["pending"], summary["median_gap"]) == (1, 1, 3)


@pytest.mark.parametrize(
    ("goal", "better", "worse"),
    [
        ("gap", [good(1), good(2), good(3)], [good(1e-9), DIVERGED, FAILED]),
        ("gap", [good(1), good(2), good(3)], [good(1), good(2), DIVERGED]),
        ("gap", [good(0, 10)], [good(0, 20)]),
        ("grad_evals", [good(1e-7, 10)], [good(1e-12, 20)]),
        ("grad_evals", [good(1e-7, 10), good(5), good(5)], [good(1), good(1), good(1)]),
        ("grad_evals", [good(1)], [good(2)]),
        ("seconds", [good(1e-7, 90)._replace(seconds_to_target=1)], [good(1e-7, 10)._replace(seconds_to_target=2)]),
        ("gap", [good(1)._replace(gap=None, objective=-5)], [good(1)._replace(gap=None, objective=-4)]),
        ("seconds", [good(1)._replace(gap=None, objective=1e300)], [DIVERGED]),
    ],
)
def test_order_of_scores(goal, better, worse):
    assert score(better, Goal(metric=goal)) < score(worse, Goal(metric=goal))


def test_overshooting_the_budgets_target_earns_nothing():
    quick, lucky = [good(9e-7, 10)], [good(1e-9, 20)]
    assert score(quick, Goal(), stop_gap=1e-6) < score(lucky, Goal(), stop_gap=1e-6)


def test_a_curve_holds_its_last_value_unless_the_run_was_lost():
    x, y, grid = np.array([0.0, 2, 5]), np.array([9.0, 4, 1]), np.array([0.0, 1, 2, 4, 5, 8])
    assert resample(x, y, grid, lost=False).tolist() == [9, 9, 4, 4, 1, 1]
    assert resample(x, y, grid, lost=True).tolist() == [9, 9, 4, 4, INF, INF]
    assert resample(x[:0], y[:0], grid, lost=True).tolist() == [INF] * 6


@given(st.integers(2, 300), st.integers(1, 5000))
def test_a_grid_keeps_both_ends_and_its_limit(max_points, length):
    x = np.arange(length, dtype=float) ** 1.5
    grid = choose_grid(x, max_points)
    assert (grid[0], grid[-1]) == (x[0], x[-1])
    assert len(grid) <= max_points
    assert np.isin(grid, x).all()


def test_profile_of_a_known_case():
    costs = [[10, 20, INF], [30, 10, 40], [5, 5, INF], [INF, INF, INF]]
    assert performance_profile(costs, 3) == [([1, 3], [0.5, 0.75]), ([1, 2], [0.5, 0.75]), ([1, 4], [0, 0.25])]


def test_profile_where_the_start_meets_the_target():
    assert performance_profile([[0, 0, INF]], 3) == [([1], [1]), ([1], [1]), ([1], [0])]


def test_each_optimizer_has_its_own_colour_and_no_plugin_looks_like_one():
    styles = [optimizer_style(name) for name in registry.OPTIMIZERS.built_in]
    assert len({style.color for style in styles}) == len({style.dark_color for style in styles}) == len(styles)
    assert optimizer_style("my-method").dash not in {style.dash for style in styles}


def test_two_names_that_happen_to_share_a_style_differ_within_a_plot():
    names = ["pytorch-optimizer.prodigy", "pytorch-optimizer.schedulefreeadamw"]
    assert (len(set(map(optimizer_style, names))), len(set(distinct_styles(names)))) == (1, 2)
