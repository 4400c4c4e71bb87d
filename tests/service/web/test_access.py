import re
import subprocess
from urllib.parse import urljoin

import pytest

from hessbench.service.store import tokens
from support.server import HESSBENCH, environment
from support.specs import TINY

TOKEN, READ_TOKEN = "full-token-for-tests", "read-token-for-tests"
HEALTH = {"/healthz", "/readyz"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def guarded(idle_service):
    return idle_service(token=TOKEN, read_token=READ_TOKEN)


@pytest.fixture(scope="module")
def local(idle_service):
    return idle_service()


def operations(client):
    paths = client.get("/openapi.json").json()["paths"]
    found = [(method.upper(), re.sub(r"{\w+}", "x", path)) for path, methods in paths.items() for method in methods]
    assert {("GET", "/metrics"), ("GET", "/api/v1/jobs/x/events"), ("PUT", "/api/v1/datasets/x")} <= set(found)
    return [(method, path) for method, path in found if path not in HEALTH]


def test_every_route_but_health_and_the_static_pages_needs_the_token(guarded):
    for method, path in [*operations(guarded), ("GET", "/a-route-added-later"), ("POST", "/")]:
        for headers in ({}, bearer("wrong"), bearer(TOKEN[:-1]), {"Authorization": TOKEN}, bearer("")):
            response = guarded.request(method, path, headers=headers, params={"token": TOKEN})
            assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer"), (method, path)
        refusals = (401,) if path == "/api/v1/code" else (401, 403)  # It does not accept code.
        assert guarded.request(method, path, headers=bearer(TOKEN)).status_code not in refusals, (method, path)
    assert [guarded.get(path).status_code for path in ("/healthz", "/readyz", "/", "/docs")] == [200, 503, 200, 200]


def test_the_read_token_only_reads(guarded):
    for method, path in operations(guarded):
        status = guarded.request(method, path, headers=bearer(READ_TOKEN)).status_code
        assert status in ((200, 404, 422) if method == "GET" else (403,)), (method, path)


def test_a_page_can_learn_that_its_token_only_reads(guarded):
    answers = [guarded.get("/api/v1/cluster", headers=bearer(token)).json() for token in (TOKEN, READ_TOKEN)]
    assert [answer["read_only"] for answer in answers] == [False, True]


def test_with_a_token_any_host_name_will_do(guarded):
    headers = bearer(TOKEN) | {"Host": "bench.example", "Origin": "https://bench.example"}
    assert guarded.post("/api/v1/jobs", json=TINY, headers=headers).status_code == 201


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example:8000"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:3000"},
        {"Origin": "null"},
        *({name: "192.0.2.7"} for name in ("X-Forwarded-For", "Forwarded", "X-Real-IP", "Via", "X-Forwarded-Host")),
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    ],
)
def test_without_a_token_another_page_or_a_proxy_cannot_drive_the_service(local, headers):
    before = local.get("/api/v1/jobs").json()
    assert local.post("/api/v1/jobs", json=TINY, headers=headers).status_code == 403
    assert local.get("/api/v1/jobs", headers=headers).status_code == 403
    assert local.get("/api/v1/jobs").json() == before


@pytest.mark.parametrize(
    "headers",
    [{"X-Forwarded-Prefix": "/lab/bench/"}, {"X-Forwarded-For": "192.0.2.7"}, {"X-Forwarded-Prefix": "//elsewhere"}],
)
def test_a_location_keeps_a_proxys_prefix(guarded, headers):
    outside = "https://bench.example/lab/bench/api/v1/jobs"
    made = guarded.post("/api/v1/jobs", json=TINY, headers=bearer(TOKEN) | headers)
    assert urljoin(outside, made.headers["location"]) == f"{outside}/{made.json()['id']}"
    moved = guarded.get("/api/v1/jobs/?limit=1", headers=bearer(TOKEN) | headers, follow_redirects=False)
    assert urljoin(f"{outside}/", moved.headers["location"]) == f"{outside}?limit=1"


def test_the_first_named_token_closes_the_service_for_good(idle_service):
    client = idle_service()
    store = client.app.state.context.store
    assert client.get("/api/v1/me").json()["name"] == "admin"
    token = tokens.add(store, "ada")
    assert client.get("/api/v1/me").status_code == 401
    assert client.get("/api/v1/me", headers={"X-Hessbench-Token": token}, auth=("for", "proxy")).json()["name"] == "ada"
    tokens.revoke(store, "ada")
    assert [client.get(path).status_code for path in ("/api/v1/me", "/healthz")] == [401, 200]


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:9999", "[::1]:8000", "LOCALHOST"])
def test_its_own_pages_can(local, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert local.post("/api/v1/jobs", json=TINY, headers=headers).status_code == 201


@pytest.mark.parametrize(
    ("arguments", "variables", "words"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "needs a token"),
        (["serve"], {"HESSBENCH_HOST": "::", "HESSBENCH_TOKEN": ""}, "needs a token"),
        (["serve"], {"HESSBENCH_READ_TOKEN": "hunter22"}, "needs a different HESSBENCH_TOKEN"),
        (["serve"], {"HESSBENCH_TOKEN": "hunter22\u00e9"}, "HESSBENCH_TOKEN: must be"),
        (["serve"], {"HESSBENCH_TOKEN": " "}, "not blank"),
        (["serve", "--ray-address", "ray://127.0.0.1:1"], {}, "HOST:PORT"),
        (["worker", "--head", "--ray-address", "127.0.0.1:1"], {"RAY_AUTH_TOKEN": ""}, "HESSBENCH_RAY_TOKEN"),
    ],
)
def test_an_unsafe_start_is_refused(tmp_path, arguments, variables, words):
    env = environment(HESSBENCH_HOME=tmp_path, **variables)
    done = subprocess.run([*HESSBENCH, *arguments], env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert words in done.stderr
    assert "hunter22" not in done.stderr
    assert list(tmp_path.iterdir()) == []
