from contextlib import ExitStack, closing

import pytest
from fastapi.testclient import TestClient

from hessbench.service.app import create_app
from hessbench.service.context import Context
from hessbench.service.settings import Settings


@pytest.fixture(scope="module")
def idle_service(tmp_path_factory):
    """Makes clients of an application in this process, with the given settings. Its jobs stay queued."""
    with ExitStack() as stack:

        def make(**settings):
            unset = {"database": None, "token": None, "read_token": None, "plugin": []}
            context = Context(Settings(**unset | settings, home=tmp_path_factory.mktemp("home")))
            stack.enter_context(closing(context))
            context.library.add_builtins()
            return stack.enter_context(TestClient(create_app(context), base_url="http://127.0.0.1:8000"))

        yield make
