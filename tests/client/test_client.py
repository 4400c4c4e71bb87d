import base64
import pickle
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hessbench.client import ApiError, Client, ClientError, JobFailed, Unreachable, WaitTimeout
from hessbench.solver import Dataset, run
from hessbench.solver.catalog.job import parse_job
from support.files import passengers
from support.flaky_proxy import FlakyProxy
from support.server import Server, wait_for

TOKEN = "a-token-for-tests"
JOB = {
    "problem": {"kind": "logistic", "dataset": "digits"},
    "optimizer": {"name": "svrg-bay", "hessian": {"update_every_epochs": 2}},
    "budget": {"epochs": 8},
}
ENDLESS = JOB | {"optimizer": {"name": "svrg"}, "budget": {"epochs": 1e7}}
SWEEP = {
    "problems": [JOB["problem"]],
    "optimizers": [{"name": "svrg", "step": {"grid": np.array([0.01, 0.1])}}],
    "seeds": range(2),
    "budget": {"epochs": np.int64(4)},
}


@pytest.fixture(scope="module")
def server():
    with Server(workers=1, token=TOKEN) as server:
        yield server


@pytest.fixture
def client(server):
    with Client(server.url, TOKEN) as client:
        yield client


@pytest.fixture
def flaky(server):
    with FlakyProxy(server.port) as proxy, Client(proxy.url, TOKEN) as client:
        yield proxy, client


def test_an_extension_whose_answer_is_lost_is_made_once(client, flaky):
    spec = {"problems": [{"kind": "quadratic"}], "optimizers": [{"name": "sgd"}], "budget": {"iterations": 5}}
    sweep, (proxy, through_proxy) = client.wait_sweep(client.sweep(spec)), flaky
    proxy.cuts = [0, 20]
    through_proxy.extend_sweep(sweep, {"seeds": 2})
    assert (client.wait_sweep(sweep).spec["seeds"], proxy.cuts) == (3, [])


def test_a_urls_user_and_password_are_sent_beside_the_token(server):
    with Client(server.url.replace("//", "//lab:p%40ss@"), TOKEN) as client:
        sent = []
        client._transport._http.event_hooks["request"].append(sent.append)
        assert (client.me().role, client.url) == ("admin", server.url)
    assert sent[0].headers["authorization"] == f"Basic {base64.b64encode(b'lab:p@ss').decode()}"


def test_a_requests_head_has_a_limit_and_its_body_does_not_count(server):
    assert server.http.get("/healthz", headers={"X-Long": "x" * 60_000}).status_code == 200
    assert server.api.put("/datasets/long", content=b"1 1:1\n-1 1:2\n" * 20_000).status_code == 201
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX-Long: " + b"x" * 66_000)  # and no end
        answer = connection.recv(1000)
    assert answer.startswith(b"HTTP/1.1 431")


def test_results_equal_a_local_run(client):
    job, local = client.run(parse_job(JOB)), run(JOB)
    assert (job.result.outcome, job.result.grad_evals) == ("budget", local.grad_evals)
    assert job.result.gap == pytest.approx(local.gap, rel=1e-6)
    metrics = client.metrics(job)
    np.testing.assert_array_equal(metrics["iteration"], local.metrics["iteration"], strict=True)
    np.testing.assert_allclose(metrics["gap"], local.metrics["gap"], rtol=1e-6)
    pd.testing.assert_frame_equal(client.metrics_frame(job.id), pd.DataFrame(metrics))
    assert len(client.metrics(job, max_points=10)["gap"]) <= 10
    x, hessian = client.solution(job)
    np.testing.assert_allclose(x, local.x, atol=1e-8)
    assert hessian.shape == (64, 64)
    assert [u["iteration"] for u in client.hessian_updates(job)] == [u.iteration for u in local.hessian_updates] != []


def test_a_refused_table_brings_its_options_and_a_guess_is_logged(client, caplog):
    with pytest.raises(ApiError, match="--label-column Survived") as refusal:
        client.upload("ship", passengers().encode())
    assert client.upload("ship", passengers().encode(), **refusal.value.options).features == 5
    assert not caplog.records
    client.upload("ship", passengers().encode(), drop_columns=["Name", "Ticket", "Cabin"], missing="drop")
    assert "ship: Warning: the label is only a guess" in caplog.text
    spec = {"problem": {"kind": "logistic", "dataset": "ship"}, "optimizer": {"name": "sgd"}, "budget": {"epochs": 1}}
    with pytest.raises(ApiError, match="label_column=Survived"):
        client.submit(spec)


def test_every_kind_of_source_uploads_the_same_data(client, tmp_path):
    X, y = np.array([[1.5, 0], [2, 3], [0, 4]]), pd.Series(["no", "yes", "no"], dtype=object)
    frame = pd.DataFrame(X, index=[5, 3, 9]).assign(kind=y.to_numpy())
    frame.assign(p=1, q=2).to_csv(tmp_path / "table", index=False)
    sent = []
    entries = [
        client.upload("a b?é#%", (X, y)),
        client.upload("twin", (sparse.coo_array(X), y)),
        client.upload("twin", frame),
        client.upload("twin", b"1.5,0,no\n2,3,yes\n0,4,no\n"),
        client.upload(
            "twin", tmp_path / "table", drop_columns=["p", "q"], header=True, on_progress=lambda *a: sent.append(a)
        ),
    ]
    assert {entry.fingerprint for entry in entries} == {Dataset.from_arrays(X, y).info.fingerprint}
    assert sent[-1] == ((tmp_path / "table").stat().st_size,) * 2
    assert client.dataset("a b?é#%").label_mapping == {"no": -1, "yes": 1}
    client.delete_dataset("twin")
    assert {"a b?é#%", "twin"} & {entry.name for entry in client.datasets()} == {"a b?é#%"}


def test_errors_carry_the_services_message(client, server):
    with pytest.raises(ApiError, match="step") as caught:
        client.submit(JOB | {"optimizer": {"name": "svrg", "stepp": 1}})
    assert (caught.value.status, caught.value.faults[0].field) == (422, "optimizer.stepp")
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults
    with pytest.raises(ApiError, match="line 2: index 1 is repeated"):
        client.upload("bad", b"1 1:1\n0 1:1 1:2\n")
    with pytest.raises(ApiError, match="label_colum"):
        client.upload("bad", b"1,2\n", label_colum=1)
    with pytest.raises(ApiError, match="built-in"):  # refused long before the body is sent
        client.upload("digits", b"1 1:1\n" * 5_000_000)
    with pytest.raises(ApiError, match="HESSBENCH_TOKEN") as caught:
        Client(server.url, "wrong-token").jobs()
    assert caught.value.status == 401
    with pytest.raises(ClientError, match="slash"):
        client.delete_dataset("../jobs/1")


def test_settings_come_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("HESSBENCH_URL", f"127.0.0.1:{server.port}/api/v1/")
    monkeypatch.setenv("HESSBENCH_TOKEN", TOKEN)
    with Client() as client:
        assert "svrg" in [entry["name"] for entry in client.optimizers()]
        assert "logistic" in [entry["name"] for entry in client.problems()]
        assert repr(client) == f"Client({server.url!r})"


def test_no_service():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(Unreachable, match="Start one with `hessbench serve`"):
            Client(f"http://127.0.0.1:{unheard.getsockname()[1]}").jobs()


def test_streaming_timing_out_cancelling_and_retrying(client):
    job = client.submit(ENDLESS)
    assert next(client.stream(job))["iteration"] == 0
    with pytest.raises(WaitTimeout, match="still running"):
        client.wait(job, timeout=0.05)
    assert client.cancel(job).status == client.wait(job).status == "cancelled"
    assert client.retry(job).status == "queued"
    client.delete(client.cancel(job))
    with pytest.raises(ApiError) as caught:
        client.job(job)
    assert caught.value.status == 404


def test_run_raises_unless_the_job_succeeds(client):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(client.run, ENDLESS | {"name": "doomed"})
        client.cancel(wait_for(lambda: client.jobs(name="doomed"))[0])
        with pytest.raises(JobFailed, match="was cancelled"):
            running.result()


def test_a_lost_answer_makes_no_second_job_or_sweep(flaky):
    proxy, client = flaky
    proxy.cuts += [0, 30]
    job = client.wait(client.submit(JOB | {"name": "once"}))
    proxy.cuts += [0]
    sweep = client.wait_sweep(client.sweep(SWEEP | {"name": "single"}))
    assert ([j.id for j in client.jobs(name="once")], [s.id for s in client.sweeps(name="single")]) == (
        [job.id],
        [sweep.id],
    )
    proxy.cuts += [0]
    client.delete(job)
    proxy.cuts += [0]
    assert client.upload("again", b"1 1:1\n0 1:2\n").rows == 2
    assert not proxy.cuts


def test_a_users_key_finds_the_same_job(client):
    assert client.submit(JOB, idempotency_key="é 1").id == client.submit(JOB, idempotency_key="é 1").id


def test_broken_streams_and_downloads_lose_and_double_nothing(flaky):
    proxy, client = flaky
    job = client.run(JOB | {"name": "line\u2028break", "record": {"every": 1}, "budget": {"epochs": 30}})
    proxy.cuts += [100, 400_000, 5000]
    assert [row["iteration"] for row in client.stream(job)] == list(range(job.result.iterations + 1))
    proxy.cuts += [3000]
    assert len(client.metrics(job)["iteration"]) == job.rows
    assert not proxy.cuts


def test_sweep(client):
    assert client.plan_sweep(SWEEP).jobs == 4
    sweep = client.wait_sweep(client.sweep(SWEEP))
    assert (sweep.status, sweep.counts.done) == ("succeeded", 4)
    gaps = [job.result.gap for job in client.jobs(sweep=sweep) if job.spec["optimizer"]["step"] == 0.1]
    (best,) = client.leaderboard(sweep)["items"]
    assert best["median_gap"] == client.sweep_frame(sweep)["median_gap"][0] == pytest.approx(np.median(gaps))
    assert len(client.trials(sweep, limit=1)) == 2
    assert len(client.jobs(sweep=sweep, limit=3)) == 3
    assert client.curves(sweep, axis="epochs")["axis"] == "epochs"
    assert client.profile(sweep, target_gap=10)["items"][0]["solved_share"] == 1
    endless = client.sweep(SWEEP | {"budget": ENDLESS["budget"]})
    assert client.cancel_sweep(endless).status == "cancelled"
    client.delete_sweep(endless)
    assert endless.id not in [found.id for found in client.sweeps()]


def test_requests_outlast_a_restart(client, server):
    assert client.cluster().ready
    server.stop()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(client.run, JOB)
        server.start()
        assert running.result().status == "succeeded"


def test_importing_the_client_is_light():
    code = "import sys, hessbench.client; print({'numba', 'numpy', 'ray', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_weighted_rows_and_many_classes_give_the_numbers_of_a_local_run(client):
    rng = np.random.default_rng(0)
    X, y, weights = rng.standard_normal((200, 4)), rng.choice(list("abc"), 200), rng.random(200)
    assert client.upload("weighted", (X, y, weights)).weighted
    problem = {"kind": "softmax", "dataset": "weighted", "class_weight": {"b": 2}, "holdout": 0.2}
    spec = {"problem": problem, "optimizer": {"name": "auto-bay"}, "budget": {"target_gap": 1e-10}}
    remote, local = client.run(spec).result, run(spec, Dataset.from_arrays(X, y, weights=weights))
    assert (remote.outcome, remote.objective, remote.final_metrics) == ("target", local.objective, local.final_metrics)
    with pytest.raises(ApiError, match="asks for 2 threads, and the largest node has 1 slots"):
        client.submit(spec | {"resources": {"threads": 2}})
