"""The main path, through a real service and a real Ray."""

import bz2
import csv
import io
import json
import os
import socket
import subprocess

import numpy as np
import psutil
import pyarrow.parquet
import pytest

from hessbench.solver import run
from support.needs import program, real_data
from support.server import Server, living, wait_for
from support.specs import ENDLESS, TINY, logistic, quadratic


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One slot, so that a second job waits. It starts among files of the user's that shadow ours and Python's."""
    folder = tmp_path_factory.mktemp("project")
    for name in ("solver", "workers", "service", "ray", "random"):
        (folder / f"{name}.py").write_text("raise SystemExit('a file of the user was imported')")
    with Server(workers=1, cwd=folder) as running:
        yield running


def events(server, job_id, stop_after=None, **request):
    found = []
    with server.api.stream("GET", f"/jobs/{job_id}/events", **request) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        fields = {}
        for line in response.iter_lines():
            if line:
                fields.update([line.split(": ", 1)])
            elif "event" in fields:
                found.append((fields["event"], json.loads(fields["data"]), fields["id"]))
                if stop_after and stop_after(found):
                    break
                fields = {}
    return found


def streamed_rows(found):
    return [row for name, data, _ in found if name == "metrics" for row in data["items"]]


def test_a_job_gives_the_numbers_of_a_run_without_a_service(server):
    spec = logistic("svrg-bay", epochs=12, hessian={"update_every_epochs": 3})
    job, direct = server.run(spec), run(spec)
    assert (job["status"], job["attempt"], job["progress"], job["error"]) == ("succeeded", 1, 1, None)
    measured = {"solver_seconds": 0, "peak_memory_bytes": 0}
    assert job["result"] | measured == direct.summary() | measured
    assert job["spec"]["problem"]["l2"] == 1e-5
    rows = server.rows(job["id"])
    for name in direct.metrics.keys() - {"seconds"}:
        np.testing.assert_array_equal(np.array([row[name] for row in rows], dtype=float), direct.metrics[name])
    updates = server.items(f"/jobs/{job['id']}/hessian-updates", limit=1)
    assert [update["max_eigenvalue"] for update in updates] == [u.max_eigenvalue for u in direct.hessian_updates]
    assert len(updates) > 1
    assert updates[0]["trace"]
    assert server.get(f"/jobs/{job['id']}/solution") == {"x": direct.x.tolist(), "hessian": direct.hessian.tolist()}

    made = job["provenance"]
    assert (made["host"], made["threads"], made["versions"]["numpy"]) == (socket.gethostname(), 1, np.__version__)
    assert made["data_sha256"] == server.get("/datasets/breast-cancer")["sha256"]
    assert made["pid"] in [process.pid for process in server.descendants()]


def test_preconditioning_wins_on_mushrooms_uploaded_with_curl(server):
    command = [program("curl"), "-sS", "--fail", "--noproxy", "*", "-T", real_data("mushrooms.bz2")]
    uploaded = json.loads(subprocess.check_output([*command, f"{server.url}/api/v1/datasets/mushrooms"]))
    assert (uploaded["rows"], uploaded["features"], uploaded["label_mapping"]) == (8124, 112, {"1": -1, "2": 1})
    plain = server.run(logistic("svrg", "mushrooms", epochs=100))["result"]["gap"]
    bayesian = server.run(logistic("svrg-bay", "mushrooms", epochs=100, hessian={"update_every_epochs": 25}))
    assert bayesian["result"]["gap"] <= min(5e-4, plain / 10)


def test_rows_are_readable_while_a_job_runs_and_a_cancel_keeps_the_worker_warm(server):
    job_id = server.submit(ENDLESS)
    first = server.wait(job_id, until=lambda job: job["rows"] > 1)
    later = server.wait(job_id, until=lambda job: job["latest"]["iterations"] > first["latest"]["iterations"])
    assert later["status"] == "running"
    assert 0 < first["progress"] < later["progress"] < 1
    assert server.rows(job_id)[0]["iteration"] == 0
    waiting, dropped = server.submit(TINY), server.submit(TINY)
    cluster = server.get("/cluster")
    assert (cluster["slots"], cluster["running"], cluster["queue_depth"], cluster["nodes"][0]["running"]) == (
        1,
        1,
        2,
        1,
    )
    assert server.api.delete(f"/jobs/{job_id}").status_code == 409
    assert server.api.get(f"/jobs/{job_id}/solution").status_code == 409

    assert server.post(f"/jobs/{dropped}/cancel")["attempt"] == 0
    cancelled = server.post(f"/jobs/{job_id}/cancel")
    assert server.wait(waiting)["provenance"]["pid"] == first["provenance"]["pid"]
    assert server.get(f"/jobs/{job_id}") == cancelled
    assert len(server.rows(job_id)) == cancelled["rows"]

    server.post(f"/jobs/{dropped}/retry")
    assert server.wait(dropped)["status"] == "succeeded"
    assert server.api.delete(f"/jobs/{job_id}").status_code == 204
    assert server.api.get(f"/jobs/{job_id}/metrics").status_code == 404


def test_a_run_that_blows_up_has_diverged_and_its_curve_is_readable(server):
    job = server.run(quadratic(5000, step=50, schedule="fixed"))
    assert (job["status"], job["result"]["outcome"]) == ("succeeded", "diverged")
    for path in ("", "/metrics", "/solution", "/events"):
        text = server.api.get(f"/jobs/{job['id']}{path}").text
        assert "NaN" not in text
        assert "Infinity" not in text
    gaps = [row["gap"] for row in server.rows(job["id"]) if row["gap"] is not None]
    assert gaps[-1] > 1e3 * gaps[0]


def test_pages_thinning_and_files_agree(server):
    job_id = server.run(quadratic(80_000) | {"record": {"every": 1}})["id"]
    path = f"/jobs/{job_id}/metrics"
    rows = server.rows(job_id)
    assert [row["iteration"] for row in rows] == list(range(80_001))
    assert server.get(path, after=41, limit=2) | {"attempt": 1} == {
        "items": rows[42:44],
        "next": "43",
        "attempt": 1,
        "total": 80_001 - 42,
        "thinned": False,
    }
    thin = server.get(path, max_points=100)
    assert (len(thin["items"]), thin["thinned"], thin["total"], thin["next"]) == (100, True, 80_001, None)
    assert all(row == rows[row["iteration"]] for row in thin["items"])
    window = server.get(path, after=4999, until=70_000, max_points=50)
    assert (window["items"][0], window["items"][-1], window["total"]) == (rows[5000], rows[70_000], 65_001)
    assert server.api.get(path, params={"format": "csv", "until": 19_999}).text.count("\n") == 20_001

    table = pyarrow.parquet.read_table(io.BytesIO(server.api.get(path, params={"format": "parquet"}).content))
    assert table.to_pylist() == rows
    lines = csv.DictReader(io.StringIO(server.api.get(path, params={"format": "csv"}).text))
    assert [{name: float(cell) if cell else None for name, cell in line.items()} for line in lines] == rows
    assert server.api.get(path, params={"format": "csv", "after": 10**6}).text == ",".join(rows[0]) + "\n"


def test_a_stream_resumes_from_its_last_event_with_nothing_lost_or_doubled(server):
    blocker = server.submit(ENDLESS)
    job_id = server.submit(
        logistic("svrg-bay", epochs=90, hessian={"update_every_epochs": 30}) | {"record": {"every": 1}}
    )
    [(name, job, cursor)] = events(server, job_id, stop_after=len)
    assert (name, job["status"]) == ("status", "queued")
    server.post(f"/jobs/{blocker}/cancel")
    found = []
    while not found or found[-1][0] != "end":
        found += events(server, job_id, lambda new: new[-1][0] != "status", headers={"Last-Event-ID": cursor})
        cursor = found[-1][2]
    assert streamed_rows(found) == server.rows(job_id)
    updates = [data for name, data, _ in found if name == "hessian-update"]
    assert updates == server.items(f"/jobs/{job_id}/hessian-updates") != []
    assert found[-1][1]["status"] == "succeeded"
    assert len(streamed_rows(events(server, job_id, params={"max_points": 50}))) == 50
    assert server.api.get("/jobs/nothing/events").status_code == 404
    wait_for(lambda: "hessbench_open_streams 0.0" in server.http.get("/metrics").text)


def test_a_queued_job_runs_on_the_data_that_it_was_submitted_with(server):
    first = server.upload("reused", bz2.compress(b"1 1:1\n-1 1:-1 2:1\n"))
    blocker = server.submit(ENDLESS)
    job_id = server.submit(logistic("svrg", "reused"))
    server.upload("reused", b"1 1:1 5:2\n-1 1:-1\n")
    server.post(f"/jobs/{blocker}/cancel")
    assert server.wait(job_id)["dataset"]["sha256"] == first["sha256"]
    assert len(server.get(f"/jobs/{job_id}/solution")["x"]) == 2


def test_a_job_that_no_node_can_hold_is_refused(server):
    if server.get("/cluster")["nodes"][0]["memory"] > 300e9:
        pytest.skip("this machine has the memory")
    server.upload("wide", b"1 1:1 50000000:1\n-1 1:-1\n")
    response = server.api.post("/jobs", json=logistic("lbfgs", "wide", memory=1000))
    assert response.status_code == 422
    assert "the largest node offers" in response.json()["detail"]


def test_prometheus_counts_the_work(server):
    server.run(TINY)
    lines = [line.rsplit(" ", 1) for line in server.http.get("/metrics").text.splitlines() if line[0] != "#"]
    values = {name: float(value) for name, value in lines}
    assert values['hessbench_jobs{status="succeeded"}'] == len(server.items("/jobs", status="succeeded"))
    assert values["hessbench_rows_stored_total"] > 0
    assert values["hessbench_slots"] == values["hessbench_ready"] == 1
    assert any('jobs/{job_id}"' in name for name in values)


def test_a_job_that_keeps_killing_its_worker_is_given_up_after_three_attempts(server):
    job_id = server.submit(ENDLESS)
    for attempt in (1, 2, 3):
        job = server.wait(job_id, until=lambda job, n=attempt: job["attempt"] == n and job["rows"])
        if attempt == 1:
            cursor = events(server, job_id, lambda found: found[-1][0] == "metrics")[-1][2]
        psutil.Process(job["provenance"]["pid"]).kill()
    job = server.wait(job_id)
    assert (job["status"], job["attempt"]) == ("failed", 3)
    assert "worker process died" in job["error"]
    found = events(server, job_id, headers={"Last-Event-ID": cursor})
    assert found[0][0] == "reset"
    assert streamed_rows(found) == server.rows(job_id)


def test_sigterm_requeues_the_running_job_and_leaves_nothing_behind(server):
    job_id = server.submit(ENDLESS)
    server.wait(job_id, until=lambda job: job["rows"])
    family = server.descendants()
    folders = {process.cwd() for process in living(family)}
    assert all(os.stat(folder).st_mode & 0o077 == 0 for folder in folders)
    with server.api.stream("GET", f"/jobs/{job_id}/events"):
        assert server.stop() == 0
    assert living(family) == []
    assert not any(map(os.path.exists, folders))
    assert "Traceback" not in server.log
    server.start()
    assert server.wait(job_id, until=lambda job: job["rows"])["attempt"] == 2
    server.post(f"/jobs/{job_id}/cancel")
