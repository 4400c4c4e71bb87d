"""Networks whose checkpoints and results travel in pieces, and whose size decides where they run."""

import io
import os
import signal
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from hessbench.client import Client
from hessbench.service.store.database import Store
from hessbench.service.store.tables import checkpoints, data_parts
from hessbench.solver import run
from hessbench.solver.plugins.loading import load_plugins
from hessbench.workers.pieces import REPORTED_BYTES
from support.postgres import temporary_database
from support.server import Server, wait_for

pytest.importorskip("torch")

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
