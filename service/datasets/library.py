"""The archives of data sets, filed by fingerprint. A name never becomes a path.

Beside a SQLite store the files are the data. Services on Postgres share no disk, so there the database holds the
archives, and the files are a cache.
"""

import os
import shutil
import tempfile
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from hessbench.data.builtin import BUILTIN_NAMES, BUNDLED_NAMES, load_builtin
from hessbench.data.info import DatasetInfo
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.people import LOCAL_USER, Person
from hessbench.service.store import datasets
from hessbench.service.store.database import Store

_STALE_SECONDS = 24 * 3600


class Library:
    def __init__(self, store: Store, home: Path) -> None:
        self._store = store
        self.folder = Path(f"{store.file}.data") if store.file else home / "data-cache"
        self.incoming = self.folder / "incoming"
        self.incoming.mkdir(parents=True, exist_ok=True)
        # Only a power cut leaves anything here. What is recent may belong to another service.
        for leftover in self.incoming.iterdir():
            with suppress(FileNotFoundError):
                if time.time() - leftover.stat().st_mtime > _STALE_SECONDS:
                    shutil.rmtree(leftover, ignore_errors=True)

    def add_builtins(self, names: Collection[object] = BUNDLED_NAMES) -> None:
        """Store those among the names like uploads, so that a job's data does not change with a library's version.

        The generated ones would slow every first start, so they are added when a spec first names them.
        """
        if not (wanted := [name for name in BUILTIN_NAMES if name in names]):
            return
        with self._store.read() as tx:
            missing = [name for name in wanted if datasets.find(tx, name) is None]
        for name in missing:
            from hessbench.data.archive import save_dataset

            dataset = load_builtin(name)
            with tempfile.TemporaryDirectory(dir=self.incoming) as folder:
                save_dataset(dataset, Path(folder, "archive"))
                # An upload may have taken the name meanwhile.
                self.add(name, dataset.info, Path(folder, "archive"), replace=False)

    def add(
        self, name: str, info: DatasetInfo, archive: Path, person: Person = LOCAL_USER, replace: bool = True
    ) -> tuple[DatasetEntry, bool]:
        """Take over an archive that lies under `incoming`, and name it. Also says whether the name is new."""
        try:
            added = self._add(name, info, archive, person, replace)
        except sa.exc.IntegrityError:
            # The same content arrived twice at once, and the other upload has stored it by now.
            added = self._add(name, info, archive, person, replace)
        self.collect()
        return added

    def _add(
        self, name: str, info: DatasetInfo, archive: Path, person: Person, replace: bool
    ) -> tuple[DatasetEntry, bool]:
        fingerprint = info.fingerprint

        def send(tx: sa.Connection) -> None:
            if self._store.shared and not datasets.has_parts(tx, fingerprint):
                with archive.open("rb") as file:
                    datasets.write_parts(tx, fingerprint, file)

        with self._store.write(first=send) as tx:
            if not datasets.has_content(tx, fingerprint):
                send(tx)  # in case the parts that were there have been collected since
                datasets.add_content(tx, fingerprint)
            is_new = (replace or not datasets.find(tx, name)) and datasets.assign(tx, name, info, person)
            os.replace(archive, self.folder / fingerprint)
            sync(self.folder)
            return datasets.get(tx, name), is_new

    def archive(self, fingerprint: str) -> Path:
        """A local file with the content, fetched from the store if need be."""
        path = self.folder / fingerprint
        if self._store.shared and not path.exists():
            with tempfile.TemporaryDirectory(dir=self.incoming) as folder, self._store.read() as tx:
                with Path(folder, "archive").open("wb") as file:
                    file.writelines(datasets.read_parts(tx, fingerprint))
                sync(Path(folder, "archive"))
                os.replace(Path(folder, "archive"), path)
        return path

    def collect(self) -> None:
        """Free the data that nothing refers to any more. Call it after deleting names, jobs or sweeps."""
        with self._store.write() as tx:
            unused = datasets.drop_unused(tx)
        for fingerprint in unused:
            # A file goes only once its row is surely gone, and not if it was uploaded again in between.
            with self._store.write() as tx:
                if not datasets.has_content(tx, fingerprint):
                    (self.folder / fingerprint).unlink(missing_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
