from contextlib import ExitStack, closing

import pytest
from fastapi.testclient import TestClient

from hessbench.service.app import create_app
from hessbench.service.context import Context
from hessbench.service.settings import Settings
from hessbench.service.store.database import Store
from hessbench.service.store.tables import metadata
from support.postgres import temporary_database
from support.scripted_sweeps import Bench


@pytest.fixture(scope="module")
def idle_service(tmp_path_factory):
    """Makes clients of an application in this process, with the given settings. Its jobs stay queued."""
    with ExitStack() as stack:

        def make(**settings):
            unset = {"database": None, "token": None, "read_token": None, "plugin": []}
            context = Context(Settings(**unset | settings, home=tmp_path_factory.mktemp("home") / "my runs? 100%41"))
            stack.enter_context(closing(context))
            context.library.add_builtins()
            return stack.enter_context(TestClient(create_app(context), base_url="http://127.0.0.1:8000"))

        yield make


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
    """An empty store: a test that takes it runs on both databases."""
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


@pytest.fixture
def bench(store):
    return Bench(store)
