"""The tables, as the newest migration leaves them."""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()

# SQLite counts up only a column that is declared INTEGER, which has 64 bits there.
Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
Json = sa.JSON(none_as_null=True)


class UtcTime(sa.TypeDecorator[datetime]):
    """Stored without a zone, so that neither database applies its own."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else value.replace(tzinfo=UTC)


class ComparableJson(sa.TypeDecorator[Any]):
    """JSON as text, which is equal for equal values. Unlike Postgres's JSON type, it can be indexed."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str | None:
        return None if value is None else json.dumps(value, sort_keys=True, ensure_ascii=False)

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> Any:
        return None if value is None else json.loads(value)


def now() -> datetime:
    return datetime.now(UTC)


jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("number", Serial, primary_key=True),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("name", sa.Text),
    sa.Column("spec", Json, nullable=False),
    sa.Column("problem", sa.Text, nullable=False),
    sa.Column("optimizer", sa.Text, nullable=False),
    sa.Column("dataset", sa.Text),
    sa.Column("owner", sa.Text),  # A sweep's jobs have the sweep's.
    sa.Column("imported_at", UtcTime),
    sa.Column("data_sha256", sa.Text),
    sa.Column("data_fingerprint", sa.Text),
    # A `SplitPin` for each split that names a data set, or null. Many jobs share few values.
    sa.Column("split_data", ComparableJson),
    # Always null. They are here because an older SQLite cannot drop a column.
    *(sa.Column(name, sa.Text) for name in ("holdout_dataset", "holdout_fingerprint")),
    # The versions of the plug-in sources that it is pinned to. The first release pinned none.
    sa.Column("problem_source", sa.Text),
    sa.Column("optimizer_source", sa.Text),
    sa.Column("tags", sa.Text),
    sa.Column("notes", sa.Text),
    sa.Column("activity", sa.Text),
    sa.Column("memory", sa.BigInteger, nullable=False),
    sa.Column("sweep_id", sa.Text),
    sa.Column("trial", sa.Integer),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("code_version", sa.Text, nullable=False),
    sa.Column("reuse_key", sa.Text),
    sa.Column("reused_from", sa.Text),
    # For a reused job, the number under which its source's output is kept. Any other job's is under its own.
    sa.Column("source_run", sa.BigInteger),
    # The sweep's id, or "" for a single job. With the owner, it names the lane of the queue that the job waits in.
    sa.Column("lane", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("attempt", sa.Integer, nullable=False),
    # The attempts since its last checkpoint that were lost by its own fault, and by a machine's (null is 0).
    sa.Column("losses", sa.Integer, nullable=False),
    sa.Column("interruptions", sa.Integer),
    sa.Column("blame", sa.Text),  # for a failure: "job" or "machine"
    sa.Column("node", sa.Text),
    sa.Column("error", sa.Text),
    sa.Column("provenance", Json),
    sa.Column("metric_names", Json),
    sa.Column("row_count", sa.BigInteger, nullable=False),
    sa.Column("update_count", sa.Integer, nullable=False),
    # How many of the run's reports are stored, so that a write repeated after a lost commit adds nothing.
    sa.Column("received", sa.BigInteger, nullable=False),
    # The six measures follow the run as it goes. They are a result only once `outcome` is set.
    sa.Column("outcome", sa.Text),
    sa.Column("stopped_early", sa.Boolean),
    sa.Column("objective", sa.Double),
    sa.Column("gap", sa.Double),
    sa.Column("iterations", sa.BigInteger),
    sa.Column("grad_evals", sa.BigInteger),
    sa.Column("epochs", sa.Double),
    sa.Column("solver_seconds", sa.Double),
    # The fields of the result that have no column of their own, and are not at their defaults.
    sa.Column("details", Json),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("started_at", UtcTime),
    sa.Column("finished_at", UtcTime),
    sa.Index("jobs_id", "id", unique=True),
    sa.Index("jobs_idempotency_key", "idempotency_key", unique=True),
    sa.Index("jobs_queue", "status", "lane", "owner", "number"),
    sa.Index("jobs_sweep", "sweep_id", "status", "outcome", "source_run"),
    sa.Index("jobs_sweep_trial", "sweep_id", "trial"),
    sa.Index("jobs_sweep_order", "sweep_id", "number"),
    sa.Index("jobs_owner", "owner", "number"),
    sa.Index("jobs_reuse_key", "reuse_key"),
    sa.Index("jobs_source_run", "source_run"),
    sa.Index("jobs_data", "data_fingerprint"),
    *(sa.Index(f"jobs_{name}", name) for name in ("problem_source", "optimizer_source", "split_data")),
    sqlite_autoincrement=True,
)

# Rows of metrics as little-endian float64 matrices. `curves.py` explains the levels.
metric_chunks = sa.Table(
    "metric_chunks",
    metadata,
    sa.Column("run", sa.BigInteger, primary_key=True),
    sa.Column("level", sa.Integer, primary_key=True),
    sa.Column("first_row", sa.BigInteger, primary_key=True),
    sa.Column("last_iteration", sa.BigInteger, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
    sa.Index("metric_chunks_iteration", "run", "level", "last_iteration"),
)

hessian_updates = sa.Table(
    "hessian_updates",
    metadata,
    sa.Column("run", sa.BigInteger, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("report", Json, nullable=False),
)

solutions = sa.Table(
    "solutions",
    metadata,
    sa.Column("run", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("x", sa.LargeBinary, nullable=False),
    sa.Column("hessian", sa.LargeBinary),
    sa.Column("weights", sa.LargeBinary),
)

# The last one of each job that has not ended.
checkpoints = sa.Table(
    "checkpoints",
    metadata,
    sa.Column("run", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("iteration", sa.BigInteger, nullable=False),
    # The job's counts and measures as they then were.
    sa.Column("progress", Json, nullable=False),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

logs = sa.Table(
    "logs",
    metadata,
    sa.Column("run", sa.BigInteger, primary_key=True),
    sa.Column("position", sa.BigInteger, primary_key=True),
    sa.Column("text", sa.Text, nullable=False),
)

# A version of a plug-in file or folder. It stays as long as a job is pinned to it.
sources = sa.Table(
    "sources",
    metadata,
    sa.Column("version", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("files", Json, nullable=False),
    sa.Column("offers", Json, nullable=False),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("origin", sa.Text, nullable=False, server_default="offered"),
)

sent_sources = sa.Table(
    "sent_sources",
    metadata,
    sa.Column("owner", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("version", sa.Text, primary_key=True),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("sent_at", UtcTime, nullable=False),
)

tokens = sa.Table(
    "tokens",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("may_send_code", sa.Boolean, nullable=False),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("revoked_at", UtcTime),
)

data_contents = sa.Table("data_contents", metadata, sa.Column("fingerprint", sa.Text, primary_key=True))

# In pieces: long values (see `large_values.py`), and on Postgres, where services share no disk, data sets.
data_parts = sa.Table(
    "data_parts",
    metadata,
    sa.Column("fingerprint", sa.Text, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

data_names = sa.Table(
    "data_names",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("info", Json, nullable=False),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("owner", sa.Text),
)

# The ids, host names and addresses of the nodes that get no new jobs.
drained_nodes = sa.Table("drained_nodes", metadata, sa.Column("name", sa.Text, primary_key=True))

# One row, by which the dispatcher tells the other services what Ray can do.
capacity = sa.Table(
    "capacity",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("snapshot", Json, nullable=False),
)
