from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import numpy as np
import pytest
import sqlalchemy as sa

from hessbench.data.archive import load_dataset, save_dataset
from hessbench.data.builtin import GENERATED, load_builtin
from hessbench.data.dataset import Dataset
from hessbench.service.datasets.library import Library
from hessbench.service.errors import Conflict
from hessbench.service.models.jobs import DataPin
from hessbench.service.store import datasets, jobs, tables
from support.stored import draft, finished, run


@pytest.fixture
def library(store, tmp_path):
    return Library(store, tmp_path)


def put(library, name, value, rows=2):
    dataset = Dataset.from_arrays(np.full((rows, 2), float(value)), np.arange(rows) % 2)
    archive = library.incoming / uuid4().hex
    save_dataset(dataset, archive)
    return library.add(name, dataset.info, archive)[0]


def remove(store, library, name):
    with store.write() as tx:
        datasets.remove_name(tx, name)
    library.collect()


def test_a_job_keeps_its_data_when_the_name_is_reused(store, library):
    old = put(library, "d", 1)
    job_id = run(store, finished(), job=draft(data=DataPin(**old.model_dump())))
    with pytest.raises(Conflict, match=job_id):
        remove(store, library, "d")
    assert put(library, "d", 2).fingerprint != old.fingerprint
    assert load_dataset(library.archive(old.fingerprint)).features[0, 0] == 1
    with store.write() as tx:
        jobs.delete(tx, job_id)
    library.collect()
    assert not (library.folder / old.fingerprint).exists()


def test_equal_contents_are_stored_once_and_go_with_their_last_name(store, library):
    with ThreadPoolExecutor(4) as pool:
        [fingerprint] = {entry.fingerprint for entry in pool.map(lambda name: put(library, name, 3), "abcd")}
    for name in "abcd":
        assert load_dataset(library.archive(fingerprint)).features[0, 0] == 3
        remove(store, library, name)
    assert not (library.folder / fingerprint).exists()
    with store.read() as tx:
        assert tx.execute(sa.select(tables.data_parts)).all() == []


def test_a_service_with_another_home_gets_the_data(store, library, tmp_path):
    entry = put(library, "large", 4, rows=400_000)
    theirs = Library(store, tmp_path / "elsewhere").archive(entry.fingerprint)
    assert theirs.read_bytes() == library.archive(entry.fingerprint).read_bytes()
    assert load_dataset(theirs).features.sum() == 4 * 2 * 400_000


def test_a_users_data_set_keeps_a_name_that_has_since_become_built_in(store, library):
    own = put(library, "digits-10", 1)
    library.add_builtins()
    with store.read() as tx:
        assert datasets.get(tx, "digits-10") == own and not own.builtin and datasets.get(tx, "digits").builtin


def test_a_generated_data_set_is_stored_when_a_job_a_sweep_or_a_request_first_names_it(idle_service):
    client = idle_service()

    def generated():
        return {each["name"] for each in client.get("/api/v1/datasets").json()["items"]} & set(GENERATED)

    assert generated() == set()
    problem, budget = {"kind": "least-squares", "dataset": "poisson-2d"}, {"iterations": 1}
    assert client.post(
        "/api/v1/jobs", json={"problem": problem, "optimizer": {"name": "sgd"}, "budget": budget}
    ).is_success
    assert generated() == {"poisson-2d"}
    sweep = {"problems": [problem | {"dataset": "trigrams"}], "optimizers": [{"name": "sgd"}], "budget": budget}
    assert client.post("/api/v1/sweeps", json=sweep).is_success
    assert generated() == {"poisson-2d", "trigrams"}
    assert client.get("/api/v1/datasets/mnist-1d").json()["builtin"]


def test_an_upload_keeps_a_name_that_it_took_while_the_built_in_data_was_being_made(store, library, monkeypatch):
    def slowly(name):
        put(library, name, 1)
        return load_builtin(name)

    monkeypatch.setattr("hessbench.service.datasets.library.load_builtin", slowly)
    library.add_builtins(["poisson-2d"])
    with store.read() as tx:
        assert datasets.get(tx, "poisson-2d").rows == 2
