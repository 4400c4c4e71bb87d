import numpy as np
import pytest

from hessbench.core.errors import SpecError
from hessbench.service.analysis.frames import summaries_table
from hessbench.service.analysis.leaderboard import leaderboard
from hessbench.service.analysis.models import Standing
from hessbench.service.analysis.results import Results
from hessbench.service.datasets.library import Library
from hessbench.workers.messages import Rows
from support.scripted_sweeps import Script

PROBLEMS = [
    {"label": name, "kind": "logistic", "dataset": "digits", "holdout": 0.2, "l2": k} for k, name in enumerate("ab")
]
GOAL = {"target_metric": "holdout_accuracy", "target_value": {"a": 0.8, "b": 0.95}}
ACCURACIES = {"sgd": [0.1, 0.5, 0.8, 0.85], "adam": [0.1, np.nan, 0.7, 0.9], "olbfgs": [0.1, 0.9, 0.96, 0.6]}


class WithAccuracy(Script):
    def reports(self):
        self.final_metrics = {"holdout_accuracy": self.gaps[-1]}
        rows, ending = super().reports()
        matrix = np.column_stack([np.nan_to_num(rows.matrix), self.gaps])
        matrix[:, 5] = np.nan
        return [Rows([*rows.names, "holdout_accuracy"], matrix, []), ending]


@pytest.fixture
def bench(bench, tmp_path):
    Library(bench.store, tmp_path).add_builtins()
    return bench


def test_the_cost_is_to_each_problems_own_target_and_the_final_value_breaks_ties(bench):
    sweep = bench.submit(problems=PROBLEMS, optimizers=[{"name": name} for name in ACCURACIES], goal=GOAL)
    bench.finish(sweep, lambda spec: WithAccuracy(ACCURACIES[spec["optimizer"]["name"]], optimum_known=False))
    with bench.store.read() as tx:
        board = leaderboard(Results(tx, sweep))
        with pytest.raises(SpecError, match="target is a holdout_accuracy, not a gap"):
            leaderboard(Results(tx, sweep), 1e-3)
    assert [(item.optimizer, item.score, item.median_final) for item in board.items] == [
        *[("olbfgs", 100, 0.6), ("sgd", 200, 0.85), ("adam", 300, 0.9)],
        *[("olbfgs", 200, 0.6), ("adam", None, 0.9), ("sgd", None, 0.85)],
    ]
    assert {(item.ranked_by, item.best_seen) for item in board.items} == {("grad_evals", None)}
    assert summaries_table(Standing, board.items)["median_grad_evals_to_target"][-1].as_py() == np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target_value": {"a": 0.8}}, "no value for the problem 'b'"),
        ({"target_value": None}, "go together"),
        ({"target_metric": "holdout_acuracy"}, "did you mean 'holdout_accuracy'"),
        ({"metric": "gap"}, "is for the goals grad_evals, iterations, seconds"),
    ],
)
def test_refusals(bench, change, message):
    with pytest.raises(SpecError, match=message):
        bench.submit(problems=PROBLEMS, goal=GOAL | change)
