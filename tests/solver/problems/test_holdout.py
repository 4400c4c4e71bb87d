import numpy as np
import pytest
from sklearn.metrics import accuracy_score, log_loss, mean_squared_error

from hessbench.solver import Dataset, SpecError, run
from hessbench.solver.problems.holdout import split
from support.solving import LOGISTIC, job, made_up, solve


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_the_metrics_are_scikit_learns_on_rows_that_were_not_trained_on(storage):
    data = made_up(storage)
    train, held = split(data, 0.2)
    result = solve(LOGISTIC | {"holdout": 0.2}, "sgd", data, epochs=3, seed=5)
    assert result.x.tolist() == solve(LOGISTIC, "sgd", train, epochs=3, seed=5).x.tolist()
    margins = held.features @ result.x
    expected = log_loss(held.labels, 1 / (1 + np.exp(-margins))), accuracy_score(held.labels, margins > 0)
    assert tuple(result.final_metrics.values()) == pytest.approx(expected)
    assert result.metrics["holdout_loss"][[0, -1]] == pytest.approx([np.log(2), expected[0]])
    assert (np.isnan(result.metrics["holdout_loss"]) == np.isnan(result.metrics["objective"])).all()

    ridge = solve(LOGISTIC | {"kind": "least-squares", "holdout": 0.2}, "sgd", data, epochs=1)
    assert ridge.final_metrics == {
        "holdout_loss": pytest.approx(mean_squared_error(held.labels, held.features @ ridge.x) / 2)
    }


def test_the_split_is_stratified_and_loses_no_row():
    data = Dataset.from_arrays(np.arange(200.0)[:, None], np.repeat([0, 1, 2], [10, 40, 150]))
    train, held = split(data, 0.1)
    assert np.bincount(held.labels.astype(int)).tolist() == [1, 4, 15]
    assert sorted([*train.features[:, 0], *held.features[:, 0]]) == list(range(200))


def test_a_share_that_leaves_no_row_is_refused():
    with pytest.raises(SpecError, match="leaves none"):
        run(job(LOGISTIC | {"holdout": 1e-4}, "sgd", epochs=1), made_up())
