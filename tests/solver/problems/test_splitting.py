import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, log_loss, mean_squared_error

from hessbench.solver import Dataset, SpecError, run
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.problems.splitting import split
from support.solving import LOGISTIC, job, made_up, solve


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_the_metrics_are_scikit_learns_on_rows_that_were_not_trained_on(storage):
    data = made_up(storage)
    train, parts = split(data, {"holdout": 0.2})
    held = parts["holdout"]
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


def numbered(labels):
    """Each row's one feature is its number, from 1."""
    return Dataset.from_arrays(1.0 + np.arange(len(labels))[:, None], labels)


def rows_of(data, **shares):
    train, parts = split(data, shares)
    return {name: part.features[:, 0].astype(int) - 1 for name, part in ({"train": train} | parts).items()}


CLASSES = np.repeat([0, 1, 2], [100, 400, 1500])


@pytest.mark.parametrize(("holdout", "test"), [(0.1, 0.1), (0.2, 0.05), (0.5, 0.49)])
def test_the_splits_are_stratified_and_disjoint_and_lose_no_row(holdout, test):
    rows = rows_of(numbered(CLASSES), holdout=holdout, test=test)
    assert sorted(np.concatenate(list(rows.values()))) == list(range(2000))
    for name, share in {"holdout": holdout, "test": test}.items():
        assert np.bincount(CLASSES[rows[name]]) == pytest.approx(share * np.bincount(CLASSES))


def test_any_shares_of_any_labels_give_each_split_its_count():
    rng = np.random.default_rng(0)
    for _ in range(200):
        count = rng.integers(3, 40)
        held, tested = np.diff([0, *np.sort(rng.choice(np.arange(1, count), 2, replace=False))])
        data = numbered(rng.integers(0, rng.choice([2, 5, 1000]), count))
        rows = rows_of(data, holdout=held / count, test=tested / count)
        assert (len(rows["holdout"]), len(rows["test"])) == (held, tested)
        assert sorted(np.concatenate(list(rows.values()))) == list(range(count))


def test_each_range_of_targets_has_its_share():
    rows = rows_of(numbered(np.arange(1000) + 0.5), holdout=0.3, test=0.2)
    assert np.bincount(rows["test"] // 100) == pytest.approx([20] * 10, abs=1)


def test_the_holdout_has_the_rows_of_the_second_release_whatever_the_test_share():
    data = numbered(np.arange(30) % 3)
    for more in ({}, {"test": 0.2}, {"test": 0.7}):
        assert rows_of(data, holdout=0.2, **more)["holdout"].tolist() == [5, 7, 18, 26, 27, 28]


def test_a_holdout_moves_only_the_test_rows_that_it_takes():
    data = numbered(CLASSES)
    alone, both = rows_of(data, test=0.2), rows_of(data, holdout=0.2, test=0.2)
    moved = set(alone["test"]) - set(both["test"])
    assert moved == set(alone["test"]) & set(both["holdout"]) and len(moved) < 0.3 * len(alone["test"])


def test_the_test_metrics_are_numpys_on_the_rows_that_were_left_out():
    data, shares = made_up(), {"holdout": 0.2, "test": 0.1}
    rows = rows_of(numbered(data.labels), **shares)
    result = solve(LOGISTIC | shares, "sgd", epochs=3)
    train = Dataset.from_arrays(data.features[rows["train"]], data.labels[rows["train"]])
    assert result.x == pytest.approx(solve(LOGISTIC, "sgd", train, epochs=3).x)
    for name in shares:
        margins = (2 * data.labels[rows[name]] - 1) * (data.features[rows[name]] @ result.x)
        assert result.final_metrics[f"{name}_loss"] == pytest.approx(np.logaddexp(0, -margins).mean())
        assert result.final_metrics[f"{name}_accuracy"] == pytest.approx((margins > 0).mean())
    assert result.metrics["test_loss"][[0, -1]] == pytest.approx([np.log(2), result.final_metrics["test_loss"]])
    assert result.report_only_metrics == ["test_loss", "test_accuracy"]


def test_a_test_data_set_changes_nothing_else_however_bad_its_loss():
    data, problem = made_up(), LOGISTIC | {"kind": "least-squares", "holdout": 0.2}
    without = solve(problem, "sgd", epochs=3)
    wild = Dataset.from_arrays(1e100 * data.features, data.labels)
    result = run(job(problem | {"test": "-"}, "sgd", epochs=3), data, test=wild)
    assert result.final_metrics.pop("test_loss") > 1e100
    assert (result.outcome, result.final_metrics) == ("budget", without.final_metrics)
    np.testing.assert_array_equal(result.metrics["objective"], without.metrics["objective"])


@pytest.mark.parametrize(
    ("splits", "message"),
    [
        ({"holdout": 1e-4}, "problem.holdout: .* leaves none"),
        ({"test": 1e-4}, "problem.test: .* leaves none"),
        ({"holdout": 0.6, "test": 0.4}, "problem.test: the shares holdout 0.6 and test 0.4 leave none"),
        ({"test": "same"}, "problem.test: its rows are also in the training data"),
        ({"holdout": "other", "test": "other"}, "problem.test: its rows are also in the holdout"),
        ({"holdout": "same", "test": 0.2}, "problem.test: its rows are also in the holdout"),
        ({"test": "narrow"}, "problem.test: has 2 features"),
    ],
)
def test_splits_that_cannot_be_are_refused_by_name(splits, message):
    data = {"same": made_up(), "other": made_up(rows=50), "narrow": made_up(dim=2)}
    given = {name: data.get(rows) for name, rows in splits.items()}
    with pytest.raises(SpecError, match=message):
        run(job(LOGISTIC | splits, "sgd", epochs=1), made_up(), **given)


def test_the_training_data_may_still_be_the_holdout():
    assert run(job(LOGISTIC | {"holdout": "-"}, "sgd", epochs=1), made_up(), holdout=made_up()).final_metrics


def test_a_spec_without_a_test_split_is_stored_without_the_key():
    stored = parse_job(job(LOGISTIC | {"test": None}, "sgd", epochs=1)).model_dump(mode="json")["problem"]
    assert "test" not in stored and stored["holdout"] is None


THIRD_SPLIT = """
import json, sys
from pathlib import Path

from hessbench.solver.specs.splits import SPLITS, Split

SPLITS["audit"] = Split("A third split.", selectable=False)

from hessbench.service.datasets.library import Library
from hessbench.service.store.database import Store
from hessbench.solver import SpecError, run
from support.scripted_sweeps import Bench
from support.solving import LOGISTIC, job, made_up

result = run(job(LOGISTIC | {"holdout": 0.2, "test": 0.1, "audit": 0.1}, "sgd", epochs=1), made_up())
bench = Bench(Store(f"sqlite:///{sys.argv[1]}/store.db"))
Library(bench.store, Path(sys.argv[1])).add_builtins()
problems = [{"kind": "least-squares", "dataset": "digits-10", "audit": "digits"}]
[queued] = bench.jobs(bench.submit(problems=problems))
try:
    bench.submit(problems=problems, goal={"metric": "audit_loss"})
except SpecError as error:
    print(json.dumps([result.report_only_metrics, queued.split_data["audit"].name, str(error)]))
"""


def test_a_third_split_needs_only_its_line_in_the_table(tmp_path):
    """In a process of its own, where the line is there before anything reads the table."""
    code = f"import sys; sys.path.append({str(Path(__file__).parents[2])!r})\n{THIRD_SPLIT}"
    metrics, pinned, refusal = json.loads(subprocess.check_output([sys.executable, "-P", "-c", code, tmp_path]))
    assert (metrics, pinned) == (["test_loss", "test_accuracy", "audit_loss", "audit_accuracy"], "digits")
    assert "a metric of the audit split" in refusal
