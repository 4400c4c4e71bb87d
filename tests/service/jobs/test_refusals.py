"""Bad requests and limits."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import anyio
import pyarrow as pa
import pytest

from hessbench.service.web.exports import download
from support.specs import TINY, logistic, quadratic

JOBS = "/api/v1/jobs"


@pytest.fixture(scope="module")
def client(idle_service):
    return idle_service(max_grad_evals=10**6, max_rows=1000, max_job_seconds=60)


@pytest.mark.parametrize(
    ("spec", "field", "words"),
    [
        (quadratic(9, stpe=1), "optimizer.stpe", "did you mean 'step'"),
        (quadratic(9, step=-1), "optimizer.step", "greater than 0"),
        (quadratic(9, "svrg"), "optimizer.name", "full gradients"),
        ({"problem": TINY["problem"], "optimizer": TINY["optimizer"]}, "budget", "required"),
        (logistic("svrg", "digit"), "problem.dataset", "did you mean 'digits'"),
        (logistic("svrg", __file__), "problem.dataset", "there is no data set"),
        (TINY | {"plugin": "print(1)"}, "plugin", "unknown key"),
        (quadratic(10**6 + 1), "budget.iterations", "HESSBENCH_MAX_GRAD_EVALS"),
        (logistic("svrg", epochs=2000), "budget.epochs", "1,000,000 gradients"),
        (TINY | {"budget": {"seconds": 61}}, "budget.seconds", "HESSBENCH_MAX_JOB_SECONDS"),
        (quadratic(1000) | {"record": {"every": 1}}, "record.every", "HESSBENCH_MAX_ROWS"),
        ('{"seed": 1, "seed": 2}', "seed", "repeated"),
        (json.dumps(quadratic(9, step=float("nan"))), "optimizer.step", "finite"),
        ('{"seed": ', "", "line 1"),
    ],
)
def test_a_bad_spec_is_a_422_that_names_the_field(client, spec, field, words):
    response = client.post(JOBS, content=spec if isinstance(spec, str) else json.dumps(spec))
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    [error] = response.json()["errors"]
    assert error["field"] == field
    assert words in error["message"]
    assert words in response.json()["detail"]


def test_a_spec_at_the_limits_is_taken_in_any_format(client):
    text = "problem: {kind: quadratic}\noptimizer: {name: SGD_Bay, step: 1e-2}\nbudget: {iterations: 1e6}"
    spec = client.post(JOBS, content=text).json()["spec"]
    assert (spec["optimizer"]["name"], spec["budget"]["iterations"]) == ("sgd-bay", 10**6)
    assert client.post(JOBS, json=quadratic(999) | {"record": {"every": 1}}).status_code == 201
    assert client.get("/api/v1/limits").json()["max_rows"] == 1000


@pytest.mark.parametrize("body", [b" " * (2 << 20), iter([b" " * (1 << 20)] * 2), b"[" * 100_000], ids="abc")
def test_a_spec_past_the_size_or_nesting_limit_is_a_413(client, body):
    response = client.post(JOBS, content=body)
    assert response.status_code == 413
    assert "HESSBENCH_MAX_SPEC" in response.json()["detail"]


@pytest.mark.parametrize(
    ("path", "field"),
    [
        ("?limit=1001", "limit"),
        ("?sweep_id=x", "sweep_id"),
        ("?name=%00", "name"),
        ("?cursor=nonsense", "cursor"),
        ("/x/metrics?limit=100001", "limit"),
        (f"/x/metrics?after={10**30}", "after"),
    ],
)
def test_a_bad_parameter_is_named(client, path, field):
    assert [error["field"] for error in client.get(JOBS + path).json()["errors"]] == [field]


@pytest.mark.parametrize(("method", "path", "status"), [("GET", "/%00", 404), ("GET", "/a/b", 404), ("PUT", "", 405)])
def test_other_errors_are_problem_details_too(client, method, path, status):
    response = client.request(method, JOBS + path)
    assert response.status_code == response.json()["status"] == status


def test_the_store_lies_in_the_home_whatever_its_name(client):
    assert (client.app.state.context.settings.home / "hessbench.db").exists()


def test_an_idempotency_key_makes_one_job(client):
    def submit(spec):
        return client.post(JOBS, json=spec, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(submit, [TINY] * 6))
    assert sorted(answer.status_code for answer in answers) == [200] * 5 + [201]
    assert len({answer.json()["id"] for answer in answers}) == 1
    assert submit(quadratic(11)).status_code == 409


def test_a_full_queue_refuses_new_jobs_and_retries_until_there_is_room(idle_service):
    client = idle_service(max_queued_jobs=1)
    first = client.post(JOBS, json=TINY).json()["id"]
    refused = client.post(JOBS, json=TINY)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "2")
    client.post(f"{JOBS}/{first}/cancel")
    assert client.post(JOBS, json=TINY).status_code == 201
    assert client.post(f"{JOBS}/{first}/retry").status_code == 429
    assert client.get(f"{JOBS}/{first}").json()["status"] == "cancelled"


def test_csv_neutralises_formulas_in_text_but_not_numbers():
    texts = ["=1+1", "+x", "-x", "@x", " =x", "\tx", "a=b", 'line\n"=x"', None]
    table = pa.table({"=name": texts, "gap": [-1.5] * len(texts)})

    async def body():
        return b"".join([piece async for piece in download([table], "csv", "t").body_iterator])

    read = pa.csv.read_csv(io.BytesIO(anyio.run(body))).to_pydict()
    assert read == {"'=name": [f"'{text}" for text in texts[:6]] + ["a=b", 'line\n"=x"', ""], "gap": [-1.5] * 9}
