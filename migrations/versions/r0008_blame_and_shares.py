"""Whose fault a failure is, the queue by owner, and drained nodes."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("blame", sa.Text))
    op.add_column("jobs", sa.Column("interruptions", sa.Integer))
    # Earlier releases left only the words of the error to tell by.
    op.execute(
        """
        UPDATE jobs SET blame = CASE
            WHEN error LIKE 'Refused: %' OR error LIKE 'The job could not be run: %' THEN 'machine'
            WHEN error LIKE 'Given up after %' AND error NOT LIKE '%its worker process died'
                AND error NOT LIKE '%its node ran out of memory%' THEN 'machine'
            ELSE 'job' END
        WHERE status = 'failed'
        """
    )
    op.drop_index("jobs_queue", "jobs")
    op.create_index("jobs_queue", "jobs", ["status", "lane", "owner", "number"])
    op.create_table("drained_nodes", sa.Column("name", sa.Text, primary_key=True))
