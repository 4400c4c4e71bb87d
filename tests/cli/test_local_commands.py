"""The commands that need no service."""

import json
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer

from hessbench.cli.app import app
from hessbench.solver import run
from support.server import HESSBENCH

JOB = {"problem": {"kind": "logistic", "dataset": "digits"}, "optimizer": {"name": "svrg"}, "budget": {"epochs": 4}}
TABLE = "a;b;ill\n1,5;2;yes\n2,5;;no\n0,5;1;no\n3,5;4;yes\n"


def commands(group=None, path=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        yield (*path, name)
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))


@pytest.mark.parametrize("command", list(commands()), ids=" ".join)
def test_help_has_an_example(hessbench, command):
    assert f"hessbench {' '.join(command)}" in hessbench(*command, "--help").stdout.partition("Example")[2]


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *HESSBENCH[1:], *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_loads_nothing_heavy():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"ray", "numba", "numpy", "matplotlib", "sqlalchemy"}


def test_run_loads_no_ray(spec_file):
    modules = imported_by(
        "run",
        spec_file(JOB | {"problem": {"kind": "quadratic"}, "optimizer": {"name": "sgd"}, "budget": {"iterations": 5}}),
    )
    assert "numba" in modules
    assert not modules & {"ray", "sqlalchemy"}


def test_run_prints_the_result_and_saves_its_outputs(hessbench, spec_file):
    output = hessbench("run", spec_file(JOB), "--json", "--metrics", "curve.csv", "--solution", "x.npz").stdout
    expected = run(JOB)
    measured = {"solver_seconds": 0, "peak_memory_bytes": 0}
    assert json.loads(output) | measured == expected.summary() | measured
    assert pd.read_csv("curve.csv")["gap"].iloc[-1] == pytest.approx(expected.gap)
    np.testing.assert_array_equal(np.load("x.npz")["x"], expected.x)
    assert f"{expected.gap:.3g}" in hessbench("run", spec_file(JOB)).stdout


def test_run_reads_a_test_file_beside_the_spec(hessbench, spec_file, tmp_path):
    (tmp_path / "study").mkdir()
    for name, text in {"train": "1 1:1\n-1 1:-1\n", "test": "1 1:3\n-1 1:2\n"}.items():
        (tmp_path / "study" / name).write_text(text)
    problem = {"kind": "logistic", "dataset": "train", "test": "test"}
    spec = spec_file(JOB | {"problem": problem, "budget": {"iterations": 5}}, "study/job.json")
    assert json.loads(hessbench("run", spec, "--json").stdout)["final_metrics"]["test_accuracy"] == 0.5


def test_run_reads_a_file_beside_the_spec_with_flags(hessbench, spec_file, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "ill.csv").write_text(TABLE)
    spec = spec_file(JOB | {"problem": {"kind": "logistic", "dataset": "ill.csv"}}, "study/job.json")
    assert "line 3, column 2 ('b')" in hessbench("run", spec, code=2).stderr
    assert "3 rows; 2 features; labels no as -1, yes as +1" in hessbench("run", spec, "--missing", "drop").stderr
    assert "--missing" in hessbench("run", spec, "--missing", "skip", code=2).stderr


@pytest.mark.parametrize(
    ("spec", "flags", "message"),
    [
        (JOB | {"seed": -1, "budget": {"epochs": -1}}, [], "  budget.epochs: "),
        (JOB | {"problem": {"kind": "logistic", "dataset": "nowhere.csv"}}, [], "no data set 'nowhere.csv'"),
        ({"problems": [], "optimizers": []}, ["--metrics", "curve.csv"], "are for one job"),
        (JOB, ["--plugin", "absent.py"], "absent.py"),
        (JOB, ["--metrics", "absent/curve.csv"], "Cannot write"),
        (JOB, ["--no-header"], "built in"),
    ],
)
def test_run_refuses_bad_input(hessbench, spec_file, spec, flags, message):
    result = hessbench("run", spec_file(spec), "--json", *flags, code=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_a_bad_limit_names_its_variable(hessbench, spec_file, monkeypatch):
    monkeypatch.setenv("HESSBENCH_MAX_FEATURES", "many")
    assert "HESSBENCH_MAX_FEATURES" in hessbench("run", spec_file(JOB), code=2).stderr


def test_inspect_says_how_a_file_is_read(hessbench, tmp_path):
    (tmp_path / "ill.csv").write_text(TABLE)
    shown = hessbench("datasets", "inspect", "ill.csv", "--missing", "fill").stdout
    assert all(part in shown for part in ("delimiter ';'", "decimal ','", "label column   ill", "filled values  1"))
    assert (
        json.loads(hessbench("datasets", "--json", "inspect", "ill.csv", "--drop-columns", "b").stdout)["features"] == 1
    )
    assert "no file" in hessbench("datasets", "inspect", "well.csv", code=2).stderr


def test_with_no_service_a_command_says_how_to_start_one(hessbench, spec_file):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        for command in (["submit", spec_file(JOB), "--url", url], ["datasets", "--url", url, "delete", "x"]):
            message = hessbench(*command, code=3).stderr
            assert url in message
            assert "hessbench serve" in message
