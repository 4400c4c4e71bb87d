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
