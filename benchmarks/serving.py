"""A running service for the benchmarks: the one that the tests use.

with service(workers=2) as server:
    server.run(spec)  # also .url, .api, .submit, .wait, .post, .get, .items, .upload, .process
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.postgres import temporary_database
from support.server import Server, wait_for

__all__ = ["DATABASES", "Server", "service", "temporary_database", "wait_for"]

DATABASES = ("SQLite", "Postgres")


@contextmanager
def service(database: str = "SQLite", **options: Any) -> Iterator[Server]:
    """A service on an empty store, once it is ready. HESSBENCH_TEST_POSTGRES names the Postgres server."""
    with ExitStack() as stack:
        url = stack.enter_context(temporary_database()) if database == "Postgres" else None
        yield stack.enter_context(Server(database=url, **options))
