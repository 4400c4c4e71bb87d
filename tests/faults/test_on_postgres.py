import pytest

from support.cluster_faults import FaultSuite, deployment
from support.faults import check_sweep, mid_sweep
from support.server import wait_for
from support.specs import TINY


@pytest.fixture(scope="module")
def cluster():
    with deployment("postgres") as running:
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
