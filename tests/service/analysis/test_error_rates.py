"""False verdicts, power and coverage, by simulation. benchmarks/verdicts.py measures the same with real optimizers."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from hessbench.service.analysis.blocks import Contest
from hessbench.service.analysis.pairs import Pair
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.results import ALL
from hessbench.service.analysis.versus import versus
from support.simulated_sweeps import TUNED, Simulated, normal, plan_of, run_of

COST = {"metric": "grad_evals", "target_gap": 1e-3}


def log_result(world, label, problem, log_step, seed):
    """A seed's luck is the same on every problem, as on near copies. It also misleads the tuning about the step."""
    mistuned = (log_step - 2 * normal(world, label, seed, "best step")) ** 2 / 8
    return mistuned + 0.3 * normal(world, seed) + 0.1 * (1 + problem) * normal(world, label, seed)


def smooth(seed, log_value, log_step, luck):
    return run_of(seed, math.exp(log_value))


def diverging(seed, log_value, log_step, luck):
    return run_of(seed, math.exp(log_value), lost=log_step + luck > 2.5)


def censored(seed, log_value, log_step, luck):
    return run_of(seed, math.exp(log_value), cost=400 * math.exp(log_value))


def converging(seed, log_value, log_step, luck):
    return run_of(seed, 1e-14 * math.exp(log_value), cost=500 + 100 * luck)


KINDS = {smooth: {}, diverging: {}, censored: {"goal": COST}, converging: {}}


def simulate(plan, kind, world, factors=None):
    def draw(label, problem, log_step, seed):
        log_value = log_result(world, label, problem, log_step, seed) + math.log((factors or {}).get(label, 1))
        return kind(seed, log_value, log_step, normal(world, label, seed, "other"))

    return Simulated(plan, draw)


def within_sampling_error(claims, level=0.05):
    return stats.binomtest(int(sum(claims)), len(claims), level, "greater").pvalue > 0.01


def disjoint_pairs(results):
    contest = Contest(results, ALL)
    return [Pair(contest, k, k + 1, contest.problems) for k in range(0, len(contest.optimizers), 2)]


TWINS = [f"twin {k}" for k in range(20)]


@pytest.mark.parametrize(("repeats", "seeds", "worlds"), [(1, 5, 4), (1, 50, 2), (3, 5, 2), (2, 50, 1)])
def test_copies_of_one_optimizer_are_told_apart_in_at_most_5_percent_of_pairs(repeats, seeds, worlds):
    claims = []
    for kind, changes in KINDS.items():
        plan = plan_of(TWINS, 6, repeats=repeats, confirm_seeds=seeds, **changes)
        for world in range(worlds):
            claims += [
                pair.test.p_value <= 0.05 for pair in disjoint_pairs(simulate(plan, kind, (world, kind.__name__)))
            ]
    assert within_sampling_error(claims)


def test_the_simulation_catches_a_test_that_counts_each_seed_as_evidence(monkeypatch):
    monkeypatch.setattr(Contest, "is_tuned", lambda *_: False)
    pairs = disjoint_pairs(simulate(plan_of(TWINS, 6, confirm_seeds=50), smooth, 0))
    assert not within_sampling_error([pair.test.p_value <= 0.05 for pair in pairs])


@pytest.mark.parametrize("tuned", [False, True])
def test_problems_that_share_their_seeds_are_one_piece_of_evidence(tuned):
    """As in a sweep that 0.2.0 stored."""
    plan = plan_of(TWINS, 8, tuned, confirm_seeds=8)
    for problem in plan.problems:
        problem.seed_group = 0
    pairs = [pair for world in range(4) for pair in disjoint_pairs(simulate(plan, smooth, world))]
    assert {pair.units for pair in pairs} == {1 if tuned else 8}
    assert within_sampling_error([pair.test.p_value <= 0.05 for pair in pairs])


def test_a_ranking_of_copies_seldom_makes_any_claim():
    plan = plan_of(TWINS[:5], 6, tuned=False, seeds=4)
    rankings = [ranking(simulate(plan, smooth, world)) for world in range(100)]
    assert not rankings[0].too_few_cases
    assert within_sampling_error([any(len(item.tied_with) < 4 for item in each.items) for each in rankings])
    assert within_sampling_error(
        [not each.items[k].mean_rank_low <= 3 <= each.items[k].mean_rank_high for each in rankings for k in range(5)]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_twice_the_cost_is_found_worse_and_the_intervals_cover_it(kind):
    plan = plan_of(TWINS, 6, repeats=8, confirm_seeds=3, **KINDS[kind])
    pairs = disjoint_pairs(simulate(plan, kind, kind.__name__, dict.fromkeys(TWINS[::2], 2)))
    assert sum(pair.test.sign > 0 and pair.test.p_value <= 0.05 for pair in pairs) >= 9
    shifts = [pair.shift() for pair in pairs]
    assert within_sampling_error([not shift.low <= math.log(2) <= shift.high for shift in shifts])
    assert np.median([shift.estimate for shift in shifts]) == pytest.approx(math.log(2), abs=0.15)


@pytest.mark.parametrize("factor", [1, 2, 4])
def test_the_interval_covers_however_many_runs_miss_the_target(factor):
    plan = plan_of(TWINS, 2, tuned=False, seeds=8, goal=COST)
    worlds = (simulate(plan, censored, world, dict.fromkeys(TWINS[::2], factor)) for world in range(8))
    shifts = [pair.shift() for results in worlds for pair in disjoint_pairs(results)]
    assert within_sampling_error([not shift.low <= math.log(factor) <= shift.high for shift in shifts])
    assert np.mean([math.isfinite(shift.low) for shift in shifts]) > 0.9


@pytest.mark.parametrize("confirm_seeds", [0, 2])
def test_choosing_the_luckiest_of_equal_settings_wins_nothing(confirm_seeds):
    optimizers = [TUNED | {"label": "tuned"}, {"name": "sgd", "label": "fixed"}]
    plan = plan_of([], 6, optimizers=optimizers, repeats=4, confirm_seeds=confirm_seeds)
    results = Simulated(plan, lambda *key: run_of(key[-1], math.exp(normal(*key))))
    for a, b in itertools.permutations(["tuned", "fixed"]):
        found = versus(results, a, b)
        assert (found.verdict, "confirm_seeds" in found.advice) == ("undecided", not confirm_seeds)
        assert (found.low or 0) < 1 < (found.high or math.inf)
