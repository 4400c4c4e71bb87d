"""What is shipped: the wheel's contents, and the names that later releases must keep."""

import importlib
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ["cli", "client", "migrations", "service", "solver", "workers"]
PUBLIC = {
    "hessbench.solver": "BayesianHessian DataError Dataset HessianUpdate JobSpec Outcome ReadOptions Result SpecError "
    "minimize read_dataset run",
    "hessbench.solver.plugins": "DataProblemSpec Estimator EstimatorSpec Optimizer OptimizerSpec Oracle PluginError "
    "Problem ProblemSpec register_estimator register_optimizer register_problem",
    "hessbench.client": "ApiError Client ClientError Cluster DatasetEntry Event Job "
    "JobFailed JobResult Solution Sweep SweepPlan Unreachable WaitTimeout",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_the_promised_ones(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert all(getattr(module, public) is not None for public in module.__all__)


def test_the_wheel_holds_every_file_under_one_name(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {f"hessbench/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
