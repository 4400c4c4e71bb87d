"""Every test here runs on both databases."""

from contextlib import closing

import pytest

from hessbench.service.store.database import Store
from hessbench.service.store.tables import metadata
from support.postgres import temporary_database


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def _module_store(request, tmp_path_factory):
    if request.param == "sqlite":
        with closing(Store(f"sqlite:///{tmp_path_factory.mktemp('store')}/store.db")) as store:
            yield store
    else:
        with temporary_database() as url, closing(Store(url)) as store:
            yield store


@pytest.fixture
def store(_module_store):
    with _module_store.write() as tx:
        for table in reversed(metadata.sorted_tables):
            tx.execute(table.delete())
    return _module_store


@pytest.fixture(params=["sqlite", "postgres"])
def empty_url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/store.db"
    else:
        with temporary_database() as url:
            yield url
