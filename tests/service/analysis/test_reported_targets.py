"""Costs in steps, and a goal that chooses by the holdout and is reported on the test split."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from hessbench.core.errors import SpecError
from hessbench.service.analysis.budgets import budgets
from hessbench.service.analysis.frames import summaries_table
from hessbench.service.analysis.leaderboard import leaderboard, run_list
from hessbench.service.analysis.models import Standing
from hessbench.service.analysis.profile import profile
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.tuning import tuning
from hessbench.service.analysis.versus import versus
from hessbench.service.datasets.library import Library
from hessbench.service.sweeps.spec import Goal
from hessbench.solver.specs.metrics import BASE_COLUMNS
from hessbench.workers.messages import Finished, Rows
from support.scripted_sweeps import Bench, Script
from support.simulated_sweeps import normal
from support.solving import EXAMPLES

PROBLEM = {"label": "p", "kind": "logistic", "dataset": "digits", "holdout": 0.2, "test": 0.2}
REPORT = {"target_metric": "test_loss", "target_value": {"p": 0.5}}
GOAL = {"metric": "iterations", "target_metric": "holdout_loss", "target_value": {"p": 0.3}, "report": REPORT}
RIVALS = [{"name": "sgd"}, {"name": "adam"}]


@dataclass
class Losses:
    """A run with a row every 10 steps."""

    holdout: list
    test: list
    batch: int = 1
    step_seconds: float = 1.0

    def reports(self):
        rows = [
            [10 * k, 10 * k * self.batch, np.nan, 10 * k * self.step_seconds, 1, np.nan, *losses]
            for k, losses in enumerate(zip(self.holdout, self.test, strict=True))
        ]
        steps, gradients, _, seconds, *_ = rows[-1]
        summary = {"iterations": steps, "grad_evals": gradients, "epochs": None, "solver_seconds": seconds}
        summary |= {"objective": 1, "gap": None, "outcome": "budget", "report_only_metrics": ["test_loss"]}
        summary["final_metrics"] = {"holdout_loss": self.holdout[-1], "test_loss": self.test[-1]}
        names = [*BASE_COLUMNS, "holdout_loss", "test_loss"]
        return [Rows(names, np.array(rows, dtype=float), []), Finished(summary, np.zeros(2), None)]


@pytest.fixture
def bench(bench, tmp_path):
    Library(bench.store, tmp_path).add_builtins()
    return bench


def order(answer):
    return [item.optimizer for item in answer.items]


def test_the_same_runs_are_reported_on_the_test_split_in_steps_gradients_and_seconds(bench):
    runs = {
        "sgd": Losses([1, 0.3, 0.2, 0.1], [1, 0.9, 0.6, 0.5]),
        "adam": Losses([1, 0.9, 0.8, 0.3], [1, 0.5, 0.6, 0.7], batch=6, step_seconds=12),
    }
    sweep = bench.submit(problems=[PROBLEM], optimizers=RIVALS, goal=GOAL, seeds=5)
    bench.finish(sweep, lambda spec: runs[spec["optimizer"]["name"]])
    bench.extend(sweep, seeds=1)
    bench.finish(sweep, lambda spec: runs[spec["optimizer"]["name"]])

    board = bench.analyse(sweep, leaderboard)
    assert (board.goal, board.target_metric, board.chosen_by) == ("iterations", "test_loss", "holdout_loss")
    assert [
        (item.optimizer, item.score, item.median_seconds_to_target, item.median_final, item.tuning_score)
        for item in board.items
    ] == [("adam", 10, 120, 0.7, 30), ("sgd", 30, 30, 0.5, 10)]
    assert [(trial.target_metric, trial.score) for trial in bench.trials(sweep)] == [
        ("holdout_loss", 10),
        ("holdout_loss", 30),
    ]
    first = bench.analyse(sweep, lambda results: run_list(results, results.pairings(), (0, 0, 0), None)).items[0]
    assert (first.iterations_to_target, first.reported_costs["iterations_to_target"]) == (10, 30)

    for metric, effect in {None: 1 / 3, "grad_evals": 2, "seconds": 4, "holdout_loss": 3}.items():
        found = bench.analyse(sweep, lambda results, metric=metric: versus(results, "adam", "sgd", metric=metric))
        assert (found.verdict, found.effect) == ("better" if effect < 1 else "worse", pytest.approx(effect))
        placed = bench.analyse(sweep, lambda results, metric=metric: ranking(results, metric=metric))
        assert order(placed)[0] == ("adam" if effect < 1 else "sgd")
    lines = bench.analyse(sweep, lambda results: profile(results, None, None, "problem"))
    assert (lines.cost, [line.ratio[-1] for line in lines.items]) == ("iterations", [3, 1])
    # With 45 gradients adam has not been measured yet, and with 90 it is on target.
    assert [line.mean_rank[2:4] for line in bench.analyse(sweep, budgets).items] == [[1, 2], [2, 1]]


@pytest.mark.parametrize("goal", [GOAL, {"metric": "holdout_loss", "report": REPORT}])
def test_other_test_rows_change_the_results_and_no_choice(bench, goal):
    def choices_and_results(test_rows):
        def script(spec):
            step, seed = spec["optimizer"]["step"], spec["seed"]
            rate = math.exp(0.5 * normal(seed) - math.log(step) ** 2 / 4)
            test_rate = math.exp(normal(test_rows, step, seed))
            return Losses(*([math.exp(-each * k / 3) for k in range(12)] for each in (rate, test_rate)))

        sweep = bench.submit(
            problems=[PROBLEM],
            optimizers=[{"name": "sgd", "step": {"log_uniform": [0.1, 10]}}],
            search={"method": "tpe", "trials": 6, "halving": {"rungs": 2}},
            goal=goal,
            confirm_seeds=1,
            repeats=3,
            reuse=False,
        )
        assert bench.finish(sweep, script).status == "succeeded"
        (best,) = bench.leaderboard(sweep)
        trials = [(each.settings, each.status, each.best, each.score) for each in bench.trials(sweep)]
        expected = bench.analyse(sweep, lambda results: tuning(results, results.pairings())).items[0].expected
        choices = trials, expected, best.settings, [each.trial for each in best.winners]
        return choices, np.argsort([each.score or math.inf for each in best.winners])[1]

    (first, median_repeat), (second, other_median_repeat) = choices_and_results("a"), choices_and_results("c")
    assert first == second
    assert median_repeat != other_median_repeat


@pytest.mark.parametrize(("reaching", "bound"), [(0, None), (3, "at least"), (8, "at least")])
def test_optimizers_that_miss_the_target_are_told_apart_by_their_final_values(bench, reaching, bound):
    def script(spec):
        final = 0.4 if spec["seed"] < reaching else 0.6
        # The holdout would put them the other way round.
        if spec["optimizer"]["name"] == "sgd":
            return Losses([1, 0.1, 0.1], [1, 0.9, 1.5 * final])
        return Losses([1, 0.9, 0.9], [1, final, final])

    sweep = bench.submit(problems=[PROBLEM], optimizers=RIVALS, goal=GOAL, seeds=8)
    bench.finish(sweep, script)
    found = bench.analyse(sweep, lambda results: versus(results, "sgd", "adam"))
    assert (found.verdict, found.missed_a, found.missed_b, found.bound) == ("worse", 8, 8 - reaching, bound)
    assert found.effect == (2 if reaching else None)
    assert (found.final.effect, found.final.low, found.final.high) == pytest.approx((1.5, 1.5, 1.5))
    assert "the final test_loss of sgd is 1.5 times that of adam" in found.summary
    assert order(bench.analyse(sweep, ranking)) == order(bench.analyse(sweep, leaderboard)) == ["adam", "sgd"]


def test_steps_to_a_gap_can_choose_and_can_be_asked_of_any_sweep(bench):
    def script(spec):
        return Script([1, 0.1, 1e-9] if spec["optimizer"]["step"] == 1 else [1, 1e-9, 1e-9])

    goal = {"metric": "iterations", "target_gap": 1e-6}
    sweep = bench.finish(bench.submit(optimizers=[{"name": "sgd", "step": {"grid": [1, 2]}}], goal=goal), script).id
    assert [(item.settings, item.score) for item in bench.leaderboard(sweep)] == [({"step": 2}, 1)]

    rivals = [{"name": "sgd", "step": step, "label": str(step)} for step in (1, 2)]
    sweep = bench.finish(bench.submit(optimizers=rivals), script).id
    assert bench.analyse(sweep, lambda results: versus(results, "1", "2", metric="iterations")).effect == 2
    # Not counted is not the same as never reached.
    assert summaries_table(Standing, bench.leaderboard(sweep))["median_iterations_to_target"].null_count == 2


def test_maximize_holds_for_the_same_measure_on_the_test_split():
    report = {"target_metric": "test_r2", "target_value": 0.9}
    assert Goal(metric="holdout_r2", maximize=True, report=report).reported.maximizes("test_r2")
    assert not Goal(metric="holdout_f1", maximize=True, report=report).reported.maximizes("test_r2")


@pytest.mark.parametrize(
    ("problem", "change", "message"),
    [
        ({}, {"target_value": {"q": 1}}, "goal.report.target_value: has no value for the problem 'p', only for q"),
        ({}, {"target_value": {"p": 1, "q": 1}}, "goal.report.target_value: this sweep has no problem 'q'"),
        ({}, {"target_metric": "test_los"}, "goal.report.target_metric: .* did you mean 'test_loss'"),
        ({}, {"target_metric": "gap"}, "goal.report.target_metric: should be one of `final_metrics`"),
        ({"test": None}, {}, "problems.0.test: is needed for the report of test_loss"),
    ],
)
def test_refusals(bench, problem, change, message):
    with pytest.raises(SpecError, match=message):
        bench.submit(problems=[PROBLEM | problem], goal=GOAL | {"report": REPORT | change})


def test_a_plugin_without_the_reported_split_ends_the_sweep_at_its_first_result(bench):
    bench = Bench(bench.store, [EXAMPLES / "robust_regression.py"])
    problem = {"label": "p", "kind": "robust-regression", "dataset": "digits", "holdout": 0.2}
    sweep = bench.finish(bench.submit(problems=[problem], goal=GOAL), lambda spec: Script([2, 1]))
    assert sweep.status == "failed" and "has no test_loss; give its problem a test split" in sweep.error
