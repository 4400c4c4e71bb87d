import numpy as np
import pytest

from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.catalog.ranges import search_ranges
from hessbench.solver.plugins import DataProblemSpec, PluginError, Problem, register_problem
from hessbench.solver.plugins.loading import load_plugins
from hessbench.solver.specs.base import Spec
from support.solving import LOGISTIC, QUADRATIC, job, made_up, solve

STEP = "    step: float = Field(0.05, gt=0,"
TAKING = "            gradient = self.oracle.mean_gradient(x, self.oracle.sample(self.settings.batch_size))"


def with_members(edited, members):
    return edited("robust_regression.py", "    def gradients(", f"{members}\n\n    def gradients(")


def test_a_problems_metrics_are_measured_with_the_objective_and_on_the_splits(edited):
    load_plugins([with_members(edited, "    def metrics(self, x):\n        return {'size': x @ x, 'rows': self.rows}")])
    result = solve({"kind": "robust-regression", "dataset": "made-up", "holdout": 0.1, "test": 0.2}, "sgd", epochs=1)
    final = result.final_metrics
    assert (final["size"], final["rows"], final["holdout_rows"], final["test_rows"]) == (
        result.x @ result.x,
        210,
        30,
        60,
    )
    assert final["holdout_loss"] > 0 and final["test_loss"] > 0
    assert (np.isnan(result.metrics["size"]) == np.isnan(result.metrics["objective"])).all()


def test_a_problems_own_test_loss_stays_its_own(edited):
    load_plugins([with_members(edited, "    def metrics(self, x):\n        return {'test_loss': 7}")])
    problem = {"kind": "robust-regression", "dataset": "made-up"}
    result = solve(problem, "sgd", epochs=1)
    assert (result.final_metrics, result.report_only_metrics) == ({"test_loss": 7}, [])
    with pytest.raises(PluginError, match="has a metric test_loss"):
        solve(problem | {"test": 0.2}, "sgd", epochs=1)


class OwnSetting(DataProblemSpec):
    test: float | None = 3.0
    holdout: str = "mine"


class Shared(Spec):
    test: float | None = 3.0


class SettingOfALaterBase(DataProblemSpec, Shared):
    pass


class OwnProperty(DataProblemSpec):
    @property
    def test(self):
        return 3.0


@pytest.mark.parametrize("settings", [OwnSetting, SettingOfALaterBase, OwnProperty])
def test_an_older_problems_settings_may_use_a_splits_name_for_something_else(settings):
    @register_problem("older", settings)
    class Older(Problem):
        def __init__(self, settings, dataset):
            self.dim, self.rows, self.value = 1, dataset.info.rows, settings.test

        def gradients(self, x, samples):
            return np.zeros((len(samples), 1))

        def metrics(self, x):
            return {"rows": self.rows, "value": self.value}

    problem = {"kind": "older", "dataset": "made-up"}
    assert solve(problem, "sgd", epochs=1).final_metrics == {"rows": 300, "value": 3}
    if settings is not OwnProperty:
        assert solve(problem | {"test": 0.5}, "sgd", epochs=1).final_metrics == {"rows": 300, "value": 0.5}
        assert parse_job(job(problem | {"test": None}, "sgd", epochs=1)).model_dump()["problem"]["test"] is None


@pytest.mark.parametrize("member", ["    metrics = ['a']", "    def metrics(self):\n        return {'a': 1}"])
def test_an_older_problem_may_use_the_name_metrics_for_something_else(edited, member):
    load_plugins([with_members(edited, member)])
    assert solve({"kind": "robust-regression", "dataset": "made-up"}, "sgd", epochs=1).final_metrics == {}


@pytest.mark.parametrize(
    ("logged", "message"),
    [("gap=1", "other than a column's"), ("v=x", "not one number"), ("**{f'm{k}': 1}", "16 metrics")],
)
def test_what_cannot_be_a_metric_is_named(edited, logged, message):
    load_plugins([edited("sign_sgd.py", TAKING, f"{TAKING}\n            self.log({logged})")])
    with pytest.raises(PluginError, match=message):
        solve(QUADRATIC, "sign-sgd", iterations=20)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("problem", [LOGISTIC, QUADRATIC])
@pytest.mark.parametrize("batch_size", [1, 7])
def test_the_mean_gradient_is_the_mean_of_the_gradients(edited, problem, batch_size, storage):
    both = """            samples = self.oracle.sample(self.settings.batch_size)
            gradient = self.oracle.mean_gradient(x, samples)
            np.testing.assert_allclose(gradient, self.oracle.gradients(x, samples).mean(0), atol=1e-13)"""
    load_plugins([edited("sign_sgd.py", TAKING, both)])
    data = made_up(storage) if problem is LOGISTIC else None
    assert (
        solve(problem, {"name": "sign-sgd", "batch_size": batch_size}, data, iterations=90).grad_evals
        == 180 * batch_size
    )


def test_a_row_past_the_last_is_refused(edited):
    load_plugins([edited("sign_sgd.py", "self.oracle.sample(self.settings.batch_size)", "[0, self.oracle.rows]")])
    with pytest.raises(IndexError, match="no row 300"):
        solve(LOGISTIC, "sign-sgd", epochs=1)


@pytest.mark.parametrize(
    ("declaration", "expected"),
    [
        ("lr: float = 0.01", {"log_uniform": [1e-4, 1]}),
        ("lr: float = Field(0.01, ge=1e-3, le=0.5)", {"log_uniform": [1e-3, 0.5]}),
        ("lr: float = searched(0.01)", None),
        ("a: float = searched(0.9, grid=[0, 0.9])", {"grid": [0, 0.9]}),
        ("a: float = 3.0", None),
        ("a: float = Field(0.5, ge=0, le=1)", {"uniform": [0, 1]}),
        ("a: float = Field(0.999, ge=0, lt=1)", {"uniform": [0.99, 0.9999]}),
        ("a: float = Field(1e-4, gt=0, le=1)", {"log_uniform": [1e-5, 1e-2]}),
        ("a: int = Field(8, ge=1, le=256)", {"log_int": [1, 256]}),
        ("a: int = Field(8, ge=1, le=10**6)", None),
    ],
)
def test_search_ranges_come_from_the_declarations(edited, declaration, expected):
    path = edited("sign_sgd.py", STEP, f"    {declaration}\n{STEP}")
    path.write_text(path.read_text().replace(", register_optimizer", ", register_optimizer, searched"))
    load_plugins([path])
    found = search_ranges(registry.OPTIMIZERS["sign-sgd"]).get(declaration.partition(":")[0])
    assert found == (expected and {kind: pytest.approx(values) for kind, values in expected.items()})
