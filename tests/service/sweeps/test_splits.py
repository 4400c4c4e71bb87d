"""The test split in sweeps: it is pinned like any data, and no goal may be in its metrics."""

import numpy as np
import pytest

from hessbench.core.errors import SpecError
from hessbench.data.archive import load_dataset, save_dataset
from hessbench.data.dataset import Dataset
from hessbench.service.datasets.library import Library
from hessbench.service.store import jobs
from hessbench.service.sweeps import records
from support.scripted_sweeps import Bench, Script
from support.solving import EXAMPLES

PROBLEM = {"kind": "logistic", "dataset": "train"}
PLUGINS = [EXAMPLES / "robust_regression.py", EXAMPLES / "sign_sgd.py"]
OWN = {"kind": "robust-regression", "dataset": "train"}
STEPS = [{"name": "sgd", "step": {"grid": [1, 2]}}]
GOALS = [{"metric": "test_loss"}, {"target_metric": "test_loss", "target_value": 1}]


def upload(library, name, value):
    dataset = Dataset.from_arrays(np.full((10, 2), value), np.arange(10) % 2)
    save_dataset(dataset, library.incoming / "archive")
    return library.add(name, dataset.info, library.incoming / "archive")[0].fingerprint


@pytest.fixture
def library(store, tmp_path):
    upload(library := Library(store, tmp_path), "train", 1.0)
    return library


def test_a_goal_in_a_test_metric_is_refused(store, library):
    bench = Bench(store, PLUGINS)
    for goal in GOALS:
        for problem in (PROBLEM, PROBLEM | {"holdout": 0.2, "test": 0.2}, OWN | {"test": 0.2}):
            with pytest.raises(SpecError, match=rf"goal\.{next(iter(goal))}: .* test split.* use holdout_loss"):
                bench.submit(problems=[problem], goal=goal)


def test_a_plugins_own_test_loss_may_be_the_goal(store, library):
    bench = Bench(store, PLUGINS)
    sweep_id = bench.submit(problems=[OWN], optimizers=STEPS, goal=GOALS[0])
    bench.finish(sweep_id, lambda spec: Script([2, 1], final_metrics={"test_loss": -spec["optimizer"]["step"]}))
    assert bench.leaderboard(sweep_id)[0].settings == {"step": 2}
    assert bench.submit(problems=[PROBLEM], optimizers=[{"name": "sign-sgd"}], goal=GOALS[0])  # It may log one.


@pytest.mark.parametrize("goal", GOALS)
def test_a_test_split_in_a_plugins_code_ends_the_sweep_at_its_first_result(store, library, goal):
    bench = Bench(store, PLUGINS)
    sweep_id = bench.submit(problems=[OWN], optimizers=STEPS, goal=goal)
    bench.work(lambda spec: Script([2, 1], final_metrics={"test_loss": 1}, report_only_metrics=["test_loss"]), most=1)
    bench.advance(sweep_id)
    sweep = bench.sweep(sweep_id)
    assert (sweep.status, sweep.counts.cancelled) == ("failed", 1) and "use holdout_loss" in sweep.error


def test_the_test_data_is_known_by_its_content_and_kept_while_a_job_uses_it(bench, library):
    def sweep_on(**splits):
        sweep = bench.finish(bench.submit(problems=[PROBLEM | splits]), lambda spec: Script([2, 1]))
        with bench.store.read() as tx:
            return sweep, records.plan_of(tx, sweep.id).problems[0].identity

    fingerprint = upload(library, "first", 2.0)
    first, identity = sweep_on(test="first")
    upload(library, "first", 3.0)
    assert load_dataset(library.archive(fingerprint)).features[0, 0] == 2

    upload(library, "again", 2.0)
    (same, same_identity), *others = sweep_on(test="again"), sweep_on(test="first"), sweep_on(holdout="again")
    assert (same.counts.reused, same_identity) == (1, identity)
    assert all(other.counts.reused == 0 and its_identity != identity for other, its_identity in others)

    upload(library, "again", 4.0)
    for sweep in (first, same, others[1][0]):
        assert (library.folder / fingerprint).exists()
        with bench.store.write() as tx:
            jobs.delete_sweep(tx, sweep.id)
        library.collect()
    assert not (library.folder / fingerprint).exists()
