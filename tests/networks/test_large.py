"""Networks whose checkpoints and results travel in pieces, and whose size decides where they run."""

import io
import os
import signal
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from hessbench.client import Client
from hessbench.core.errors import SpecError
from hessbench.service.store.database import Store
from hessbench.service.store.tables import checkpoints, data_parts, jobs
from hessbench.solver import run
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.plugins.loading import load_plugins
from hessbench.workers.building import run_within
from hessbench.workers.pieces import REPORTED_BYTES
from support.needs import package
from support.postgres import temporary_database
from support.server import Server, wait_for

package("torch")

# It waits at one step for as long as a file is there, so the test does not depend on the machine's speed.
PLUGIN = """
import os
import time

import torch

from hessbench.networks import Network, register_network
from hessbench.solver.plugins import ProblemSpec


class Settings(ProblemSpec):
    width: int = 1100


class Paced(torch.nn.Linear):
    def forward(self, inputs):
        time.sleep(0.3 * os.path.exists(os.environ.get("SLOW_WHILE", "")))
        return super().forward(inputs)


@register_network("wide", Settings)
def wide(settings, dataset):
    inputs = torch.randn(16, settings.width)
    return Network(Paced(settings.width, settings.width), torch.nn.functional.mse_loss, (inputs, inputs.sin()))
"""
JOB = {
    "problem": {"kind": "wide"},
    "optimizer": {"name": "torch.adamw", "batch_size": 1},
    "budget": {"iterations": 60},
    "record": {"every": 1},
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    (folder / "wide.py").write_text(PLUGIN)
    env = {"HESSBENCH_CHECKPOINT_SECONDS": 0.1, "SLOW_WHILE": folder / "slow"}
    with (
        temporary_database() as url,
        Server(url, workers=1, plugins=[folder / "wide.py"], env=env) as server,
        closing(Store(url, exclusive=False)) as store,
    ):
        yield server, store, folder


def stored(store, query):
    with store.read() as tx:
        return tx.scalars(query).all()


def test_a_killed_job_goes_on_from_a_checkpoint_in_pieces_and_its_result_comes_whole(served):
    server, store, folder = served
    (folder / "slow").touch()
    job_id = server.submit(JOB)
    assert wait_for(lambda: stored(store, sa.select(checkpoints.c.state)), "a checkpoint") == [b""]
    os.kill(server.get(f"/jobs/{job_id}")["provenance"]["pid"], signal.SIGKILL)
    (folder / "slow").unlink()
    ended = server.wait(job_id)
    assert (ended["status"], ended["attempt"]) == ("succeeded", 2), ended["error"]
    assert ended["provenance"]["resumed_at"] > 0

    load_plugins([folder / "wide.py"])
    expected = run(JOB)
    with Client(server.url) as client:
        client.save_weights(job_id, weights := io.BytesIO())
        np.testing.assert_array_equal(client.solution(job_id).x, expected.x)
        np.testing.assert_array_equal(client.metrics(job_id)["batch_loss"], expected.metrics["batch_loss"])
    assert weights.getvalue() == expected.weights
    assert len(expected.weights) > REPORTED_BYTES
    keys = sa.select(data_parts.c.fingerprint).where(data_parts.c.fingerprint.contains("/")).distinct()
    assert {key.rpartition("/")[2] for key in stored(store, keys)} == {"x", "weights"}
    server.api.delete(f"/jobs/{job_id}").raise_for_status()
    assert not stored(store, keys)


def test_a_plugins_network_is_placed_anew_once_its_size_is_known(served):
    server, store, _ = served
    ended = server.run(JOB | {"problem": {"kind": "wide", "width": 2500}, "budget": {"iterations": 1}})
    assert (ended["status"], ended["attempt"], ended["rows"]) == ("succeeded", 1, 2), ended["error"]
    [memory] = stored(store, sa.select(jobs.c.memory).where(jobs.c.id == ended["id"]))
    assert 50 < (memory - 700 * 2**20) / 2500**2 < 80


def test_the_service_refuses_a_network_by_its_memory(served):
    server, job = served[0], {"optimizer": {"name": "torch.adamw"}, "budget": {"iterations": 1}}
    problem = {"kind": "mlp", "dataset": "digits-10", "hidden": [245_000, 245_000]}
    answer = server.api.post("/jobs", json=job | {"problem": problem})
    assert answer.status_code == 422
    assert "MiB of memory, and the largest node offers" in answer.text


def test_the_optimizer_decides_whether_a_network_fits(monkeypatch):
    monkeypatch.setattr("hessbench.solver.catalog.network_memory.usable_memory", lambda: 10**7)
    job = {"problem": {"kind": "mlp", "dataset": "digits-10"}, "budget": {"iterations": 1}}
    assert run(job | {"optimizer": {"name": "torch.adamw"}}).iterations == 1
    with pytest.raises(SpecError, match=r"9,610 weights with sgd needs about .* a torch optimizer needs"):
        run(job | {"optimizer": {"name": "sgd"}})


def test_a_node_that_is_too_small_hands_a_job_back(monkeypatch, tmp_path):
    monkeypatch.setattr("hessbench.solver.catalog.network_memory.usable_memory", lambda: 10**6)
    (tmp_path / "wide.py").write_text(PLUGIN)
    load_plugins([tmp_path / "wide.py"])
    returned = run_within(0, parse_job(JOB), {})
    with pytest.raises(SpecError, match="1,211,100 weights needs at least"):  # The node had offered more than it has.
        run_within(returned.memory, parse_job(JOB), {})
