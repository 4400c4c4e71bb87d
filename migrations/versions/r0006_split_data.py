"""One column for the data sets of all of a job's named splits, in place of the holdout's two."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("split_data", sa.Text))
    jobs = sa.table("jobs", *map(sa.column, ("split_data", "holdout_dataset", "holdout_fingerprint")))
    pins = sa.select(jobs.c.holdout_dataset, jobs.c.holdout_fingerprint).where(jobs.c.holdout_fingerprint.is_not(None))
    for name, fingerprint in op.get_bind().execute(pins.distinct()).all():
        pin = {"fingerprint": fingerprint, "name": name, "sha256": None}
        split_data = json.dumps({"holdout": pin}, ensure_ascii=False)
        op.execute(
            jobs.update()
            .where(jobs.c.holdout_dataset == name, jobs.c.holdout_fingerprint == fingerprint)
            .values(split_data=split_data, holdout_dataset=None, holdout_fingerprint=None)
        )
    # The two columns stay, empty: SQLite can drop a column only from 3.35 on.
    op.drop_index("jobs_holdout_fingerprint", "jobs")
    op.create_index("jobs_split_data", "jobs", ["split_data"])
