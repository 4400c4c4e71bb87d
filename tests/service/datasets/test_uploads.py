"""Uploads, over real connections."""

import gzip
import hashlib
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from support.server import Server, living, wait_for
from support.specs import TINY, logistic

LIBSVM = b"1 1:0.5 3:1\n2 2:1\n"


@pytest.fixture(scope="module")
def server():
    limits = {
        "HESSBENCH_MAX_UPLOAD_BYTES": 4 << 20,
        "HESSBENCH_MAX_UNPACKED_BYTES": 8 << 20,
        "HESSBENCH_MAX_STREAMS": 2,
    }
    with Server(workers=0, ready=False, env=limits) as running:
        yield running


def partial_uploads(server):
    return list(server.home.glob("*/incoming/*/upload"))


def begin_upload(server, name, length=3 << 20):
    connection = socket.create_connection(("127.0.0.1", server.port))
    head = f"PUT /api/v1/datasets/{name} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n"
    connection.sendall(head.encode())
    return connection


def test_an_upload_says_how_it_was_read(server):
    response = server.api.put("/datasets/données 1.txt", content=gzip.compress(LIBSVM), params={"features": 7})
    entry = response.json()
    assert (response.status_code, entry["name"], entry["rows"], entry["features"]) == (201, "données 1.txt", 2, 7)
    assert (entry["sha256"], entry["label_mapping"]) == (hashlib.sha256(LIBSVM).hexdigest(), {"1": -1, "2": 1})
    assert (entry["reading"]["format"], entry["builtin"]) == ("libsvm", False)
    assert server.api.put("/datasets/données 1.txt", content=LIBSVM).status_code == 200
    names = [entry["name"] for entry in server.items("/datasets", limit=1)]
    assert {"breast-cancer", "digits", "données 1.txt"} <= set(names)
    assert not list(server.home.rglob("*donn*"))


@pytest.mark.parametrize(
    ("name", "content", "status", "words"),
    [
        ("bad", b"1 1:1\n2 1:1 1:2\n", 422, "line 2"),
        ("bad", b"", 422, "empty"),
        ("bad", b"1 999999999999:1\n", 413, "HESSBENCH_MAX_FEATURES"),
        ("bad", gzip.compress(LIBSVM * 10**6), 413, "HESSBENCH_MAX_UNPACK"),
        ("bad", iter([LIBSVM * 60_000] * 4), 413, "HESSBENCH_MAX_UPLOAD_BYTES"),
        ("bad?label=1", LIBSVM, 422, "not a known parameter"),
        ("digits", LIBSVM, 409, "built-in"),
        (".hidden", LIBSVM, 422, "leading dot"),
        ("a%2Fb", LIBSVM, 404, ""),
    ],
    ids=range(9),
)
def test_a_bad_upload_is_refused_and_leaves_nothing(server, name, content, status, words):
    before = server.items("/datasets")
    response = server.api.put(f"/datasets/{name}", content=content)
    assert response.status_code == status
    assert words in response.json()["detail"]
    assert server.items("/datasets") == before
    assert partial_uploads(server) == []


def test_a_form_and_a_size_past_the_limit_are_refused_before_the_body_is_read(server):
    assert "curl -T" in server.api.put("/datasets/form", files={"file": LIBSVM}).json()["detail"]
    with begin_upload(server, "large", length=10**12) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_data_in_use_cannot_be_deleted(server):
    stored = server.home / "hessbench.db.data" / server.upload("used", b"1 1:3\n2 1:4\n")["fingerprint"]
    job_id = server.submit(logistic("svrg", "used"))
    server.post(f"/jobs/{job_id}/cancel")
    assert server.api.delete("/datasets/used").status_code == 409
    server.api.delete(f"/jobs/{job_id}")
    assert stored.exists()
    assert [server.api.delete("/datasets/used").status_code for _ in range(2)] == [204, 404]
    assert not stored.exists()


def test_other_requests_are_answered_while_a_file_is_parsed(server):
    server.upload("warm", LIBSVM)
    _keeper, parser = [process for process in server.descendants() if "datasets.parser" in str(process.cmdline())]
    parser.suspend()
    with ThreadPoolExecutor() as pool:
        try:
            upload = pool.submit(server.upload, "slow", LIBSVM)
            wait_for(lambda: partial_uploads(server))
            assert server.get(f"/jobs/{server.submit(TINY)}")["status"] == "queued"
            assert not upload.done()
        finally:
            parser.resume()
        assert upload.result()["rows"] == 2


def test_open_streams_are_limited(server):
    path = f"/jobs/{server.submit(TINY)}/events"
    with ExitStack() as streams:
        answers = [streams.enter_context(server.api.stream("GET", path)) for _ in range(3)]
        assert [answer.status_code for answer in answers] == [200, 200, 429]
        assert b"HESSBENCH_MAX_STREAMS" in answers[2].read()
    wait_for(lambda: "hessbench_open_streams 0.0" in server.http.get("/metrics").text)


def test_an_interrupted_upload_leaves_nothing(server):
    for interrupt in (socket.socket.close, lambda _: server.kill()):
        family = server.descendants()
        with begin_upload(server, "broken") as connection:
            connection.sendall(LIBSVM * 100_000)
            wait_for(lambda: any(path.stat().st_size for path in partial_uploads(server)), "bytes on disk")
            interrupt(connection)
        wait_for(lambda: not list(server.home.glob("*/incoming/*")), "the partial file to go")
    assert living(family) == []
    assert server.start().api.get("/datasets/broken").status_code == 404
    assert "Traceback" not in server.log
