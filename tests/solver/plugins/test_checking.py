import pytest

from hessbench.solver.plugins.checking import check_plugins
from support.solving import EXAMPLES


def test_the_examples_conform():
    findings = check_plugins(sorted(EXAMPLES.glob("*.py")))
    assert {finding.plugin for finding in findings} == {
        "rosenbrock",
        "robust-regression",
        "storm",
        "storm-bay",
        "sign-sgd",
    }
    assert [finding for finding in findings if not finding.passed] == []


@pytest.mark.parametrize(
    ("example", "old", "new", "check"),
    [
        ("rosenbrock.py", "- 2 * x[0] * across", "- x[0] * across", "finite differences"),
        ("rosenbrock.py", "return (1 - x[0]) ** 2 +", "return 9 * (1 - x[0]) ** 2 +", "objective's slope"),
        ("rosenbrock.py", "rng.normal", "np.random.normal", "repeatable"),
        ("sign_sgd.py", "x = x - self", "x = x + self", "lowers the objective"),
        ("sign_sgd.py", "np.sign(mean)", "np.sign(mean) * np.random.rand()", "same run twice"),
        ("momentum.py", "self.add_pair(x - self.before, here - there)", "pass", "pairs reach"),
    ],
)
def test_the_check_finds_faults(edited, example, old, new, check):
    assert any(check in finding.check for finding in check_plugins([edited(example, old, new)]) if not finding.passed)


PROBLEM = """
import numpy as np
from hessbench.solver.plugins import DataProblemSpec, Problem, register_problem

class Settings(DataProblemSpec):
    l2: float = 1e-3
    weight: float = 1.0
    robust: bool = False

@register_problem("mine", Settings)
class Mine(Problem):
    def __init__(self, settings, dataset):
        self.X, self.y, self.s = dataset.features / 16, dataset.signs(), settings
        self.rows, self.dim = self.X.shape

    def losses(self, x, rows):
        r = self.X[rows] @ x - self.y[rows]
        return self.s.weight * (np.abs(r) if self.s.robust else r**2 / 2) + self.s.l2 / 2 * x @ x

    def gradients(self, x, rows):
        r = self.X[rows] @ x - self.y[rows]
        slopes = self.s.weight * (np.sign(r) if self.s.robust else r)
        return slopes[:, None] * self.X[rows] + self.s.l2 * x
"""
FORGOTTEN = (" + self.s.l2 * x", "")


def failures(tmp_path, *changes):
    text = PROBLEM
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "mine.py").write_text(text)
    return [finding for finding in check_plugins([tmp_path / "mine.py"]) if not finding.passed]


@pytest.mark.parametrize(
    "changes",
    [
        [FORGOTTEN],
        [FORGOTTEN, ("1e-3", "1e-8")],
        [FORGOTTEN, ("1e-3", "0")],
        [FORGOTTEN, ("self.s.l2 / 2", "1e-5 / 2")],
        [("+ self.s.l2 * x", "+ 2 * self.s.l2 * x")],
        [("+ self.s.l2 * x", "+ self.s.l2 * np.r_[x[:-1], 0]")],
        [("slopes = self.s.weight *", "slopes =")],
        [("np.sign(r)", "r")],
        [("slopes[:, None]", "(slopes * (rows != 1500))[:, None]")],
    ],
    ids=["penalty", "tiny", "off by default", "no setting", "factor", "one entry", "weight", "branch", "one row"],
)
def test_a_gradient_that_is_wrong_in_any_term_fails(tmp_path, changes):
    assert any("finite differences" in finding.check for finding in failures(tmp_path, *changes))


def test_it_fails_against_an_objective_alone_too(tmp_path):
    objective = (
        "    def losses(",
        "    def objective(self, x):\n        return self.values(x, ...).mean()\n\n    def values(",
    )
    assert not failures(tmp_path, objective)
    assert any("objective's slope" in finding.check for finding in failures(tmp_path, objective, FORGOTTEN))


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [("dataset.features / 16", "dataset.features * 1e3")],
        [("r**2 / 2) +", "r**2 / 2) + 1e6 +")],
        [("self.X[rows] @ x", "np.float32(self.X[rows]) @ np.float32(x)")],
    ],
    ids=["with kinks", "large rows", "large constant", "single precision"],
)
def test_a_right_gradient_passes(tmp_path, changes):
    assert [finding for finding in failures(tmp_path, *changes) if "auto-bay" not in finding.check] == []
