"""Copying a store and its data sets, as they were at one moment, into a folder that then works as a home."""

import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

import hessbench.service.sweeps.tables  # noqa: F401  (declares its tables)
from hessbench.migrations import is_current
from hessbench.service.datasets.library import sync
from hessbench.service.errors import StartError
from hessbench.service.store import datasets, large_values
from hessbench.service.store.database import Store, cause_of, parse_url, postgres_engine
from hessbench.service.store.tables import checkpoints, data_contents, data_parts, metadata, solutions

_TRIES = 5
_ROWS_AT_A_TIME = 500
_FEWER_ROWS = {"metric_chunks": 50, "sources": 10}  # A row of these may hold megabytes.


def back_up(database_url: str, folder: Path) -> None:
    """The source is only read, and a service may be using it. Raises `StartError`, and then leaves nothing behind."""
    address, folder = parse_url(database_url), folder.absolute()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise StartError(f"{folder} is there already and is not an empty folder. Name a new one for each backup.")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as partial:
            file, data = Path(partial, "hessbench.db"), Path(partial, "hessbench.db.data")
            data.mkdir()
            if address.get_backend_name() == "sqlite":
                _from_sqlite(Path(str(address.database)).resolve(), file, data)
            else:
                _from_postgres(address, file, data)
            for path in (*data.iterdir(), data, file):
                sync(path)
            for path in (data, file):  # The database comes last, so a folder that has it is whole.
                path.rename(folder / path.name)
        sync(folder)
    except (sqlite3.Error, sa.exc.DBAPIError) as error:
        raise StartError(f"The backup failed: {cause_of(error)}") from None
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty


def _from_sqlite(source: Path, file: Path, data: Path) -> None:
    if not source.is_file():
        raise StartError(f"There is no store at {source}. --home takes the folder that has hessbench.db.")
    for _ in range(_TRIES):
        with closing(sqlite3.connect(source, timeout=30)) as original, closing(sqlite3.connect(file)) as copy:
            original.backup(copy)  # In one step, it reads one snapshot. In many, it would start again at each write.
            wanted = {fingerprint for (fingerprint,) in copy.execute("SELECT fingerprint FROM data_contents")}
        for path in data.iterdir():
            if path.name not in wanted:
                path.unlink()
        try:
            for name in wanted.difference(path.name for path in data.iterdir()):
                shutil.copyfile(f"{source}.data/{name}", data / name)
        except FileNotFoundError as error:
            missing = error.filename  # It was deleted just now, so the next snapshot will not have it.
        else:
            return
    raise StartError(f"The backup failed: the store needs the data set {missing}, and that file is missing.")


def _from_postgres(address: sa.URL, file: Path, data: Path) -> None:
    engine = postgres_engine(address).execution_options(isolation_level="REPEATABLE READ")
    try:
        with engine.begin() as source:
            if not is_current(source):
                raise StartError("That database holds no store of this release. Back an older one up with pg_dump.")
            with closing(Store(sa.URL.create("sqlite", database=str(file)).render_as_string())) as store:
                _copy_rows(source, store)
            for fingerprint in source.scalars(sa.select(data_contents.c.fingerprint)).all():
                with (data / fingerprint).open("wb") as archive:
                    archive.writelines(datasets.read_parts(source, fingerprint))
    finally:
        engine.dispose()


def _copy_rows(source: sa.Connection, store: Store) -> None:
    with store.write() as tx:
        for table in metadata.sorted_tables:
            if table not in (data_parts, solutions, checkpoints):
                _copy(source, tx, table, sa.select(table), _FEWER_ROWS.get(table.name, _ROWS_AT_A_TIME))
        _copy_solutions(source, tx)
        _copy_checkpoints(source, tx)


def _copy(source: sa.Connection, tx: sa.Connection, table: sa.Table, query: sa.Select[Any], size: int) -> None:
    for rows in source.execute(query.execution_options(yield_per=size)).mappings().partitions():
        tx.execute(table.insert(), list(map(dict, rows)))


def _copy_checkpoints(source: sa.Connection, tx: sa.Connection) -> None:
    """Pieces keep their positions, which say what checkpoint they belong to."""
    for row in source.execute(sa.select(*(c for c in checkpoints.c if c.name != "state"))).mappings().all():
        if (state := large_values.find(source, checkpoints.c.state, row["run"])) and state.in_row:
            large_values.insert_in_sqlite(tx, dict(row), state, state.pieces(source))
        else:
            tx.execute(checkpoints.insert(), {**row, "state": b""})
            pieces = sa.select(data_parts).where(large_values.pieces_of(checkpoints.c.state, row["run"]))
            _copy(source, tx, data_parts, pieces, 2)


def _copy_solutions(source: sa.Connection, tx: sa.Connection) -> None:
    """The many small ones in batches, and the others piece by piece. An empty column's value is in `data_parts`."""
    lengths = [sa.func.coalesce(sa.func.length(solutions.c[name]), 1) for name in large_values.SOLUTION_PARTS]
    is_small = sa.and_(*(length.between(1, large_values.PIECE_BYTES // _ROWS_AT_A_TIME) for length in lengths))
    _copy(source, tx, solutions, sa.select(solutions).where(is_small), _ROWS_AT_A_TIME)
    for run in source.scalars(sa.select(solutions.c.run).where(~is_small)).all():
        parts = large_values.solution_parts(source, run)
        large_values.add_solution(tx, run, {name: value.pieces(source) for name, value in parts.items()})
