import math

import numpy as np
import pytest
from scipy import stats

from hessbench.core.errors import SpecError
from hessbench.service.analysis import frames
from hessbench.service.analysis.bands import View, curves
from hessbench.service.analysis.blocks import mean_ranks
from hessbench.service.analysis.colors import distinct_styles, optimizer_style
from hessbench.service.analysis.models import Standing
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.results import Among, Results
from hessbench.service.datasets.library import Library
from support.scripted_sweeps import Script

PROBLEMS = [{"kind": "quadratic", "dim": {"grid": [2, 3]}}]
SHARING_SEEDS = [PROBLEMS[0] | {"seed_group": 0}]
NAMES = [{"name": name} for name in ("sgd", "adam", "olbfgs")]


@pytest.mark.parametrize("seed", range(5))
def test_ranks_are_scipys(seed):
    scores = np.random.default_rng(seed).integers(0, 4, (10, 5))
    ranks = [mean_ranks([(score,) for score in block]) for block in scores]
    assert ranks == stats.rankdata(scores, axis=1).tolist()


def test_a_clear_lead_is_told_from_luck(bench):
    def script(spec):
        name, seed = spec["optimizer"]["name"], spec["seed"]
        lost = name == "adam" and (seed, spec["problem"]["dim"]) == (0, 2)
        return Script([9, {"sgd": 1e-7, "adam": 2 + (-1) ** seed, "olbfgs": 2}[name]], "diverged" if lost else "budget")

    sweep_id = bench.submit(problems=SHARING_SEEDS, optimizers=NAMES, seeds=8)
    assert bench.analyse(sweep_id, ranking).left_out == ["quadratic (dim=2)", "quadratic (dim=3)"]
    bench.finish(sweep_id, script)
    sgd, adam, olbfgs = bench.analyse(sweep_id, ranking).items
    assert (sgd.mean_rank, sgd.tied_with, sgd.reached, len(sgd.best_on)) == (1, [], 16, 2)
    assert (adam.rank, olbfgs.rank, adam.mean_rank, adam.tied_with, adam.lost) == (2, 2, 2.5, ["olbfgs"], 1)
    interval = stats.ttest_1samp([3, 2] * 4, 0).confidence_interval()
    assert (adam.mean_rank_low, adam.mean_rank_high) == pytest.approx((interval.low, min(interval.high, 3)))
    among = bench.analyse(
        sweep_id, lambda results: ranking(results, None, Among(["adam", "olbfgs"], ["quadratic (dim=3)"]))
    )
    assert ([item.mean_rank for item in among.items], among.problems) == ([1.5, 1.5], ["quadratic (dim=3)"])


@pytest.mark.parametrize(("seeds", "too_few"), [(5, True), (6, False)])
def test_it_says_when_even_the_clearest_lead_could_be_luck(bench, seeds, too_few):
    sweep_id = bench.submit(optimizers=NAMES[:2], seeds=seeds)
    bench.finish(sweep_id, lambda spec: Script([9, spec["optimizer"]["step"]]))
    found = bench.analyse(sweep_id, ranking)
    assert found.too_few_cases == bool(found.items[0].tied_with) == too_few


def test_a_metric_of_ones_own_as_the_goal(bench, tmp_path):
    def script(spec):
        step = spec["optimizer"]["step"]
        ending = "diverged" if spec["optimizer"]["name"] == "adam" else "budget"
        return Script([9, step], ending, final_metrics={"holdout_accuracy": step / 10 + spec["seed"] / 100})

    Library(bench.store, tmp_path).add_builtins()
    problem, goal = {"kind": "logistic", "dataset": "digits"}, {"metric": "holdout_accuracy"}
    optimizers = [{"name": {"grid": ["adam", "sgd"]}, "step": {"grid": [1, 3, 2]}}]
    with pytest.raises(SpecError, match="holdout: is needed"):
        bench.submit(problems=[problem], goal=goal)
    sweep_id = bench.submit(problems=[problem | {"holdout": 0.2}], optimizers=optimizers, goal=goal, seeds=3)
    bench.finish(sweep_id, script)
    best, lost = board = bench.leaderboard(sweep_id)
    assert (best.settings, best.q1_score, best.score, best.q3_score) == (
        {"step": 3},
        *map(pytest.approx, (0.305, 0.31, 0.315)),
    )
    assert (lost.optimizer, lost.score) == ("adam", None)
    assert frames.summaries_table(Standing, board, maximize=True)["score"].to_pylist() == [best.score, -math.inf]


def test_an_overlay_adds_what_differs_on_shared_problems(bench):
    def script(spec):
        return Script([9, spec["optimizer"]["step"]])

    first = bench.submit(problems=PROBLEMS, optimizers=NAMES[:2])
    bench.finish(first, script)
    problems = [{"kind": "quadratic", "dim": dim, "label": f"other {dim}"} for dim in (3, 4)]
    second = bench.submit(name="B", problems=problems, optimizers=[{"name": "sgd", "step": 5}, {"name": "adam"}])
    bench.finish(second, script)
    bands = bench.analyse(first, lambda r: curves(r, r.pairings(), View("grad_evals"), Results(r.tx, second))).items
    (added,) = [band for band in bands if band.sweep == second]
    assert (added.problem, added.optimizer, added.median) == ("quadratic (dim=3)", "sgd [B]", [9, 5])
    assert len({band.color for band in bands}) == 3


def test_lines_in_one_plot_never_look_alike():
    assert len({style.color for style in distinct_styles(["sgd-mice"] * 10)}) == 10
    assert len(set(distinct_styles(["sgd", "svrg"] * 25))) == 50
    plain, bay = (np.array([*bytes.fromhex(optimizer_style(name).color[1:])]) for name in ("mine", "mine-bay"))
    assert (bay < plain).all() and (np.argsort(bay, kind="stable") == np.argsort(plain, kind="stable")).all()
