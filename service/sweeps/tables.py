"""The sweeps' tables. Results are not copied here: statistics read them from `jobs`, so a retry shows at once."""

import sqlalchemy as sa

from hessbench.service.store.tables import Json, Serial, UtcTime, metadata

sweeps = sa.Table(
    "sweeps",
    metadata,
    sa.Column("number", Serial, primary_key=True),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("name", sa.Text),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("error", sa.Text),
    sa.Column("created_at", UtcTime, nullable=False),
    sa.Column("finished_at", UtcTime),
    sa.Column("plan", Json, nullable=False),
    sa.Column("tags", sa.Text),
    sa.Column("notes", sa.Text),
    sa.Column("owner", sa.Text),
    sa.Column("imported_at", UtcTime),
    sa.Index("sweeps_owner", "owner", "number"),
    sa.Index("sweeps_id", "id", unique=True),
    sa.Index("sweeps_idempotency_key", "idempotency_key", unique=True),
    sa.Index("sweeps_status", "status"),
    sqlite_autoincrement=True,
)

# How far each optimizer's search on each problem has come.
sweep_pairings = sa.Table(
    "sweep_pairings",
    metadata,
    sa.Column("sweep_id", sa.Text, primary_key=True),
    sa.Column("pairing", sa.Integer, primary_key=True),
    # How many steps it has taken. A step is stored only if this is still what it was decided on.
    sa.Column("steps", sa.Integer, nullable=False),
    sa.Column("done", sa.Boolean, nullable=False),
)

sweep_trials = sa.Table(
    "sweep_trials",
    metadata,
    sa.Column("sweep_id", sa.Text, primary_key=True),
    sa.Column("trial", sa.Integer, primary_key=True),
    sa.Column("settings", Json, nullable=False),
    sa.Column("error", sa.Text),
)

sweep_runs = sa.Table(
    "sweep_runs",
    metadata,
    sa.Column("sweep_id", sa.Text, primary_key=True),
    sa.Column("pairing", sa.Integer, primary_key=True),
    sa.Column("stage", sa.Integer, primary_key=True),
    sa.Column("trial", sa.Integer, primary_key=True),
    sa.Column("seed", sa.BigInteger, primary_key=True),
    sa.Column("job_id", sa.Text, nullable=False),
    # Once a job has succeeded, its cost to the sweep's target is read from its curve and kept.
    sa.Column("measured", sa.Boolean, nullable=False),
    sa.Column("grad_evals_to_target", sa.Double),
    sa.Column("seconds_to_target", sa.Double),
    sa.Index("sweep_runs_job", "job_id", unique=True),
)
