"""Room for the fields of a result that have no column, and caveats for the results that are already stored."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("details", sa.JSON))
    names = ("outcome", "optimizer", "spec", "update_count", "code_version")
    jobs = sa.table("jobs", sa.column("details", sa.JSON), *map(sa.column, names))
    has_hessian = (jobs.c.optimizer == "auto-bay") | (
        jobs.c.optimizer.like("%-bay") & sa.cast(jobs.c.spec, sa.Text).like('%"update_every_epochs"%')
    )
    no_update = has_hessian & (jobs.c.update_count == 0)
    used_a_plugin = jobs.c.code_version.like("%+%.%")  # Each adds its hash to the solver's.
    for chosen, caveats in (
        (no_update & ~used_a_plugin, ["no-hessian-update"]),
        (used_a_plugin & ~no_update, ["python-loop"]),
        (no_update & used_a_plugin, ["no-hessian-update", "python-loop"]),
    ):
        op.execute(jobs.update().where(jobs.c.outcome.is_not(None), chosen).values(details={"caveats": caveats}))
