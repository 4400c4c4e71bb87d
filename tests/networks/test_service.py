"""Network jobs on a real service: resuming, weights, GPUs, and the suite."""

import io
import os
import signal
import time

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

from hessbench.bundles.datasets import provide
from hessbench.cli.app import app
from hessbench.client import Client
from hessbench.compare import suites
from hessbench.data.builtin import load_builtin
from hessbench.service.bundles.format import DataDigest
from hessbench.solver import run
from support.browser import BUILDS, Visit, chromium, downloaded, expect
from support.needs import package, program
from support.server import Server

torch = package("torch")

INTERVAL = 0.5
LONG = {
    "problem": {
        "kind": "mlp",
        "dataset": "digits-10",
        "hidden": [16],
        "dropout": 0.1,
        "batch_norm": True,
        "holdout": 0.2,
    },
    "optimizer": {"name": "torch.adamw", "schedule": "cosine", "batch_size": 8},
    "record": {"every": 1},
}


@pytest.fixture(scope="module")
def server():
    with Server(workers=1, env={"HESSBENCH_CHECKPOINT_SECONDS": INTERVAL, "HESSBENCH_GPUS": 1}) as server:
        yield server


def test_a_job_whose_worker_is_killed_and_whose_service_is_restarted_ends_with_the_undisturbed_curve(server):
    for _ in ("cold", "warm"):
        start = time.thread_time()
        run(LONG | {"budget": {"iterations": 1500}})
    # About six seconds of a core, on any machine and however busy it is.
    spec = LONG | {"budget": {"iterations": round(6 * 1500 / (time.thread_time() - start))}}
    expected, before = run(spec), None
    job_id = server.submit(spec)
    for attempt in (1, 2):

        def is_under_way(job, attempt=attempt):
            assert job["status"] in ("queued", "running"), job
            return job["attempt"] == attempt and job["provenance"] and job["progress"] > attempt / 3

        job = server.wait(job_id, until=is_under_way)
        if attempt == 1:
            os.kill(job["provenance"]["pid"], signal.SIGKILL)
        else:
            before = job
            server.restart()
    ended = server.wait(job_id)
    assert (ended["status"], ended["attempt"]) == ("succeeded", 3), ended["error"]
    with Client(server.url) as client:
        metrics, weights = client.metrics(job_id), io.BytesIO()
        client.save_weights(job_id, weights)
    for name in expected.metrics.keys() - {"seconds"}:
        np.testing.assert_array_equal(metrics[name], expected.metrics[name], name)
    torch.testing.assert_close(torch.load(io.BytesIO(weights.getvalue())), torch.load(io.BytesIO(expected.weights)))
    # A checkpoint is taken at the first batch of rows after its interval, and those come four times a second.
    redone = before["latest"]["solver_seconds"] - metrics["seconds"][ended["provenance"]["resumed_at"]]
    assert before["provenance"]["resumed_at"] > 0
    assert redone < INTERVAL + 0.5


def test_a_job_gets_a_logical_gpu_and_says_that_it_could_not_use_it(server):
    if torch.cuda.is_available():
        pytest.skip("this machine's GPU is real")
    spec = {
        "problem": {"kind": "mlp", "dataset": "digits"},
        "optimizer": {"name": "torch.sgd"},
        "budget": {"epochs": 1},
    }
    job = server.run(spec | {"resources": {"gpus": 1}})
    assert (job["provenance"]["gpu"], job["provenance"]["versions"]["torch"]) == ("0", torch.__version__)
    assert job["result"]["caveats"] == ["python-loop", "no-gpu"]
    assert server.get("/cluster")["nodes"][0]["gpus"] == 1


def test_the_suite_ranks_by_the_cost_to_its_targets_in_the_terminal_and_the_dashboard(server, tmp_path):
    """On the suite's first problem, with less effort."""
    suite = suites.load("networks") | {"search": {"method": "latin", "trials": 2}, "confirm_seeds": 0, "repeats": 1}
    suite["problems"] = [suite["problems"][0] | {"hidden": [8]}]
    suite["budget"], target = {"grad_evals": 48 * 128}, {"target_value": {"mlp": 2.0}}
    suite["goal"] |= target | {"report": suite["goal"]["report"] | target}
    sweep = server.wait(server.post("/sweeps", suite)["id"], "sweeps")
    standings = server.get(f"/sweeps/{sweep['id']}/leaderboard")["items"]
    for item in standings:
        rows = [row for row in server.rows(item["jobs"][0]) if (row["test_loss"] or 9) <= 2]
        assert item["score"] == (rows[0]["grad_evals"] if rows else None)
    assert standings[0]["score"]

    def hessbench(*arguments):
        result = CliRunner().invoke(app, [*map(str, arguments), "--url", server.url], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return " ".join(result.stdout.split())

    printed = hessbench("watch", sweep["id"])
    assert "its test_loss reaches 2" in printed and "gradients to steps to seconds to" in printed
    hessbench("export", standings[0]["jobs"][0], "-o", tmp_path / "model.pt")
    with chromium(program(*BUILDS)) as browser:
        visit = Visit(browser, server.url)
        page = visit.open(f"/sweeps/{sweep['id']}")
        expect(page.get_by_role("region", name="Leaderboard")).to_contain_text("test_loss of 2")
        page = visit.open(f"/jobs/{standings[0]['jobs'][0]}")
        saved = downloaded(page, page.get_by_role("button", name="the weights"))
        page = visit.open("/new/job")
        page.get_by_label("optimizer", exact=True).select_option(label="torch.adamw")
        expect(page.get_by_label("betas")).to_have_attribute("placeholder", "0.9, 0.999")
        assert visit.faults() == []
    assert saved == (tmp_path / "model.pt").read_bytes()
    assert torch.load(io.BytesIO(saved))["0.weight"].shape == (8, 40)


def test_a_bundle_finds_a_generated_data_set_that_the_service_has_not_stored_yet(server):
    info = load_builtin("poisson-2d").info
    digest = DataDigest(name="poisson-2d", builtin=True, options={}, **info.model_dump())
    with Client(server.url) as client:
        assert "poisson-2d" not in [each.name for each in client.datasets()]
        assert provide(client, digest, []) == "poisson-2d"


def test_the_service_itself_has_not_imported_pytorch(server):
    assert "pytorch-optimizer.soap" in [entry["name"] for entry in server.items("/optimizers")]
    assert server.http.get("/openapi.json").is_success
    assert not [each.path for each in psutil.Process(server.process.pid).memory_maps() if "libtorch" in each.path]
