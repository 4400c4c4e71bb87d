"""What is shipped: the wheel, with and without the extra."""

import json
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from hessbench import bundles
from hessbench.compare import compare
from support.editions import write_edition
from support.needs import package
from support.server import environment

ROOT = Path(__file__).parents[1]
FOLDERS = sorted(path.parent.name for path in ROOT.glob("*/py.typed"))

RUN = ("run", "-", "--json")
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
    """A runner of commands that sees the wheel and this environment's other packages, and nothing of the checkout."""
    venv.create(root := folder / "venv", symlinks=True)
    python, (site,) = root / "bin" / "python", root.glob("lib/python*/site-packages")
    wheel.extractall(site)
    for path in Path(pytest.__file__).parents[1].iterdir():
        if not path.name.startswith(("__editable__", "hessbench", *without)):
            (site / path.name).symlink_to(path)

    def run(*arguments, spec=None):
        options = {"cwd": folder, "env": environment(PYTHONPATH=""), "capture_output": True, "text": True}
        return subprocess.run([python, "-m", "hessbench.cli", *map(str, arguments)], input=json.dumps(spec), **options)

    return run


def test_the_wheel_holds_every_file_under_one_name(wheel):
    files = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*") if "__pycache__" not in path.parts]
    expected = {f"hessbench/{path.relative_to(ROOT)}" for path in files if path.is_file()}
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_without_the_extra_a_linear_model_runs_and_a_network_names_the_extra(wheel, tmp_path):
    run = installed(wheel, tmp_path, without=("torch", "pytorch_optimizer"))
    assert json.loads(run(*RUN, spec=LINEAR).stdout)["gap"] < 0.4
    for part in ("problem", "optimizer"):
        refused = run(*RUN, spec=LINEAR | {part: NETWORK[part]})
        assert (refused.returncode, "hessbench[torch]" in refused.stderr) == (2, True), refused.stderr


def test_with_the_extra_a_network_trains(wheel, tmp_path):
    package("torch")
    (metadata,) = (wheel.read(name).decode() for name in wheel.namelist() if name.endswith("/METADATA"))
    assert 'Requires-Dist: torch>=2.9; extra == "torch"' in metadata
    run = installed(wheel, tmp_path, without=("pytorch_optimizer",))
    assert json.loads(run(*RUN, spec=NETWORK).stdout)["final_metrics"]["accuracy"] > 0.7


def test_a_bundle_reruns_from_the_wheel_in_an_empty_home(wheel, tmp_path):
    """It has two versions of a plug-in, and data that was read from a file."""
    rows = "a;b;y\n" + "".join(f"{k % 7};{k % 3};{k % 2}\n" for k in range(40))
    (author := tmp_path / "author").mkdir()
    (author / "my data.csv").write_text(rows)
    suite = {
        "problems": [{"kind": "quadratic"}, {"kind": "logistic", "dataset": str(author / "my data.csv"), "test": 0.2}],
        "optimizers": [{"name": "sgd", "step": {"log_uniform": [0.1, 10]}}],
        "search": {"method": "latin", "trials": 2},
        "confirm_seeds": 1,
        "repeats": 2,
        "budget": {"iterations": 9},
    }
    for edition in (1, 2):
        comparison = compare(write_edition(author / "mine.py", edition), suite, home=author / "home", verbose=False)
    assert set(comparison.ranking()["optimizer"]) == {"mine", "mine v1", "sgd"}
    bundles.save("latest", tmp_path / "sweep.zip", home=author / "home")
    shutil.rmtree(author)

    run = installed(wheel, tmp_path)
    refused = run("rerun", "sweep.zip")
    assert (refused.returncode, "holds code (mine.py)" in refused.stderr) == (2, True), refused.stderr
    assert not (tmp_path / "hessbench-results").exists()
    (tmp_path / "my data.csv").write_text(rows.replace("6;0;0", "6;1;0"))
    changed = run("rerun", "sweep.zip", "--trust-code")
    assert (changed.returncode, "data set 'my-data' has changed" in changed.stderr) == (2, True), changed.stderr
    (tmp_path / "original.txt").write_text(rows)
    done = run("rerun", "sweep.zip", "--trust-code", "--data", "my-data=original.txt", "--json")
    assert done.returncode == 0, done.stderr
    assert [json.loads(done.stdout)[key] for key in ("identical", "runs", "differences")] == [True, 36, []]
