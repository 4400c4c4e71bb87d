import math

import pytest

from hessbench.core.errors import SpecError
from hessbench.service.analysis.frames import versus_table
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.versus import versus
from support.scripted_sweeps import Script
from support.simulated_sweeps import BUDGET, Simulated, normal, plan_of, run_of

COST = {"metric": "grad_evals", "target_gap": 1e-3}


def by_gap(factors, labels="ab", problems=3, **changes):
    """Each optimizer's gap is a seed's luck times its factor on that problem."""

    def draw(label, problem, log_step, seed):
        return run_of(seed, factors[label][problem] * math.exp(normal(seed) + log_step**2))

    return Simulated(plan_of(labels, problems, **changes), draw)


def test_the_effect_is_given_over_all_and_for_each_problem():
    results = by_gap({"a": [4, 4, 0.5], "b": [1, 1, 1]}, repeats=8, confirm_seeds=2)
    found, mirrored = versus(results, "a", "b"), versus(results, "b", "a")
    assert [(item.verdict, item.effect, item.low, item.high, item.units) for item in found.items] == [
        *[("worse", 4, 4, 4, 8)] * 2,
        ("better", 0.5, 0.5, 0.5, 8),
    ]
    assert found.items[0].p_value == 3 * 2 / 2**8
    assert (found.verdict, found.units, found.blocks, found.unit, found.advice) == ("worse", 24, 48, "tuning", None)
    assert found.summary.startswith("a is worse than b across 3 problems: the final gap of a is ")
    assert (mirrored.verdict, mirrored.p_value) == ("better", found.p_value)
    assert (mirrored.effect, mirrored.low) == pytest.approx((1 / found.effect, 1 / found.high))
    table = versus_table(found)
    assert (table["problem"][0].as_py(), table["effect"].to_pylist()) == (None, [found.effect, 4, 4, 0.5])


@pytest.mark.parametrize(("factor", "text"), [(1.00312, "1.003"), (0.99962, "0.99962"), (1.0312, "1.03")])
def test_a_small_effect_is_not_rounded_to_none(factor, text):
    found = versus(by_gap({"a": [factor], "b": [1]}, problems=1, repeats=8, confirm_seeds=1), "a", "b")
    assert f"is {text} times that of b (95% interval {text} to {text})" in found.summary


def test_it_does_not_depend_on_who_else_entered():
    def draw(*key):
        return run_of(key[-1], math.exp(normal(*key) + "abcd".index(key[0])))

    alone, crowded = (Simulated(plan_of(labels, 4, repeats=2, confirm_seeds=3), draw) for labels in ("bc", "dcab"))
    assert versus(alone, "b", "c") == versus(crowded, "b", "c")


@pytest.mark.parametrize(("problems", "verdict"), [(5, "undecided"), (6, "worse")])
def test_without_repeats_each_problem_counts_once_and_the_advice_says_what_would_settle_it(problems, verdict):
    factors = {"a": [100] * 6, "b": [1] * 6, "c": [3] * 6}
    results = by_gap(factors, "abc", problems, confirm_seeds=50)
    found = versus(results, "a", "b")
    assert (found.verdict, found.units, found.effect) == (verdict, problems, 100)
    assert found.advice is None if problems == 6 else "use 2 repeats" in found.advice
    assert all(item.verdict == "undecided" and item.low is None for item in found.items)
    assert ranking(results).too_few_cases and "use 2 repeats" in ranking(results).advice
    assert not any(
        item.tied_with for item in ranking(by_gap(factors, "abc", problems, confirm_seeds=1, repeats=2)).items
    )


def by_cost(costs, gaps):
    plan = plan_of("ab", 1, tuned=False, seeds=8, goal=COST)
    return versus(Simulated(plan, lambda label, *key: run_of(key[-1], gaps[label], costs[label])), "a", "b")


def test_an_optimizer_that_always_misses_costs_at_least_the_budget():
    found = by_cost({"a": None, "b": BUDGET / 5}, {"a": 1, "b": 1e-4})
    assert (found.verdict, found.bound, found.effect, found.low, found.high) == ("worse", "at least", 5, 5, None)
    assert (found.missed_a, found.missed_b) == (8, 0)
    assert "is at least 5 times" in found.summary and "8 of a and 0 of b missed the target" in found.summary


def test_where_both_miss_the_final_gap_decides_and_no_ratio_is_made_up():
    found = by_cost({"a": None, "b": None}, {"a": 1, "b": 2})
    assert (found.verdict, found.effect, found.low, found.high) == ("better", None, None, None)
    assert "the final value decides" in found.summary


def test_equal_results_are_called_so():
    found = by_cost({"a": 0, "b": 0}, {"a": 1e-4, "b": 1e-4})
    assert (found.verdict, found.effect, found.low, found.high, found.advice) == ("undecided", 1, 1, 1, None)
    assert "the same in every run" in found.summary


def test_lost_runs_lose():
    results = Simulated(plan_of("ab", 1, False, seeds=6), lambda label, *key: run_of(key[-1], 1, lost=label == "a"))
    found = versus(results, "a", "b")
    assert (found.verdict, found.effect, found.lost_a, found.items[0].median_a) == ("worse", None, 6, None)
    assert versus_table(found)["median_a"][1].as_py() == math.inf


def test_another_metric_judges_the_settings_that_the_goal_chose(bench):
    def script(spec):
        step, is_sgd = spec["optimizer"]["step"], spec["optimizer"]["name"] == "sgd"
        return Script(
            [9, step * (1 if is_sgd else 2)], final_metrics={"own_accuracy": step * (0.25 if is_sgd else 0.5)}
        )

    optimizers = [{"name": {"grid": ["sgd", "adam"]}, "step": {"grid": [1, 2]}}]
    sweep_id = bench.submit(optimizers=optimizers, repeats=6, confirm_seeds=1)
    assert "not yet ended" in bench.analyse(sweep_id, lambda results: versus(results, "sgd", "adam")).summary
    bench.finish(sweep_id, script)

    def judged(**options):
        return bench.analyse(sweep_id, lambda results: versus(results, "sgd", **{"b": "adam"} | options))

    assert (judged().verdict, judged().effect, judged().provisional) == ("better", 0.5, False)
    found = judged(metric="own_accuracy")
    assert (found.verdict, found.scale, found.effect, found.maximize) == ("worse", "difference", -0.25, True)
    assert bench.analyse(sweep_id, lambda results: ranking(results, metric="own_accuracy")).items[0].optimizer == "adam"
    for options, words in (
        ({"metric": "x"}, "own_accuracy"),
        ({"b": "sgd"}, "name two"),
        ({"b": "x"}, "b: this sweep"),
    ):
        with pytest.raises(SpecError, match=words):
            judged(**options)


def test_with_no_known_optimum_the_effect_is_a_difference_of_objectives(bench):
    problems = [{"kind": "quadratic", "dim": {"grid": [2, 3, 4]}}]
    sweep_id = bench.submit(problems=problems, optimizers=[{"name": "sgd"}, {"name": "adam"}], seeds=6)

    def script(spec):
        return Script([9, 1 + (spec["optimizer"]["name"] == "sgd") / 2], optimum_known=spec["problem"]["dim"] > 2)

    bench.finish(sweep_id, script)
    found = bench.analyse(sweep_id, lambda results: versus(results, "sgd", "adam"))
    assert [(item.measure, item.effect) for item in found.items] == [("objective", 0.5), ("gap", 1.5), ("gap", 1.5)]
    assert (found.effect, len(found.effect_on), found.units, "on 2 of them" in found.summary) == (1.5, 2, 18, True)
