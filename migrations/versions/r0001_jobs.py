"""Jobs, their output, and data sets."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    _jobs()
    _output()
    _data()
    op.create_table(
        "capacity",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("snapshot", sa.JSON, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Floats hardly compress, and trying is slow.
        for table in ("metric_chunks", "data_parts"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN data SET STORAGE EXTERNAL")


def _jobs() -> None:
    op.create_table(
        "jobs",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "problem", "optimizer", "code_version")),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("lane", "status")),
        *(sa.Column(name, sa.Text) for name in ("name", "dataset", "data_sha256", "data_fingerprint", "sweep_id")),
        *(sa.Column(name, sa.Text) for name in ("idempotency_key", "reuse_key", "reused_from", "node", "outcome")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("attempt", "losses", "update_count")),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("memory", "row_count", "received")),
        *(sa.Column(name, sa.BigInteger) for name in ("source_run", "iterations", "grad_evals")),
        *(sa.Column(name, sa.Double) for name in ("objective", "gap", "epochs", "solver_seconds")),
        sa.Column("trial", sa.Integer),
        sa.Column("stopped_early", sa.Boolean),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("started_at", sa.DateTime),
        sa.Column("finished_at", sa.DateTime),
        sa.Column("spec", sa.JSON, nullable=False),
        sa.Column("provenance", sa.JSON),
        sa.Column("metric_names", sa.JSON),
        sa.Column("error", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_index("jobs_id", "jobs", ["id"], unique=True)
    op.create_index("jobs_idempotency_key", "jobs", ["idempotency_key"], unique=True)
    op.create_index("jobs_queue", "jobs", ["status", "lane", "number"])
    op.create_index("jobs_sweep", "jobs", ["sweep_id", "status", "outcome", "source_run"])
    op.create_index("jobs_sweep_trial", "jobs", ["sweep_id", "trial"])
    op.create_index("jobs_sweep_order", "jobs", ["sweep_id", "number"])
    op.create_index("jobs_reuse_key", "jobs", ["reuse_key"])
    op.create_index("jobs_source_run", "jobs", ["source_run"])
    op.create_index("jobs_data", "jobs", ["data_fingerprint"])


def _output() -> None:
    op.create_table(
        "metric_chunks",
        sa.Column("run", sa.BigInteger, primary_key=True),
        sa.Column("level", sa.Integer, primary_key=True),
        sa.Column("first_row", sa.BigInteger, primary_key=True),
        sa.Column("last_iteration", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("metric_chunks_iteration", "metric_chunks", ["run", "level", "last_iteration"])
    op.create_table(
        "hessian_updates",
        sa.Column("run", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("report", sa.JSON, nullable=False),
    )
    op.create_table(
        "solutions",
        sa.Column("run", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("x", sa.LargeBinary, nullable=False),
        sa.Column("hessian", sa.LargeBinary),
    )


def _data() -> None:
    op.create_table("data_contents", sa.Column("fingerprint", sa.Text, primary_key=True))
    op.create_table(
        "data_parts",
        sa.Column("fingerprint", sa.Text, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "data_names",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("info", sa.JSON, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
    )
