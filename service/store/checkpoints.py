"""The last checkpoint of each job that has not ended. Its state is bytes that only a worker reads.

A long state's pieces lie at the numbers of their reports. Those before the checkpoint's own report are its state, and
any after it are the start of the next one. So a checkpoint stays whole until another has wholly arrived.
"""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.store import curves, large_values
from hessbench.service.store.large_values import LargeValue
from hessbench.service.store.tables import checkpoints, data_parts, hessian_updates, jobs, logs, solutions
from hessbench.solver.running.summary import Measures
from hessbench.workers.messages import Checkpoint

_PROGRESS = jobs.c[("row_count", "update_count", "received", *Measures.model_fields)]


def save(tx: Connection, run: int, checkpoint: Checkpoint) -> None:
    """Call it when the job's row has all the reports up to this one, and none after."""
    if former := _progress(tx, run):
        large_values.delete_pieces(tx, checkpoints, [run], data_parts.c.position < former["received"])
        tx.execute(checkpoints.delete().where(checkpoints.c.run == run))
    progress = tx.execute(sa.select(*_PROGRESS).where(jobs.c.number == run)).one()._asdict()
    row = {"run": run, "iteration": checkpoint.iteration, "progress": progress, "state": checkpoint.state}
    tx.execute(checkpoints.insert(), row)


def last(tx: Connection, run: int) -> Checkpoint | None:
    """A state that lies in pieces is left out, and read through `state_of`."""
    row = tx.execute(sa.select(checkpoints.c.iteration, checkpoints.c.progress).where(checkpoints.c.run == run)).first()
    if row is None or (state := state_of(tx, run)) is None:
        return None
    whole, pieces = (b"".join(state.pieces(tx)), 0) if state.in_row else (b"", len(state.positions))
    return Checkpoint(row.iteration, row.progress["row_count"], whole, pieces)


def state_of(tx: Connection, run: int) -> LargeValue | None:
    progress = _progress(tx, run)
    return large_values.find(tx, checkpoints.c.state, run, progress["received"]) if progress else None


def go_back(tx: Connection, run: int) -> dict[str, Any] | None:
    """Delete the output since the checkpoint, if there is one. Returns the job's columns as they then were."""
    if progress := _progress(tx, run):
        curves.truncate(tx, run, progress["row_count"])
        for table, kept in ((hessian_updates, "update_count"), (logs, "received")):
            tx.execute(table.delete().where(table.c.run == run, table.c.position >= progress[kept]))
        for table in (checkpoints, solutions):
            large_values.delete_pieces(tx, table, [run], data_parts.c.position >= progress["received"])
    return progress


def drop(tx: Connection, run: int) -> None:
    large_values.delete(tx, checkpoints, [run])


def _progress(tx: Connection, run: int) -> dict[str, Any] | None:
    progress: dict[str, Any] | None = tx.scalar(sa.select(checkpoints.c.progress).where(checkpoints.c.run == run))
    return progress
