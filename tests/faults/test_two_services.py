import subprocess

from support.faults import check_sweep, mid_sweep, upload_data
from support.postgres import temporary_database
from support.server import HESSBENCH, Server, environment
from support.specs import ENDLESS


def test_on_postgres_one_dispatches_and_the_other_serves_and_takes_over():
    with temporary_database() as url, Server(url, workers=1) as first, Server(url, workers=1) as second:
        assert [server.get("/cluster")["role"] for server in (first, second)] == ["dispatcher", "standby"]
        assert second.get("/cluster")["nodes"] == first.get("/cluster")["nodes"]
        assert second.descendants() == []

        # What the standby accepts, data and cancels included, reaches the dispatcher.
        blocker = second.submit(ENDLESS)
        with second.api.stream("GET", f"/jobs/{blocker}/events") as stream:
            assert "event: metrics" in stream.iter_lines()
        second.post(f"/jobs/{blocker}/cancel")
        upload_data(second)

        with mid_sweep(second) as (sweep, _, _):
            first.kill()
        jobs = check_sweep(second, sweep)
        assert sorted(job["attempt"] for job in jobs) == [1, 1, 1, 2]
        assert second.get("/cluster")["role"] == "dispatcher"


def test_on_sqlite_a_second_service_is_refused_and_so_is_a_port_in_use(tmp_path):
    with Server(workers=0, ready=False) as first:
        for port, home, words in [(0, first.home, "already using"), (first.port, tmp_path, "Choose another")]:
            command = [*HESSBENCH, "serve", "--port", str(port), "--home", home]
            done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
            assert done.returncode == 2
            assert words in done.stderr
