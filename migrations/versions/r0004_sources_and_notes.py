"""Plug-ins' sources, what jobs print, holdout data, and tags and notes."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in ("problem_source", "optimizer_source", "holdout_dataset", "holdout_fingerprint", "activity"):
        op.add_column("jobs", sa.Column(name, sa.Text))
    for table in ("jobs", "sweeps"):
        for name in ("tags", "notes"):
            op.add_column(table, sa.Column(name, sa.Text))
    for name in ("problem_source", "optimizer_source", "holdout_fingerprint"):
        op.create_index(f"jobs_{name}", "jobs", [name])
    op.create_table(
        "sources",
        sa.Column("version", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("files", sa.JSON, nullable=False),
        sa.Column("offers", sa.JSON, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "logs",
        sa.Column("run", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.BigInteger, primary_key=True),
        sa.Column("text", sa.Text, nullable=False),
    )
