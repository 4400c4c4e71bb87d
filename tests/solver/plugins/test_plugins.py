import os
import subprocess
import sys
import traceback

import numpy as np
import pytest

from hessbench.solver import SpecError
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.catalog.versions import code_version
from hessbench.solver.plugins import PluginError
from hessbench.solver.plugins.loading import load_plugins
from support.hiding import own_huber
from support.solving import EXAMPLES, LOGISTIC, QUADRATIC, job, made_up, solve


def test_auto_bay_follows_the_rosenbrock_valley():
    load_plugins([EXAMPLES / "rosenbrock.py"])
    np.testing.assert_allclose(solve({"kind": "rosenbrock"}, "auto-bay", grad_evals=10**6).x, [1, 1], atol=0.02)


def test_without_an_optimum_there_is_no_gap():
    load_plugins([EXAMPLES / "robust_regression.py"])
    problem = {"kind": "robust-regression", "dataset": "made-up"}
    result = solve(problem, "svrg", epochs=10)
    assert result.gap is None and np.isnan(result.metrics["gap"]).all()
    assert result.objective < result.metrics["objective"][0]
    with pytest.raises(SpecError, match="no known optimum"):
        solve(problem, "svrg", target_gap=1e-3)


def test_a_wrong_optimum_is_an_error_not_a_gap_of_zero(edited):
    load_plugins([edited("rosenbrock.py", "** 2 + self.optimum()", "** 2")])
    with pytest.raises(ValueError, match="below the problem's optimum"):
        solve({"kind": "rosenbrock"}, "auto-bay", grad_evals=10**5)


def test_an_estimator_is_counted_and_gains_from_preconditioning():
    load_plugins([EXAMPLES / "momentum.py"])
    assert solve(LOGISTIC, "storm", iterations=10).grad_evals == 16 + 9 * 32
    problem = {"kind": "quadratic", "condition_number": 1e4, "noise_scale": 0.01}
    plain, bay = (solve(problem, name, grad_evals=20_000) for name in ("storm", "storm-bay"))
    assert bay.gap < 1e-3 * plain.gap and bay.grad_evals <= 20_000


def test_a_python_loop_says_so():
    load_plugins([EXAMPLES / "sign_sgd.py", EXAMPLES / "rosenbrock.py"])
    for problem, optimizer in ((QUADRATIC, "sign-sgd"), ({"kind": "rosenbrock"}, "adam")):
        assert solve(problem, optimizer, iterations=2).caveats == ["python-loop"]


def test_an_optimizer_cannot_outlast_its_budget(edited):
    line = "gradient = self.oracle.mean_gradient(x, self.oracle.sample(self.settings.batch_size))"
    stubborn = f"try:\n                {line}\n            except Exception:\n                gradient = x"
    load_plugins([edited("sign_sgd.py", line, stubborn)])
    assert solve(QUADRATIC, "sign-sgd", grad_evals=100).grad_evals == 96
    load_plugins([edited("sign_sgd.py", line, "gradient = x")])
    with pytest.raises(PluginError, match="without a gradient"):
        solve(QUADRATIC, "sign-sgd", grad_evals=100)


def test_an_error_shows_the_plugins_own_line(edited):
    path = edited("sign_sgd.py", "yield x", "yield x[99]")
    load_plugins([path])
    path.unlink()
    with pytest.raises(IndexError) as caught:
        solve(LOGISTIC, "sign-sgd", made_up(), epochs=1)
    assert "yield x[99]" in "".join(traceback.format_exception(caught.value))


def test_the_version_follows_the_code_that_a_job_uses(edited):
    def versions(path):
        load_plugins([path])
        return [code_version(parse_job(job(QUADRATIC, name, seconds=1))) for name in ("sgd", "sign-sgd")]

    before, after = versions(EXAMPLES / "sign_sgd.py"), versions(edited("sign_sgd.py", "np.sqrt(k)", "k"))
    assert before[0] == after[0] and before[1] != after[1]
    assert versions(EXAMPLES / "sign_sgd.py") == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"sign-sgd"', '"sgd"', "taken"), ('"sign-sgd"', '"<b>"', "letters"), ("import itertools", "import", "Syntax")],
)
def test_a_file_that_cannot_load_says_why(edited, old, new, message):
    with pytest.raises(PluginError, match=message):
        load_plugins([edited("sign_sgd.py", old, new)])


def test_a_plugin_keeps_a_name_that_a_later_release_has_built_in(tmp_path):
    def first_objective():
        return solve({"kind": "huber", "dataset": "made-up"}, "sgd", iterations=1).metrics["objective"][0]

    share = made_up().labels.mean()  # The residuals start at 0 and 1.
    assert first_objective() == pytest.approx(share / 2)
    with pytest.warns(UserWarning, match="mine.py hides the built-in problem 'huber'"):
        load_plugins([own_huber(tmp_path)])
    assert first_objective() == pytest.approx(share * np.log(2))
    assert list(registry.PROBLEMS).count("huber") == 1


def test_an_installed_package_adds_plugins_through_its_entry_point(tmp_path):
    (tmp_path / "my_methods.py").write_text((EXAMPLES / "sign_sgd.py").read_text())
    info = tmp_path / "my_methods-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: my-methods\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[hessbench.plugins]\nmine = my_methods\n")
    code = f"from hessbench.solver import run; print(run({job(QUADRATIC, 'sign-sgd', iterations=2)}).grad_evals)"
    shown = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert shown.strip() == b"64"
