"""What a plug-in adds to a job on real workers: metrics, what it prints, and that it is compiling."""

import io
import json

import pandas as pd
import pytest

from hessbench.solver import read_dataset, run
from hessbench.workers.printing import MAX_PRINTED
from support.server import Server

HELPER = "def late(k):\n    return k > 3\n"
PLUGIN = """
import itertools
import sys
import time
from pathlib import Path

import helper
import numba

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer


class Settings(OptimizerSpec):
    lines: int = 0
    gate: str = ""


@register_optimizer("talker", Settings)
class Talker(Optimizer):
    def iterate(self, x):
        while self.settings.gate and Path(self.settings.gate).exists():
            numba.njit(lambda a: a + 1)(1)
        for line in range(self.settings.lines):
            print(f"line {line}\\0", file=sys.stderr if line % 2 else sys.stdout)
        for k in itertools.count(1):
            self.log(k=k, **({"late": -k} if helper.late(k) else {}))
            time.sleep(0.15)  # so that the new column comes in a later batch
            yield x - 0 * self.oracle.mean_gradient(x, self.oracle.sample(1))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    (folder / "talker.py").write_text(PLUGIN)
    (folder / "helper.py").write_text(HELPER)
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with Server(workers=1, plugins=[folder]) as server:
        yield server


def talker(iterations=1, **settings):
    optimizer = {"name": "talker", **settings}
    return {"problem": {"kind": "quadratic"}, "optimizer": optimizer, "budget": {"iterations": iterations}}


def test_metrics_that_begin_late_are_stored_streamed_and_exported(server):
    job_id = server.submit(talker(6))
    with server.api.stream("GET", f"/jobs/{job_id}/events") as stream:
        events = [json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: ")]
    late = [None] * 4 + [-4, -5, -6]
    assert [row.get("late") for event in events for row in event.get("items", ())] == late
    assert [(row["k"], row["late"]) for row in server.rows(job_id)] == list(
        zip([None, *range(1, 7)], late, strict=True)
    )
    assert events[-1]["result"]["final_metrics"] == {"k": 6, "late": -6}
    table = pd.read_csv(io.StringIO(server.api.get(f"/jobs/{job_id}/metrics?format=csv").text))
    assert table["late"].sum() == -15


def test_an_edit_to_any_file_of_a_folder_is_a_new_version(server, folder):
    before = server.run(talker())
    (folder / "helper.py").write_text(HELPER.replace("3", "0"))
    after = server.run(talker())
    (folder / "helper.py").write_text(HELPER)
    assert ["late" in job["result"]["final_metrics"] for job in (before, after)] == [False, True]
    assert [*server.items(f"/jobs/{after['id']}/code")[0]["files"]] == ["helper.py", "talker.py"]


def test_the_start_and_the_end_of_what_is_printed_are_kept(server):
    text = server.get(f"/jobs/{server.run(talker(lines=50_000))['id']}/log")["text"]
    assert text.startswith("line 0") and "line 1" in text[:20] and "line 49999" in text[-20:]
    assert "characters are left out" in text and MAX_PRINTED <= len(text) < 1.5 * MAX_PRINTED


def test_a_job_that_compiles_says_so_until_it_has_done(server, tmp_path):
    (gate := tmp_path / "gate").touch()
    job_id = server.submit(talker(10**6, gate=str(gate)))
    assert server.wait(job_id, until=lambda job: job["activity"] == "compiling")["status"] == "running"
    gate.unlink()
    assert server.wait(job_id, until=lambda job: job["rows"] > 1)["activity"] is None
    server.post(f"/jobs/{job_id}/cancel")


def test_other_data_sets_as_the_holdout_and_the_test_split(server, tmp_path):
    texts = {
        "dataset": "1 1:1 2:1\n-1 1:-1 3:1\n1 2:2\n",
        "holdout": "1 1:1\n-1 1:-2\n-1 2:1\n",
        "test": "1 1:3\n-1 1:2\n",
    }
    uploaded = {}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
        uploaded[name] = server.upload(name, tmp_path / name)
    problem = {"kind": "logistic"} | {name: name for name in texts}
    spec = {"problem": problem, "optimizer": {"name": "sgd"}, "budget": {"epochs": 20}}
    here, job = run(spec, **{name: read_dataset(tmp_path / name) for name in texts}).final_metrics, server.run(spec)
    assert job["result"]["final_metrics"] == here
    assert (here["holdout_accuracy"], here["test_accuracy"]) == pytest.approx((2 / 3, 1 / 2))
    assert server.rows(job["id"])[-1]["test_loss"] == here["test_loss"]
    for name in ("holdout", "test"):
        assert job["split_data"][name] == {key: uploaded[name][key] for key in ("name", "sha256", "fingerprint")}
        assert server.api.delete(f"/datasets/{name}").status_code == 409
    for change, message in {"digits": "has 64 features", "holdout": "also in the holdout", "none": "no data"}.items():
        refusal = server.api.post("/jobs", json=spec | {"problem": problem | {"test": change}}).json()["detail"]
        assert "problem.test" in refusal and message in refusal
