"""What a run leaves besides its curve: Hessian updates, what it printed, and the solution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy import Connection

from hessbench.service.store import large_values
from hessbench.service.store.tables import checkpoints, hessian_updates, logs, metric_chunks, solutions

Floats = NDArray[np.float64]


def run_number(job_row: Any) -> int:
    """The key of a job's output."""
    return int(job_row.source_run or job_row.number)


def pack(values: Floats) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


def unpack(data: bytes) -> Floats:
    return np.frombuffer(data, dtype="<f8")


def add_updates(tx: Connection, run: int, stored: int, reports: Sequence[dict[str, Any]]) -> None:
    if reports:
        rows = [{"run": run, "position": stored + k, "report": report} for k, report in enumerate(reports)]
        tx.execute(hessian_updates.insert(), rows)


def updates(tx: Connection, job_row: Any, start: int, limit: int) -> list[dict[str, Any]]:
    table = hessian_updates.c
    query = sa.select(table.report).where(table.run == run_number(job_row), table.position >= start)
    return list(tx.scalars(query.order_by(table.position).limit(limit))) if start < job_row.update_count else []


def add_printed(tx: Connection, run: int, position: int, text: str) -> None:
    tx.execute(logs.insert(), {"run": run, "position": position, "text": text})


def printed(tx: Connection, job_row: Any) -> str:
    return "".join(
        tx.scalars(sa.select(logs.c.text).where(logs.c.run == run_number(job_row)).order_by(logs.c.position))
    )


def add_solution(tx: Connection, run: int, x: Floats, hessian: Floats | None, weights: bytes | None) -> None:
    row = {"x": pack(x), "hessian": None if hessian is None else pack(hessian), "weights": weights}
    large_values.add_solution(tx, run, row)


def abandon(tx: Connection, runs: Sequence[int]) -> None:
    """For runs that end without a result: drop their checkpoints, and what has arrived of their solutions."""
    for table in (checkpoints, solutions):
        large_values.delete(tx, table, runs)


def delete(tx: Connection, runs: Sequence[int]) -> None:
    abandon(tx, runs)
    for table in (metric_chunks, hessian_updates, logs):
        tx.execute(table.delete().where(table.c.run.in_(runs)))
