import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from support.cluster_faults import FaultSuite, deployment, slots
from support.faults import check_sweep, mid_sweep
from support.server import HESSBENCH, environment, wait_for
from support.specs import TINY

SUPPORT = Path(__file__).parents[1] / "support"
SWEEP = {
    "problems": [{"kind": "quadratic", "dim": 2, "condition_number": 2, "noise_scale": 0.01}],
    "optimizers": [{"name": name} for name in ("needy", "lazy", "plain", "sgd")],
    "seeds": 125,
    "budget": {"iterations": 5},
    "reuse": False,
}


def numbers(server, sweep):
    """All that a sweep has found, but for times and ids."""
    assert server.wait(sweep, "sweeps")["counts"]["succeeded"] == 500
    fields = ("optimizer", "seed", "gap", "objective", "grad_evals", "grad_evals_to_target")
    runs = [[run[name] for name in fields] for run in server.items(f"/sweeps/{sweep}/runs")]
    return runs, server.get(f"/sweeps/{sweep}/ranking"), server.get(f"/sweeps/{sweep}")["notes"]


@pytest.fixture(scope="module")
def cluster():
    with deployment("postgres", [SUPPORT / "portable_plugins.py", SUPPORT / "needy_plugin.py"]) as running:
        yield running


class TestOnPostgres(FaultSuite):
    def test_postgres_crashes_and_comes_back(self, cluster):
        server = cluster.server
        with mid_sweep(server) as (sweep, job, _):
            cluster.postgres.crash()
        wait_for(lambda: server.http.get("/readyz").status_code == 503, "the loss to be noticed")
        assert server.api.post("/jobs", json=TINY).status_code == 503
        assert "hessbench_ready 0.0" in server.http.get("/metrics").text
        cluster.postgres.start()
        server.wait_until_ok()
        check_sweep(server, sweep)
        # The worker waited: the job did not have to be run again.
        assert server.get(f"/jobs/{job['id']}")["attempt"] == 1

    def test_a_sweep_outlasts_a_node_that_stops_one_that_reboots_and_one_that_lacks_a_package(self, cluster):
        server, spare = cluster.server, cluster.start_spare()
        wait_for(lambda: slots(server) == 3, "the third worker")
        files = {name: cluster.network[name].outside(cluster.network[name].disk) for name in ("w1", "w2", "w3")}
        for name in ("w1", "w3"):
            (files[name] / "hold").touch()
        sweep = server.post("/sweeps", SWEEP)["id"]
        wait_for(lambda: all((files[name] / "held").exists() for name in ("w1", "w3")), "a job on both")

        for process in [*spare.descendants(), psutil.Process(spare.process.pid)][::-1]:  # as systemd stops a service
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        assert spare.stop() == 0
        cluster.workers["w1"].kill()
        (files["w1"] / "hold").unlink()

        def only_jobs_for_the_absent_nodes_are_left():
            left = server.items("/jobs", sweep=sweep, status=["queued", "running"])
            return all("to come back" in (job["waiting"] or "") for job in left) and left

        try:
            left = wait_for(only_jobs_for_the_absent_nodes_are_left, "w2 to run what it can", pause=1)
        finally:
            cluster.workers["w1"].start()
        assert sorted(job["spec"]["optimizer"]["name"] for job in left) == ["lazy"] * 125 + ["needy"] * 125
        assert "w2 cannot run it: ModuleNotFoundError: No module named 'step_rules'" in left[0]["waiting"]
        disturbed = numbers(server, sweep)
        assert [node["host"] for node in server.get("/cluster")["absent"]] == ["w3"]
        with psycopg.connect(cluster.postgres.url) as store:
            assert store.execute("SELECT max(losses) FROM jobs WHERE sweep_id = %s", [sweep]).fetchone() == (0,)

        assert disturbed == numbers(server, server.post("/sweeps", SWEEP)["id"])
        assert disturbed[1]["items"][0]["optimizer"] == "needy"

    def test_a_drained_node_ends_its_job_and_gets_no_other(self, cluster):
        server = cluster.server

        def command(*words):
            env = environment(HESSBENCH_URL=server.url, HESSBENCH_TOKEN=server.token)
            return subprocess.run([*HESSBENCH, *words], env=env, capture_output=True, text=True, check=True).stdout

        with mid_sweep(server) as (sweep, job, _):
            host = job["provenance"]["host"]
            assert "drained" in command("drain", host)
        assert {job["attempt"] for job in check_sweep(server, sweep)} == {1}
        [other] = set(cluster.workers) - {host}
        assert server.post(f"/cluster/nodes/{cluster.network[other].address}/drain")["slots"] == 0
        job_id = server.submit(TINY)
        assert "1 queued job: Every node that could run it is drained" in command("jobs", "--limit", "1")
        command("drain", other, "--undo")
        assert server.wait(job_id)["provenance"]["host"] == other
        assert server.post(f"/cluster/nodes/{host}/undrain")["drained"] == []
        assert server.api.post("/cluster/nodes/nowhere/drain").status_code == 404
