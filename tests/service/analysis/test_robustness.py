"""The rank as the budget grows, the best result as trials grow, and the result against each setting."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from hessbench.service.analysis import frames
from hessbench.service.analysis.budgets import budgets
from hessbench.service.analysis.models import BudgetLine
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.tuning import sensitivity, tuning
from support.scripted_sweeps import Script

CURVES = {
    "sgd": Script([9, 3, 2, 1.5, 1.4, 1.3, 1.2, 1.1, 1.05, 1]),
    "adam": Script([9, 8, 7, 6, 5, 1.25, 0.5, 0.1, 0.01, 0.001]),
    "olbfgs": Script([9, 0.7, 0.6, math.inf], "diverged"),
}


@pytest.mark.parametrize("goal", [{}, {"metric": "grad_evals", "target_gap": 1.2}])
def test_the_lead_changes_with_the_budget_and_ends_as_the_ranking(bench, goal):
    problems = [{"kind": "quadratic", "dim": {"grid": [2, 3]}}]
    sweep_id = bench.submit(problems=problems, optimizers=[{"name": name} for name in CURVES], seeds=2, goal=goal)
    assert bench.analyse(sweep_id, budgets).items == []
    bench.finish(sweep_id, lambda spec: CURVES[spec["optimizer"]["name"]])
    found = bench.analyse(sweep_id, budgets)
    overall = [line for line in found.items if line.problem is None]

    def ranks_at(budget):
        return [line.mean_rank[line.budget.index(budget)] for line in overall]

    assert (found.axis, len(found.items)) == ("grad_evals", 9)
    assert [ranks_at(budget) for budget in (90, 225, 450, 540)] == [[2, 2, 2], [2, 3, 1], [1, 2, 3], [2, 1, 3]]
    final = {item.optimizer: item.mean_rank for item in bench.analyse(sweep_id, ranking).items}
    assert ranks_at(900) == [final[name] for name in CURVES]
    assert frames.lines_table(BudgetLine, found.items)["mean_rank"].to_pylist()[:22] == overall[0].mean_rank


def of_all(view):
    return lambda results: view(results, results.pairings())


def test_the_expected_best_is_the_mean_over_all_smaller_searches(bench):
    gaps = {1: 5.0, 2: 0.1, 3: 2.0, 4: math.inf, 5: math.inf}
    optimizers = [{"name": "sgd", "step": {"grid": list(gaps)}}, {"name": "adam", "step": 1}]
    sweep_id = bench.submit(optimizers=optimizers, repeats=2)
    bench.finish(
        sweep_id,
        lambda spec: Script([9, gaps[(step := spec["optimizer"]["step"])]], "budget" if step < 4 else "diverged"),
    )
    (line,) = bench.analyse(sweep_id, of_all(tuning)).items
    assert (line.optimizer, line.trials, line.geometric) == ("sgd", [1, 2, 3, 4, 5], True)
    for n, expected, no_result in zip(line.trials, line.expected, line.no_result, strict=True):
        bests = np.array([min(some) for some in itertools.combinations(gaps.values(), n)])
        assert (expected, no_result) == pytest.approx((stats.gmean(bests[bests < math.inf]), np.isinf(bests).mean()))


def test_tpes_trials_are_taken_in_their_order(bench):
    optimizers = [{"name": "sgd", "step": {"uniform": [1, 2]}}]
    sweep_id = bench.submit(optimizers=optimizers, search={"method": "tpe", "trials": 7})
    bench.finish(sweep_id, lambda spec: Script([9, spec["optimizer"]["step"]]))
    (line,) = bench.analyse(sweep_id, of_all(tuning)).items
    assert line.expected == pytest.approx(np.minimum.accumulate([trial.score for trial in bench.trials(sweep_id)]))


def test_a_logarithmic_range_counts_each_decade_alike(bench):
    """Here the step spoils half of the trials, all within the lowest thousandth of its range."""

    def script(spec):
        return Script([9, 100 * (spec["optimizer"]["step"] < 1e-3) + spec["optimizer"]["batch_size"]])

    optimizers = [{"name": "sgd", "step": {"log_uniform": [1e-6, 1]}, "batch_size": {"int": [1, 20]}}]
    sweep_id = bench.submit(optimizers=optimizers, search={"method": "latin", "trials": 30})
    bench.finish(sweep_id, script)
    # The halves of a uniform distribution explain three quarters of its variance.
    assert bench.analyse(sweep_id, of_all(sensitivity)).items[1].importance == pytest.approx(0.75, abs=0.15)


@pytest.mark.parametrize(("trials", "matters"), [(16, True), (16, False), (3, True)])
def test_the_setting_that_decides_the_result_has_the_importance(bench, trials, matters):
    optimizers = [{"name": "sgd", "step": {"log_uniform": [0.01, 100]}, "batch_size": {"grid": [1, 2, 4]}}]
    sweep_id = bench.submit(optimizers=optimizers, search={"method": "latin", "trials": trials}, repeats=2)
    bench.finish(sweep_id, lambda spec: Script([9, 1 + matters * math.log(spec["optimizer"]["step"]) ** 2]))
    found = bench.analyse(sweep_id, of_all(sensitivity))
    batch_size, step = found.items
    assert step.score == [1 + matters * math.log(value) ** 2 for value in step.value]
    if matters and trials > 3:
        assert step.importance > 0.9 and step.importance + batch_size.importance == pytest.approx(1)
    else:
        assert (step.importance, batch_size.importance) == (None, None)
    assert frames.sensitivity_table(found, maximize=False).num_rows == 2 * 2 * trials
