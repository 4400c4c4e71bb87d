"""What each release stored still opens, and reads as it did. samples/make.py made the samples."""

import gzip
import io
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from hessbench.data.archive import load_dataset
from hessbench.data.options import Limits
from hessbench.service.bundles.format import Bundle
from hessbench.service.store import checkpoints, tables, tokens
from hessbench.service.store.database import parse_url
from hessbench.service.sweeps import records
from hessbench.solver import run
from support.specs import logistic

SAMPLES = Path(__file__).parent / "samples"


def unpacked(path):
    return gzip.decompress(path.read_bytes())


def restore(sample, url):
    """Returns what the API answered when the sample was made."""
    if url.startswith("sqlite"):
        file = Path(url.removeprefix("sqlite:///"))
        file.write_bytes(unpacked(sample / "hessbench.db.gz"))
        shutil.copytree(sample / "hessbench.db.data", f"{file}.data")
        return json.loads(unpacked(sample / "sqlite.json.gz"))
    with psycopg.connect(url) as connection:
        connection.execute(unpacked(sample / "postgres.sql.gz"))
    return json.loads(unpacked(sample / "postgres.json.gz"))


def without_additions(now, then):
    """A later release may add fields to an answer, and draw a line in another colour: no colour is stored."""
    if isinstance(now, dict) and isinstance(then, dict):
        now = now | {key: then[key] for key in ("color", "dark_color") if key in now and key in then}
        return {key: without_additions(value, then[key]) for key, value in now.items() if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [without_additions(*pair) for pair in zip(now, then, strict=True)]
    return now


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_store_opens(release, empty_url, idle_service):
    answers = restore(SAMPLES / release, empty_url)
    client = idle_service(database=empty_url)
    context = client.app.state.context
    for path, answer in answers.items():
        assert without_additions(client.get(f"/api/v1{path}").json(), answer) == answer, path

    first = next(iter(answers.values()))["items"][-1]  # of the jobs
    dataset = load_dataset(context.library.archive(first["dataset"]["fingerprint"]))
    assert dataset.features[1].tolist() == [3, 1]
    assert run(first["spec"], dataset).grad_evals > 0
    assert client.post("/api/v1/jobs", json=logistic("svrg", "pets")).status_code == 201
    context.close()


def test_the_second_releases_weights_and_checkpoint_are_whole(empty_url, idle_service):
    answers = restore(SAMPLES / "0.2.0", empty_url)
    client = idle_service(database=empty_url)
    context = client.app.state.context
    weighted = load_dataset(context.library.archive(answers["/datasets/weighted"]["fingerprint"]))
    assert weighted.weights.tolist() == [2, 1, 2.5, 0.5, 1.5]

    [network] = client.get("/api/v1/jobs?problem=mlp").json()["items"]
    with zipfile.ZipFile(io.BytesIO(client.get(f"/api/v1/jobs/{network['id']}/weights").content)) as weights:
        assert weights.testzip() is None
        assert sum("/data/" in name for name in weights.namelist()) >= 4  # two layers' weights and biases

    [resumable] = client.get("/api/v1/jobs?name=resumable").json()["items"]
    with context.store.read() as tx:
        checkpoint = checkpoints.last(
            tx, tx.scalar(sa.select(tables.jobs.c.number).where(tables.jobs.c.id == resumable["id"]))
        )
    assert (resumable["status"], resumable["rows"]) == ("queued", checkpoint.rows)
    assert checkpoint.iteration > 0
    context.close()


def add_holdout(url, sweep_id):
    """Give a sweep of the 0.2.0 sample the holdout `held`, in the columns and keys in which that release kept it."""
    engine = sa.create_engine(parse_url(url))
    with engine.begin() as tx:
        stored = sa.MetaData()
        stored.reflect(tx, only=["jobs", "sweeps", "data_names"])
        jobs, sweeps, names = (stored.tables[name] for name in ("jobs", "sweeps", "data_names"))
        pets = tx.execute(names.select().where(names.c.name == "pets")).one()
        tx.execute(names.insert(), pets._asdict() | {"name": "held"})
        plan = tx.scalar(sa.select(sweeps.c.plan).where(sweeps.c.id == sweep_id))
        [problem] = plan["problems"]
        assert (problem["holdout"], problem["holdout_data"]) == (None, None)
        problem["holdout_data"] = problem["data"] | {"name": "held"}
        problem["holdout"] = problem["document"]["holdout"] = plan["spec"]["problems"][0]["holdout"] = "held"
        tx.execute(sweeps.update().where(sweeps.c.id == sweep_id).values(plan=plan))
        for job in tx.execute(jobs.select().where(jobs.c.sweep_id == sweep_id)).all():
            pin = {"holdout_dataset": "held", "holdout_fingerprint": pets.fingerprint}
            spec = job.spec | {"problem": problem["document"]}
            tx.execute(jobs.update().where(jobs.c.id == job.id).values(spec=spec, **pin))
    engine.dispose()
    return problem["document"], pets.fingerprint


def test_the_second_releases_holdout_data_stays_pinned_and_its_sweep_is_extended(empty_url, idle_service):
    sweep_id = restore(SAMPLES / "0.2.0", empty_url)["/sweeps"]["items"][-1]["id"]
    problem, fingerprint = add_holdout(empty_url, sweep_id)
    client = idle_service(database=empty_url)
    context, route = client.app.state.context, f"/api/v1/sweeps/{sweep_id}/extend"
    assert client.delete("/api/v1/datasets/held").status_code == 409
    assert "repeats" in client.post(route, json={"problems": [problem | {"test": None}]}).json()["detail"]
    assert client.post(route, json={"optimizers": [{"name": "olbfgs"}]}).is_success

    new, *_, old = client.get(f"/api/v1/jobs?sweep={sweep_id}").json()["items"]
    assert old["split_data"] == {"holdout": {"name": "held", "fingerprint": fingerprint, "sha256": None}}
    assert (new["status"], new["split_data"]["holdout"]["fingerprint"]) == ("queued", fingerprint)
    assert new["spec"]["problem"] == old["spec"]["problem"]
    with context.store.read() as tx:
        document, _ = json.loads(records.plan_of(tx, sweep_id).problems[0].identity)
    assert (document["holdout"], "test" in document) == (fingerprint, False)
    context.close()


def test_results_of_the_first_release_get_their_caveats(empty_url, idle_service):
    answers = restore(SAMPLES / "0.1.0", empty_url)
    *_, second, first = answers["/jobs"]["items"]
    assert [job["spec"]["optimizer"]["name"] for job in (first, second)] == ["svrg-bay", "sgd"]
    change = "UPDATE jobs SET update_count = {}, code_version = code_version || '{}' WHERE id = '{}'"
    is_sqlite = empty_url.startswith("sqlite")
    with closing(sqlite3.connect(empty_url[10:]) if is_sqlite else psycopg.connect(empty_url)) as database:
        database.execute(change.format(0, "", first["id"]))
        database.execute(change.format(0, ".0123456789ab", second["id"]))
        database.commit()
    client = idle_service(database=empty_url)
    jobs = {job["id"]: job for job in client.get("/api/v1/jobs").json()["items"] if job["result"]}
    assert jobs.pop(first["id"])["result"]["caveats"] == ["no-hessian-update"]
    assert jobs.pop(second["id"])["result"]["caveats"] == ["python-loop"]
    assert [job["result"]["caveats"] for job in jobs.values()] == [[]] * 9
    client.app.state.context.close()


def test_a_store_of_the_second_release_keeps_its_one_token_and_takes_repeats(empty_url, idle_service):
    sweep = restore(SAMPLES / "0.2.0", empty_url)["/sweeps"]["items"][0]
    client = idle_service(database=empty_url, token="the-old-token")
    route, store = f"/api/v1/sweeps/{sweep['id']}", client.app.state.context.store
    member = {"Authorization": f"Bearer {tokens.add(store, 'ada')}"}
    assert [client.delete(route, headers=each).status_code for each in ({}, member)] == [401, 403]
    client.headers["Authorization"] = "Bearer the-old-token"
    assert client.get("/api/v1/sweeps?owner=admin").json()["items"][0]["id"] == sweep["id"]
    assert client.get("/api/v1/datasets/pets").json()["owner"] == "admin"
    versus = client.get(f"{route}/versus", params={"a": "svrg", "b": "sign-sgd"}).json()
    assert (versus["verdict"], versus["units"], "use 6 repeats" in versus["advice"]) == ("undecided", 1, True)
    for view in ("budgets", "tuning", "sensitivity"):
        assert client.get(f"{route}/{view}").json()["items"]
    assert (
        Bundle(io.BytesIO(client.get(f"{route}/bundle").content), Limits()).json("spec.json")["problems"][0][
            "seed_group"
        ]
        == 0
    )
    assert client.post(f"{route}/extend", json={"repeats": 5}).json()["counts"]["total"] == 6 * sweep["counts"]["total"]
    client.app.state.context.close()


def test_a_sweep_of_the_first_release_is_ranked_labelled_and_extended(empty_url, idle_service):
    answers = restore(SAMPLES / "0.1.0", empty_url)
    client, sweep = idle_service(database=empty_url), answers["/sweeps"]["items"][-1]
    route = f"/api/v1/sweeps/{sweep['id']}"
    assert {item["optimizer"] for item in client.get(f"{route}/ranking").json()["items"]} == set(sweep["optimizers"])
    assert client.patch(route, json={"tags": ["old"]}).json()["tags"] == ["old"]
    assert "another version of the solver" in client.post(f"{route}/extend", json={"seeds": 1}).json()["detail"]
    extended = client.post(f"{route}/extend", json={"optimizers": [{"name": "olbfgs"}]}).json()
    assert extended["optimizers"] == [*sweep["optimizers"], "olbfgs"]
    client.app.state.context.close()
