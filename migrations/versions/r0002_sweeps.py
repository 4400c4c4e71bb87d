"""Sweeps, their trials and their runs."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "sweeps",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "status")),
        *(sa.Column(name, sa.Text) for name in ("name", "idempotency_key", "error")),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("finished_at", sa.DateTime),
        sa.Column("plan", sa.JSON, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("sweeps_id", "sweeps", ["id"], unique=True)
    op.create_index("sweeps_idempotency_key", "sweeps", ["idempotency_key"], unique=True)
    op.create_index("sweeps_status", "sweeps", ["status"])
    op.create_table(
        "sweep_pairings",
        *_key("pairing"),
        sa.Column("steps", sa.Integer, nullable=False),
        sa.Column("done", sa.Boolean, nullable=False),
    )
    op.create_table(
        "sweep_trials", *_key("trial"), sa.Column("settings", sa.JSON, nullable=False), sa.Column("error", sa.Text)
    )
    op.create_table(
        "sweep_runs",
        *_key("pairing", "stage", "trial"),
        sa.Column("seed", sa.BigInteger, primary_key=True),
        sa.Column("job_id", sa.Text, nullable=False),
        sa.Column("measured", sa.Boolean, nullable=False),
        sa.Column("grad_evals_to_target", sa.Double),
        sa.Column("seconds_to_target", sa.Double),
    )
    op.create_index("sweep_runs_job", "sweep_runs", ["job_id"], unique=True)


def _key(*numbers: str) -> list[sa.Column[str] | sa.Column[int]]:
    return [
        sa.Column("sweep_id", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Integer, primary_key=True) for name in numbers),
    ]
