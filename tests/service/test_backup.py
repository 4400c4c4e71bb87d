import shutil
import threading
from contextlib import closing

import numpy as np
import pytest

from hessbench.data.archive import load_dataset, save_dataset
from hessbench.data.dataset import Dataset
from hessbench.service.backup import back_up
from hessbench.service.datasets.library import Library
from hessbench.service.errors import StartError
from hessbench.service.models.code import Offers
from hessbench.service.models.jobs import SplitPin
from hessbench.service.settings import sqlite_url
from hessbench.service.store import datasets, sources, tokens
from hessbench.service.store.database import Store
from hessbench.solver.specs.sources import Source
from support.stored import add, claim, draft, finished, get, iterations, record, rows, run


def upload(library, value):
    dataset = Dataset.from_arrays(np.full((2, 2), value), np.arange(2))
    save_dataset(dataset, library.incoming / "archive")
    return library.add("mine", dataset.info, library.incoming / "archive")[0]


def test_a_backup_beside_constant_writes_is_whole_and_opens_as_a_home(empty_url, tmp_path, monkeypatch):
    with closing(Store(empty_url)) as store:
        library, done = Library(store, tmp_path), run(store, rows(0, 300_000), finished())
        upload(library, 1.0)
        [running], attempt, stop = add(store), claim(store), threading.Event()

        def write():
            for k in range(10**6):
                record(store, attempt, k, rows(k, k + 1))
                if stop.is_set():
                    return

        def replace_and_copy(*paths):
            monkeypatch.undo()
            upload(library, 2.0)  # The data set that the snapshot names is deleted before it is copied.
            shutil.copyfile(*paths)

        monkeypatch.setattr(shutil, "copyfile", replace_and_copy)
        writer = threading.Thread(target=write)
        writer.start()
        try:
            back_up(empty_url, tmp_path / "my backup?")
        finally:
            stop.set()
            writer.join()
        original = get(store, done)
    with closing(Store(sqlite_url(tmp_path / "my backup?"))) as restored:
        assert (get(restored, done), iterations(restored, done)) == (original, list(range(300_000)))
        assert iterations(restored, running) == list(range(get(restored, running).rows))
        with restored.read() as tx:
            fingerprint = datasets.get(tx, "mine").fingerprint
        features = load_dataset(Library(restored, tmp_path).archive(fingerprint)).features
        assert features[0, 0] == (2 if empty_url.startswith("sqlite") else 1)
        assert get(restored, add(restored)[0]).status == "queued"


def test_a_backup_has_the_test_data_that_only_a_job_refers_to(empty_url, tmp_path):
    with closing(Store(empty_url)) as store:
        library = Library(store, tmp_path)
        pin = SplitPin.model_validate(upload(library, 1.0), from_attributes=True)
        [job_id] = add(store, draft(split_data={"test": pin}))
        upload(library, 2.0)
        back_up(empty_url, tmp_path / "backup")
    with closing(Store(sqlite_url(tmp_path / "backup"))) as copy:
        assert get(copy, job_id).split_data == {"test": pin}
        assert load_dataset(Library(copy, tmp_path).archive(pin.fingerprint)).features[0, 0] == 1


def test_a_backup_has_the_tokens_and_who_sent_which_code(empty_url, tmp_path, monkeypatch):
    def people(store):
        with store.read() as tx:
            return tokens.by_digest(tx), sources.versions(tx, owner="ada")

    monkeypatch.setattr(tokens, "REMEMBERED_SECONDS", 0)
    with closing(Store(empty_url)) as store:
        token = tokens.add(store, "ada", may_send_code=True)
        tokens.add(store, "bob")
        tokens.revoke(store, "bob")
        code = sources.NewSource(Source("mine.py", {"mine.py": "# é"}), Offers(problems=[], optimizers={}), "sent")
        with store.write() as tx:
            sources.keep_sent(tx, code, "ada")
        back_up(empty_url, tmp_path / "backup")
        known, [sent] = people(store)
    with closing(Store(sqlite_url(tmp_path / "backup"))) as copy:
        assert people(copy) == (known, [sent])
    assert (known[tokens.digest(token)].name, sent.owners) == ("ada", ["ada"])


def test_a_backup_that_cannot_be_whole_leaves_nothing(tmp_path):
    url, folder = sqlite_url(tmp_path / "home"), tmp_path / "backup"
    with pytest.raises(StartError, match="There is no store"):
        back_up(url, folder)
    with closing(Store(url)) as store:
        upload(library := Library(store, tmp_path), 1.0)
    with pytest.raises(StartError, match="not an empty folder"):
        back_up(url, tmp_path / "home")
    shutil.rmtree(library.folder)
    with pytest.raises(StartError, match="that file is missing"):
        back_up(url, folder)
    assert not folder.exists()
