import pytest

from support.cluster_faults import FaultSuite, deployment


@pytest.fixture(scope="module")
def cluster():
    with deployment("sqlite") as running:
        yield running


class TestOnSqlite(FaultSuite):
    pass
