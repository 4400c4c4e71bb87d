"""The analysis of small sweeps whose every curve is given, so that the answers can be worked out on paper."""

import math

import pytest

from hessbench.service.analysis.bands import View, curves
from hessbench.service.analysis.leaderboard import trials
from hessbench.service.analysis.profile import profile
from support.scripted_sweeps import Script

# By dimension, optimizer and seed. The target is a gap of 1.
RUNS = {
    (2, "sgd"): [Script([8, 4, 1, 0.5]), Script([8, 6, 2, 1]), Script([8, 0.1, math.nan], "diverged")],
    (2, "adam"): [Script([8, 1, 3, 2]), Script([8, 1, 0.5, 0.25]), Script([8, 5, 4, 3])],
    (3, "sgd"): [Script([8, 1]), Script([8, 1]), Script([8, 2, 1])],
    (3, "adam"): [Script([8, 0], "failed"), Script([8, 0, 9], "diverged"), Script([8, 0])],
}


def script(spec):
    return RUNS[spec["problem"]["dim"], spec["optimizer"]["name"]][spec["seed"]]


def submit(bench, metric="gap"):
    problems = [{"kind": "quadratic", "dim": {"grid": [2, 3]}, "seed_group": 0}]
    goal = {"metric": metric, "target_gap": 1}
    return bench.submit(problems=problems, optimizers=[{"name": "sgd"}, {"name": "adam"}], seeds=3, goal=goal)


def test_leaderboard_curves_and_profile(bench):
    sweep_id = submit(bench)
    bench.finish(sweep_id, script)

    fields = "optimizer rank seeds q1_gap median_gap q3_gap reached median_grad_evals_to_target diverged failed"
    assert [[getattr(item, name) for name in fields.split()] for item in bench.leaderboard(sweep_id)] == [
        ["sgd", 1, 3, 0.75, 1, None, 2, 300, 1, 0],
        ["adam", 2, 3, 1.125, 2, 2.5, 2, 100, 0, 0],
        ["sgd", 1, 3, 1, 1, 1, 3, 100, 0, 0],
        ["adam", 2, 3, None, None, None, 1, None, 1, 1],
    ]
    assert [item.median_seconds_to_target for item in bench.leaderboard(sweep_id, 4)] == [1, 0.5, 0.5, None]

    bands = bench.analyse(
        sweep_id, lambda results: curves(results, results.pairings(), View("grad_evals", 0.5, 100))
    ).items
    assert (bands[0].x, bands[0].lost) == ([0, 100, 200, 300], [0, 0, 1, 1])
    assert (bands[0].lower, bands[0].median, bands[0].upper) == ([8, 2.05, 1.5, 0.75], [8, 4, 2, 1], [8, 5, None, None])
    assert (bands[2].x, bands[2].upper) == ([0, 100, 200], [8, 1.5, 1])
    assert (bands[3].median, bands[3].lost) == ([8, 0, None], [0, 1, 2])
    (wide,) = bench.analyse(
        sweep_id, lambda results: curves(results, results.pairings()[1:2], View("seconds", 1, 2))
    ).items
    assert (wide.x, wide.lower, wide.upper, wide.thinned) == ([0, 1.5], [8, 0.25], [8, 3], True)

    def lines(per):
        answer = bench.analyse(sweep_id, lambda results: profile(results, None, None, per))
        return [(line.ratio, [share * answer.cases for share in line.share]) for line in answer.items]

    assert lines("problem") == [([1, 3], [1, 2]), ([1], [1])]
    assert lines("seed") == [([1, 2, 3], [2, 4, 5]), ([1], [3])]


@pytest.mark.parametrize("metric", ["grad_evals", "seconds"])
def test_the_goal_decides_the_order(bench, metric):
    sweep_id = submit(bench, metric)
    bench.finish(sweep_id, script)
    first, second = bench.leaderboard(sweep_id)[:2]
    assert (first.optimizer, first.ranked_by, second.score / first.score) == ("adam", metric, 3)


def test_a_sweep_under_way_says_so(bench):
    sweep_id = submit(bench)
    assert {(item.seeds, item.pending, item.rank) for item in bench.leaderboard(sweep_id)} == {(0, 3, 1)}
    assert (
        bench.analyse(sweep_id, lambda results: curves(results, results.pairings(), View("seconds", 0.5, 9))).items[0].x
        == []
    )
    bench.work(script, most=4)
    assert {(item.seeds, item.pending, item.provisional) for item in bench.leaderboard(sweep_id)} == {(1, 2, True)}
    answer = bench.analyse(sweep_id, lambda results: profile(results, None, None, "seed"))
    assert (answer.cases, len(answer.left_out)) == (0, 2)


def test_an_unfinished_trial_cannot_lead_on_its_lucky_seed(bench):
    sweep_id = bench.submit(optimizers=[{"name": "sgd", "step": {"grid": [1, 2]}}], seeds=2)
    bench.work(lambda spec: Script([9, 1e-9 if spec["optimizer"]["step"] == 2 else 1]), most=3)
    assert bench.leaderboard(sweep_id)[0].settings == {"step": 1}
    first = bench.analyse(sweep_id, lambda results: trials(results, results.pairings(), limit=1))
    rest = bench.analyse(sweep_id, lambda results: trials(results, results.pairings(), int(first.next), limit=1))
    assert [(trial.status, trial.best) for trial in first.items + rest.items] == [
        ("complete", True),
        ("running", False),
    ]
    assert rest.next is None


def test_without_a_known_optimum_the_objective_ranks(bench):
    def unknown(spec):
        step = spec["optimizer"]["step"]
        return Script([9, 5 - step], "diverged" if spec["optimizer"]["name"] == "adam" else "budget", False)

    optimizers = [{"name": {"grid": ["adam", "sgd"]}, "step": {"grid": [1, 3, 2]}}]
    sweep_id = bench.submit(optimizers=optimizers, goal={"metric": "grad_evals", "target_gap": 100})
    bench.finish(sweep_id, unknown)
    best, worst = bench.leaderboard(sweep_id)
    assert (best.optimizer, best.settings, best.score, best.median_gap) == ("sgd", {"step": 3}, -5, None)
    assert (best.ranked_by, worst.ranked_by, worst.score) == ("objective", "objective", None)
    band = bench.analyse(
        sweep_id, lambda results: curves(results, results.pairings(), View("iteration", 0.5, 9))
    ).items[1]
    assert (band.quantity, band.median) == ("objective", [2, -5])
    lines = bench.analyse(sweep_id, lambda results: profile(results, None, 1e-3, "problem"))
    assert (lines.left_out, lines.against_best_seen) == ([], ["quadratic"])
    assert [line.solved_share for line in lines.items] == [0, 1]
    assert (best.best_seen, bench.leaderboard(sweep_id, 1e-3)[0].median_grad_evals_to_target) == (-5, 100)
    view = View("iteration", quantity="gap")
    band = bench.analyse(sweep_id, lambda results: curves(results, results.pairings(), view)).items[1]
    assert (band.median, band.best_seen) == ([7, 0], -5)


@pytest.mark.parametrize("earlier", [None, "failed", "diverged"])
def test_no_value_is_the_best_seen_until_a_run_has_ended_well(bench, earlier):
    sweep_id = bench.submit(seeds=3)
    if earlier:
        bench.work(lambda spec: Script([9, 8], earlier, optimum_known=False), most=1)
    bench.begin(Script([9, 2], optimum_known=False))
    (standing,) = bench.leaderboard(sweep_id)
    (band,) = bench.analyse(sweep_id, lambda results: curves(results, results.pairings(), View("grad_evals"))).items
    assert (standing.best_seen, band.best_seen) == (None, None)
    assert bench.analyse(sweep_id, lambda results: profile(results, None, None, "seed")).left_out == ["quadratic"]

    bench.work(lambda spec: Script([9, 3], optimum_known=False), most=1)
    assert bench.leaderboard(sweep_id)[0].best_seen == 3 - 7
