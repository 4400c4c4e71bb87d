"""What is shipped: the wheel, with and without the extra."""

import json
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from support.needs import package
from support.server import environment

ROOT = Path(__file__).parents[1]
FOLDERS = sorted(path.parent.name for path in ROOT.glob("*/py.typed"))


NETWORK = {
    "problem": {"kind": "mlp", "dataset": "digits-10"},
    "optimizer": {"name": "torch.adamw"},
    "budget": {"epochs": 1},
}
LINEAR = NETWORK | {"problem": {"kind": "logistic", "dataset": "digits"}, "optimizer": {"name": "sgd"}}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("wheel") / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.parent.glob("*.whl"))) as wheel:
        yield wheel


def installed(wheel, folder, without=()):
    """A runner of jobs that sees the wheel and this environment's other packages, and nothing of the checkout."""
    wheel.extractall(site := folder / "site")
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if not path.name.startswith(("__editable__", "hessbench", *without)):
            (site / path.name).symlink_to(path)

    def run(spec):
        command = [sys.executable, "-S", "-m", "hessbench.cli", "run", "-", "--json"]
        options = {"cwd": folder, "env": environment(PYTHONPATH=site), "capture_output": True, "text": True}
        return subprocess.run(command, input=json.dumps(spec), **options)

    return run


def test_the_wheel_holds_every_file_under_one_name(wheel):
    files = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*") if "__pycache__" not in path.parts]
    expected = {f"hessbench/{path.relative_to(ROOT)}" for path in files if path.is_file()}
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_without_the_extra_a_linear_model_runs_and_a_network_names_the_extra(wheel, tmp_path):
    run = installed(wheel, tmp_path, without=("torch", "pytorch_optimizer"))
    assert json.loads(run(LINEAR).stdout)["gap"] < 0.4
    for part in ("problem", "optimizer"):
        refused = run(LINEAR | {part: NETWORK[part]})
        assert (refused.returncode, "hessbench[torch]" in refused.stderr) == (2, True), refused.stderr


def test_with_the_extra_a_network_trains(wheel, tmp_path):
    package("torch")
    (metadata,) = (wheel.read(name).decode() for name in wheel.namelist() if name.endswith("/METADATA"))
    assert 'Requires-Dist: torch>=2.9; extra == "torch"' in metadata
    run = installed(wheel, tmp_path, without=("pytorch_optimizer",))
    assert json.loads(run(NETWORK).stdout)["final_metrics"]["accuracy"] > 0.7
