"""The last checkpoint of each job that has not ended. Its state is bytes that only a worker reads."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.store import curves, large_values
from hessbench.service.store.tables import checkpoints, hessian_updates, jobs, logs
from hessbench.solver.running.summary import Measures
from hessbench.workers.messages import Checkpoint

_PROGRESS = jobs.c[("row_count", "update_count", "received", *Measures.model_fields)]


def save(tx: Connection, run: int, checkpoint: Checkpoint) -> None:
    """Call it when the job's row has all the reports up to this one, and none after."""
    progress = tx.execute(sa.select(*_PROGRESS).where(jobs.c.number == run)).one()._asdict()
    drop(tx, run)
    row = {"run": run, "iteration": checkpoint.iteration, "progress": progress, "state": checkpoint.state}
    tx.execute(checkpoints.insert(), row)


def last(tx: Connection, run: int) -> Checkpoint | None:
    row = tx.execute(sa.select(checkpoints.c.iteration, checkpoints.c.progress).where(checkpoints.c.run == run)).first()
    return row and Checkpoint(row.iteration, row.progress["row_count"], large_values.read(tx, checkpoints.c.state, run))


def go_back(tx: Connection, run: int) -> dict[str, Any] | None:
    """Delete the output since the checkpoint, if there is one. Returns the job's columns as they then were."""
    progress: dict[str, Any] | None = tx.scalar(sa.select(checkpoints.c.progress).where(checkpoints.c.run == run))
    if progress:
        curves.truncate(tx, run, progress["row_count"])
        for table, kept in ((hessian_updates, "update_count"), (logs, "received")):
            tx.execute(table.delete().where(table.c.run == run, table.c.position >= progress[kept]))
    return progress


def drop(tx: Connection, run: int) -> None:
    tx.execute(checkpoints.delete().where(checkpoints.c.run == run))


def drop_all(tx: Connection, chosen: sa.ColumnElement[bool]) -> None:
    """Those of the chosen jobs."""
    tx.execute(checkpoints.delete().where(checkpoints.c.run.in_(sa.select(jobs.c.number).where(chosen))))
