"""The commands that talk to a service, and then the examples and the docs, which share it."""

import json
import re
import shutil
import subprocess
import sys
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

from support.doc_blocks import run_page
from support.server import Server, environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs" / "tutorial.md"})]
JOB = {"problem": {"kind": "logistic", "dataset": "digits"}, "optimizer": {"name": "svrg"}, "budget": {"epochs": 4}}
SWEEP = {
    "problems": [JOB["problem"]],
    "optimizers": [{"name": "svrg", "step": {"grid": [0.01, 0.1]}}],
    "seeds": 2,
    "budget": JOB["budget"],
}


@pytest.fixture(scope="module")
def server():
    with Server() as server:
        yield server


@pytest.fixture(autouse=True)
def _aimed_at_the_server(server, monkeypatch):
    monkeypatch.setenv("HESSBENCH_URL", server.url)
    monkeypatch.delenv("HESSBENCH_TOKEN", raising=False)


def test_a_job_from_submitting_to_export(hessbench, spec_file, server):
    name = "[red]mine[/]\x1b[2J"
    job_id = hessbench("submit", spec_file(JOB | {"name": name})).stdout.strip()
    job = json.loads(hessbench("watch", job_id, "--json").stdout)
    assert job["result"] == server.get(f"/jobs/{job_id}")["result"]
    assert f"{job['result']['gap']:.3g}" in hessbench("watch", job_id).stdout

    listing = hessbench("jobs", "--name", "mine", "--status", "succeeded").stdout
    assert re.search(rf"{job_id} +succeeded +svrg +logistic on digits .*\[red\]mine\[/\]\ufffd\[2J", listing)
    assert json.loads(hessbench("jobs", "--name", "mine", "--json").stdout) == [job]

    rows = server.rows(job_id)
    hessbench("export", job_id, "-o", "curve.parquet")
    for frame in (pd.read_csv(StringIO(hessbench("export", job_id).stdout)), pd.read_parquet("curve.parquet")):
        assert frame["iteration"].tolist() == [row["iteration"] for row in rows]
    assert json.loads(hessbench("export", job_id, "--json").stdout)["items"] == rows
    assert len(json.loads(hessbench("export", job_id, "--table", "solution").stdout)["x"]) == 64
    assert "it has metrics" in hessbench("export", job_id, "--table", "profile", code=2).stderr


def test_a_sweep_from_dry_run_to_export(hessbench, spec_file):
    assert "4 jobs in 2 trials" in hessbench("submit", spec_file(SWEEP), "--dry-run").stdout
    sweep = json.loads(hessbench("submit", spec_file(SWEEP), "--wait", "--json").stdout)
    (best,) = sweep["leaderboard"]
    assert re.search(rf"svrg +step=0.1 +{best['median_gap']:.1e}", hessbench("watch", sweep["id"]).stdout)
    assert "4 of 4 jobs" in hessbench("jobs", "--sweeps").stdout
    assert "--limit 0" in hessbench("jobs", "--sweep", sweep["id"], "--limit", 3).stderr
    assert len(pd.read_csv(StringIO(hessbench("export", sweep["id"], "--table", "runs").stdout))) == 4


def test_exit_codes(hessbench, spec_file):
    endless = {"budget": {"epochs": 1e7}}
    ids = [hessbench("submit", spec_file(spec | endless)).stdout.strip() for spec in (JOB, SWEEP)]
    hessbench("watch", ids[0], "--timeout", 0.1, code=4)
    assert "no job or sweep 'absent'" in hessbench("cancel", "absent", *ids, code=2).stderr
    for id in ids:
        assert "cancelled" in hessbench("watch", id, code=1).stdout
    assert "queued" in hessbench("retry", *ids, code=2).stdout  # a sweep cannot be retried
    hessbench("cancel", ids[0])
    assert [gone["id"] for gone in json.loads(hessbench("delete", *ids, "--json").stdout)] == ids
    hessbench("watch", ids[0], code=2)
    assert "optimizer.name" in hessbench("submit", spec_file(JOB | {"optimizer": {"name": "svgr"}}), code=2).stderr
    exploding = JOB | {
        "problem": {"kind": "least-squares", "dataset": "digits"},
        "optimizer": {"name": "svrg", "step": 1e4},
    }
    assert "diverged" in hessbench("submit", spec_file(exploding), "--wait").stdout


def test_datasets(hessbench, tmp_path):
    (tmp_path / "survey.csv").write_text("a,b,c\n1.5,0,7\n2.5,1,\n3.5,1,9\n")
    assert "line 3" in hessbench("datasets", "upload", "survey.csv", "--label-column", "b", code=2).stderr
    uploaded = hessbench("datasets", "upload", "survey.csv", "--label-column", "b", "--missing", "fill").stdout
    assert uploaded == "Uploaded as survey\n" + hessbench("datasets", "inspect", "survey").stdout
    assert re.search(r"survey +3 +2 +0 as -1, 1 as \+1", hessbench("datasets").stdout)
    hessbench("datasets", "delete", "survey")
    assert "survey" not in [entry["name"] for entry in json.loads(hessbench("datasets", "list", "--json").stdout)]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.*")), ids=lambda path: path.name)
def test_example(hessbench, server, path):
    if path.suffix == ".py":
        subprocess.run([sys.executable, path], env=environment(HESSBENCH_URL=server.url), check=True)
    else:
        assert json.loads(hessbench("submit", path, "--wait", "--json").stdout)["status"] == "succeeded"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(server, tmp_path, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    done = run_page(page.read_text(encoding="utf-8"), tmp_path, server.url)
    assert done.returncode == 0, done.stdout[-4000:]


@pytest.mark.parametrize("block", ["bash\nfalse\ntrue", "bash\nfalse | cat", "python\n1 / 0"])
def test_a_broken_block_is_noticed(server, tmp_path, block):
    assert run_page(f"```{block}\n```\n", tmp_path, server.url).returncode != 0
