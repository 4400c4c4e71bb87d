"""The code of docs/sql.md, against the API's numbers."""

import io
import re
import secrets
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
import pytest
import sqlalchemy as sa

from hessbench.service.store import jobs
from hessbench.service.store.database import Store
from hessbench.service.store.tables import jobs as job_table
from hessbench.service.store.tables import metadata
from hessbench.workers.messages import Rows
from support.postgres import temporary_database
from support.stored import NAMES, STARTED, add, claim, draft, finished, record, rows, run

PAGE = (Path(__file__).parents[2] / "docs" / "sql.md").read_text(encoding="utf-8")
QUERY, ROLE = re.findall(r"(?ms)^```sql\n(.*?)^```", PAGE)
WITH = QUERY[: QUERY.index("\n)\n") + 3]
LIMITS = np.finfo(float)
EDGES = [0, np.inf, np.nan, LIMITS.smallest_subnormal, LIMITS.tiny, np.nextafter(LIMITS.tiny, 0), LIMITS.max, 1, 0.1]
AXES = ["iteration", "grad_evals", "epochs", "seconds"]


def fill(client, url):
    """The API's curve of each job, by id. The first job gains a column midway, and the second reuses it."""
    odd = np.concatenate([EDGES, np.negative(np.array(EDGES)), np.frombuffer(np.random.default_rng(0).bytes(4000))])
    later = Rows([*NAMES, "odd"], np.column_stack([rows(4200, 4200 + len(odd)).matrix, odd]), [])
    with closing(Store(url, exclusive=False)) as store:
        [source], attempt = add(store, draft(reuse_key="same")), claim(store)
        record(store, attempt, 0, STARTED, rows(0, 4200))
        record(store, attempt, 2, later, finished())
        ids = [source, *add(store, draft(reuse_key="same"), reuse=True), run(store, rows(0, 3))]
        [queued] = add(store)
        with store.write() as tx:
            assert jobs.get(tx, ids[1]).reused_from == source
            tx.execute(job_table.update().where(job_table.c.id.in_([*ids[1:], queued])).values(sweep_id="SWEEP_ID"))
    files = {id_: client.get(f"/api/v1/jobs/{id_}/metrics", params={"format": "parquet"}).content for id_ in ids}
    return {id_: pd.read_parquet(io.BytesIO(file)) for id_, file in files.items()}


def assert_same(found, wanted):
    """To the last bit, and with the sign of zero."""
    found, wanted = np.array(found, dtype=float), np.array(wanted, dtype=float)
    np.testing.assert_array_equal(found, wanted)
    np.testing.assert_array_equal(np.signbit(found[wanted == 0]), np.signbit(wanted[wanted == 0]))


@pytest.fixture(scope="module")
def postgres(idle_service):
    with temporary_database() as url:
        yield url, fill(idle_service(database=url), url)


@pytest.fixture(scope="module")
def reader(postgres):
    """A connection with the page's role. A role belongs to the whole server, so it gets a name of its own."""
    url, role = postgres[0], f"hessbench_test_{secrets.token_hex(6)}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(ROLE.replace("grafana", role))
        try:
            with psycopg.connect(url, user=role, password="PASSWORD", autocommit=True) as connection:
                yield connection
        finally:
            admin.execute(f"DROP OWNED BY {role}; DROP ROLE {role}")


def test_the_query_gives_every_metric_of_a_job_exactly(postgres, reader):
    for job_id, curve in postgres[1].items():
        query = f"{WITH} SELECT metric, row_index, {', '.join(AXES)}, value FROM curves WHERE job_id = '{job_id}'"
        found = pd.DataFrame(reader.execute(query).fetchall(), columns=["metric", "row", *AXES, "value"])
        assert set(found.metric) == set(curve)
        for metric, own in found.sort_values("row").groupby("metric"):
            assert own.row.tolist() == list(range(len(curve)))
            assert_same(own[[*AXES, "value"]], curve[[*AXES, metric]])


def test_the_query_as_printed_and_as_a_view_gives_a_sweeps_gaps(postgres, reader):
    url, curves = postgres
    wanted = pd.concat([curves[job_id] for job_id in sorted(list(curves)[1:])])
    found = reader.execute(QUERY).fetchall()
    assert_same([row[2:] for row in found], wanted[["grad_evals", "gap"]])
    with psycopg.connect(url) as admin:
        admin.execute(f"CREATE VIEW curves AS {WITH[WITH.index('(') + 1 : WITH.rindex(')')]}")
        assert admin.execute(QUERY.removeprefix(WITH)).fetchall() == found
        admin.rollback()


def test_only_the_rows_that_pass_the_filters_are_decoded(postgres, reader):
    def nodes(plan):
        return [plan, *(node for child in plan.get("Plans", []) for node in nodes(child))]

    query = QUERY.replace("'gap'", "'gap' AND row_index % 100 = 0 AND abs(value) < 'Infinity'")
    [[[explained]]] = reader.execute(f"EXPLAIN (ANALYZE, FORMAT JSON) {query}")
    plan = nodes(explained["Plan"])
    assert [node["Actual Loops"] for node in plan if node["Node Type"] == "ProjectSet"] == [plan[0]["Actual Rows"]]
    assert [node["Actual Loops"] for node in plan if node.get("Relation Name") == "metric_chunks"] == [2]


def test_the_role_reads_the_promised_columns_and_no_other_table(reader):
    promised = re.findall(r"(?m)^\| `(\w+)` \| (.*?) \|", PAGE.partition("## What you may rely on")[2])
    for table, columns in promised:
        reader.execute(f"SELECT {columns.replace('`', '')} FROM {table}")
    others = set(metadata.tables) - {table for table, _ in promised}
    assert "tokens" in others
    for statement in ["DELETE FROM jobs", *(f"SELECT * FROM {table}" for table in others)]:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.execute(statement)


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_pandas_gets_the_same_curves(database, request, idle_service, tmp_path):
    if database == "sqlite":
        curves = fill(idle_service(database=(url := f"sqlite:///{tmp_path}/hessbench.db")), url)
        url = re.search(r"`(sqlite:.*?)`", PAGE)[1].replace("HOME", str(tmp_path))
    else:
        url, curves = request.getfixturevalue("postgres")
        url = sa.make_url(url).set(drivername="postgresql+psycopg").render_as_string(hide_password=False)
    code, names = re.search(r"(?ms)^```python notest\n(.*?)^```", PAGE)[1], {}
    exec(re.sub(r'"postgresql\+.*"', repr(url), code), names)
    source, *in_sweep = curves
    assert list(names["curves"].index.unique()) == in_sweep
    for job_id in in_sweep:
        assert_same(names["curves"].loc[job_id, list(curves[job_id])], curves[job_id])
    assert_same(names["read_curves"](names["engine"], source), curves[source])
    assert names["read_curves"](names["engine"], "none").empty
    names["engine"].dispose()
