"""Named tokens, owners, code that people send, and imported sweeps."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for table in ("jobs", "sweeps", "data_names"):
        op.add_column(table, sa.Column("owner", sa.Text))
        op.execute(f"UPDATE {table} SET owner = 'admin'")  # Until now, there was only that one person.
    for table in ("jobs", "sweeps"):
        op.add_column(table, sa.Column("imported_at", sa.DateTime))
        op.create_index(f"{table}_owner", table, ["owner", "number"])
    op.add_column("sources", sa.Column("origin", sa.Text, nullable=False, server_default="offered"))
    op.create_table(
        "sent_sources",
        sa.Column("owner", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("version", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("sent_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "tokens",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("may_send_code", sa.Boolean, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("revoked_at", sa.DateTime),
    )
