"""The fault suite. A file for each database runs it, so that the two can run side by side.

The service, Ray's head, two workers and Postgres each have a host of their own, and share no disk. A spare host can be
a third worker. A host has the packages that are in the folder `site` of its disk.
"""

import os
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import pytest

from support.faults import check_sweep, mid_sweep, submit_sweep, upload_data
from support.hosts import Network
from support.postgres import OwnPostgres
from support.server import Daemon, Server, living, wait_for
from support.specs import TINY

SECRETS = {"token": "api-secret-1234", "ray": "ray-secret-1234", "postgres": "postgres-secret-1234"}


@contextmanager
def deployment(database, plugins=()):
    with Network("api", "head", "w1", "w2", "w3", "db") as network, ExitStack() as stack:
        disk = network["api"].disk
        env = {"HESSBENCH_RAY_ADDRESS": "head:6379", "HESSBENCH_RAY_TOKEN": SECRETS["ray"], "TMPDIR": disk}
        env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(disk / "site"), os.environ.get("PYTHONPATH")]))
        for name in ("api", "w1", "w2", "w3"):
            network[name].outside(disk / "site").mkdir()
        for name in ("api", "w1", "w3"):
            network[name].outside(disk / "site" / "step_rules.py").write_text("STEP = 0.9\n")
        # Fewer of the health checks that a cut-off node must miss.
        env["RAY_health_check_failure_threshold"] = 2

        def node(name, *arguments):
            return stack.enter_context(Daemon(["worker", *arguments], env, network[name].prefix))

        hosts = network["head"].outside(disk / "hosts")
        hosts.write_text(
            network["head"].outside("/etc/hosts").read_text().replace(network["head"].address, "127.0.1.1")
        )
        network["head"].run("mount", "--bind", disk / "hosts", "/etc/hosts")  # as Debian writes it
        for name in ("w1", "w2"):
            network[name].pretend_memory()
            network[name].mount("/dev/shm", "300m")
        head = node("head", "--head", "--workers", 0)
        workers = {name: node(name, "--workers", 1) for name in ("w1", "w2")}
        store_host, store_disk = network["db" if database == "postgres" else "api"], disk / "store"
        store_host.mount(store_disk, "200m")
        postgres = None
        if database == "postgres":
            own = OwnPostgres(
                store_host.address, password=SECRETS["postgres"], prefix=store_host.prefix, disk=store_disk
            )
            postgres = stack.enter_context(own)
        api = network["api"]
        options = {"env": env, "home": store_disk, "host": api.address, "prefix": api.prefix, "plugins": plugins}
        server = stack.enter_context(Server(postgres and postgres.url, SECRETS["token"], workers=0, **options))
        upload_data(server)
        daemons = [server, head, *workers.values()]
        yield SimpleNamespace(
            network=network,
            server=server,
            head=head,
            workers=workers,
            start_spare=lambda: node("w3", "--workers", 1),
            postgres=postgres,
            daemons=daemons,
            ballast=store_host.outside(store_disk / "ballast"),
        )
        for daemon in daemons:
            assert daemon.stop() == 0
            assert not any(secret in daemon.log for secret in SECRETS.values())
        for name in ("api", "head", "w3", *workers):
            assert network[name].processes() == []
            assert not list(network[name].outside(disk).glob("hessbench-*"))


def slots(server):
    return server.get("/cluster")["slots"]


class FaultSuite:
    @pytest.fixture(autouse=True)
    def whole(self, cluster):
        """Both workers are there before a fault. Afterwards, no host has a process that its daemon does not know."""
        server = cluster.server
        wait_for(lambda: slots(server) == 2, "both workers")
        logged = len(server.log)
        yield
        print(server.log[logged:][-6000:])  # shown if the test has failed
        for name, daemon in {"api": server, "head": cluster.head, **cluster.workers}.items():

            def orphans(host=cluster.network[name], daemon=daemon):
                return set(host.processes()) - {daemon.process.pid, *(child.pid for child in daemon.descendants())}

            wait_for(lambda: not orphans(), f"orphans on {name} to end", 30)

    def test_jobs_land_on_both_hosts(self, cluster):
        jobs = check_sweep(cluster.server, submit_sweep(cluster.server))
        assert {job["provenance"]["host"] for job in jobs} == {"w1", "w2"}
        assert {job["attempt"] for job in jobs} == {1}
        assert not any(secret in str(jobs) for secret in SECRETS.values())

    def test_a_worker_is_killed(self, cluster):
        with mid_sweep(cluster.server) as (sweep, _, worker):
            assert not any(SECRETS[name] in str(worker.environ()) for name in ("token", "postgres"))
            worker.kill()
        assert sorted(job["attempt"] for job in check_sweep(cluster.server, sweep)) == [1, 1, 1, 2]

    def test_the_service_is_killed(self, cluster):
        with mid_sweep(cluster.server) as (sweep, _, worker):
            cluster.server.kill()
        cluster.server.start()
        assert max(job["attempt"] for job in check_sweep(cluster.server, sweep)) == 2
        assert living([worker]) == []

    def test_rays_head_is_killed(self, cluster):
        server = cluster.server
        with mid_sweep(server) as (sweep, _, _):
            cluster.head.kill()
            wait_for(lambda: server.http.get("/readyz").status_code == 503, "the loss to be noticed")
        assert "Ray" in server.http.get("/readyz").json()["detail"]
        accepted = server.submit(TINY)
        cluster.head.start()
        assert max(job["attempt"] for job in check_sweep(server, sweep)) > 1
        assert server.wait(accepted)["status"] == "succeeded"

    def test_a_node_is_cut_off(self, cluster):
        server = cluster.server
        with ExitStack() as outage:
            with mid_sweep(server) as (sweep, job, _):
                host = job["provenance"]["host"]
                outage.enter_context(cluster.network.cut_off(host))
            jobs = check_sweep(server, sweep)
            assert slots(server) == 1
        [moved] = [job for job in jobs if job["attempt"] > 1]
        assert moved["provenance"]["host"] != host
        wait_for(lambda: slots(server) == 2, "the node to come back")
        assert server.items("/jobs", sweep=sweep) == jobs

    def test_the_disk_fills_up(self, cluster):
        server, accepted = cluster.server, []

        def refused():
            response = server.api.post("/jobs", json=TINY | {"name": os.urandom(100).hex()})
            assert response.status_code in (201, 503, 507)
            if response.is_success:
                accepted.append(response.json()["id"])
            return response.is_error

        try:
            with mid_sweep(server) as (sweep, _, _):
                with suppress(OSError), cluster.ballast.open("wb", buffering=0) as ballast:
                    while True:
                        ballast.write(bytes(1 << 20))
                wait_for(refused, "a job to be refused", pause=0)
            wait_for(lambda: server.http.get("/readyz").status_code == 503, "the full disk to be noticed")
            assert server.http.get("/healthz").is_success
        finally:
            cluster.ballast.unlink()
            if cluster.postgres:
                cluster.postgres.start()  # it stops itself if it cannot write its log
        server.wait_until_ok()
        check_sweep(server, sweep)
        assert all(server.wait(job_id)["status"] == "succeeded" for job_id in accepted)
