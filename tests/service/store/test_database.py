from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

import hessbench.service.sweeps.tables  # noqa: F401  (declares its tables)
from hessbench.service.errors import StartError
from hessbench.service.store import jobs
from hessbench.service.store.database import UNAVAILABLE, Store
from hessbench.service.store.tables import metadata
from support.postgres import temporary_database
from support.server import free_port, wait_for
from support.stored import draft


def test_the_migrations_give_the_declared_tables(store):
    with store.read() as tx:
        assert compare_metadata(MigrationContext.configure(tx), metadata) == []


def test_a_failed_transaction_leaves_nothing(store):
    with pytest.raises(ZeroDivisionError), store.write() as tx:
        jobs.create(tx, [draft()])
        raise ZeroDivisionError
    with store.read() as tx:
        assert jobs.queue_depth(tx) == 0


def test_a_store_from_a_newer_version_is_refused_untouched(empty_url):
    with closing(Store(empty_url)) as store, store.write() as tx:
        tx.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    before = store.file and store.file.read_bytes()
    with pytest.raises(StartError, match="9999, from a newer version"):
        Store(empty_url)
    assert before == (store.file and store.file.read_bytes())
    with store.read() as tx:
        assert tx.scalars(sa.text("SELECT version_num FROM alembic_version")).all() == ["9999"]
    store.close()


def test_sqlite_is_in_wal_mode_and_serves_one_service_at_a_time(tmp_path):
    (tmp_path / "alias.db").symlink_to(tmp_path / "store.db")
    with closing(Store(f"sqlite:///{tmp_path}/store.db")) as store, store.read() as tx:
        assert tx.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        with pytest.raises(StartError, match="already using"):
            Store(f"sqlite:///{tmp_path}/alias.db")
    Store(f"sqlite:///{tmp_path}/alias.db").close()


def test_on_postgres_one_service_leads_and_a_deposed_one_cannot_write():
    with temporary_database() as url, closing(Store(url)) as first, closing(Store(url)) as second:
        lead = first.lead()
        assert second.lead() is None
        with lead.write() as tx:
            backend = tx.scalar(sa.text("SELECT pg_backend_pid()"))
        with second.read() as tx:
            tx.execute(sa.select(sa.func.pg_terminate_backend(backend)))
        successor = wait_for(second.lead)
        for _ in range(2):
            with pytest.raises(UNAVAILABLE), lead.write() as tx:
                jobs.create(tx, [draft()])
        lead.release()
        successor.release()


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://user:hunter22@127.0.0.1:{port}/db",
        "postgresql://user@127.0.0.1:{port}/db?password=hunter22",
        "postgresql://user:a@hunter22@127.0.0.1:{port}/db",
        "postgresql://user:hunter22",
        "mysql://user:hunter22@127.0.0.1:{port}/db",
        "hunter22",
        "sqlite://",
    ],
)
def test_an_unusable_url_is_refused_without_its_password(url):
    with pytest.raises(StartError) as refusal:
        Store(url.format(port=free_port()))
    assert "hunter22" not in str(refusal.value)


def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    Path(tmp_path, "notes").write_text("my notes " * 100)
    with pytest.raises(StartError, match="not a database"):
        Store(f"sqlite:///{tmp_path}/notes")
    assert Path(tmp_path, "notes").read_text() == "my notes " * 100
