"""Values that may be too large for one row or one statement: the parts of a solution, and a checkpoint's state.

SQLite takes no row over 1e9 bytes, and Postgres no statement over 1 GiB. Postgres also answers in hexadecimal, so it
cannot return a value over 512 MiB that it has stored. Therefore no statement here carries more than one piece.

A solution's part that is longer than a piece leaves its column empty, and goes into `data_parts` under a key such as
`solutions/7/x`. A checkpoint stays in its row, which the limit on its size allows. So do the solutions that release
0.2.0 stored, and both are read in slices.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.store.tables import data_parts, solutions

PIECE_BYTES = 32 << 20
SOLUTION_PARTS = ("x", "hessian", "weights")

Pieces = Iterable[bytes]


@dataclass(frozen=True)
class LargeValue:
    """A value of the row of `run`. It holds no connection, so each piece may be read in another transaction."""

    column: sa.Column[bytes]
    run: int
    size: int
    in_row: bool
    count: int  # of its pieces

    def piece(self, tx: Connection, position: int) -> bytes | None:
        """None if the value has been deleted since it was found."""
        table, start = self.column.table, position * PIECE_BYTES
        own = table.c.run == self.run
        if not self.in_row:
            key = data_parts.c.fingerprint == _key(self.column, self.run)
            return _bytes(tx, data_parts.c.data, key, data_parts.c.position == position)
        if self.count == 1:
            return _bytes(tx, self.column, own)
        if tx.dialect.name == "postgresql":
            return _bytes(tx, sa.func.substr(self.column, start + 1, PIECE_BYTES), own)
        # SQLite's `substr` would load the whole value for each slice.
        if (rowid := _rowid(tx, self.column, self.run)) is None:
            return None
        with _driver(tx).blobopen(table.name, self.column.name, rowid, readonly=True) as blob:
            blob.seek(start)
            return bytes(blob.read(PIECE_BYTES))

    def pieces(self, tx: Connection) -> Iterator[bytes]:
        """In the transaction that found the value."""
        return (self.piece(tx, position) or b"" for position in range(self.count))


def find(tx: Connection, column: sa.Column[bytes], run: int) -> LargeValue | None:
    """None if there is no such row, or the value is null. Neither database reads a value to tell its length."""
    size = tx.scalar(sa.select(sa.func.length(column)).where(column.table.c.run == run))
    if size is None:
        return None
    if size:
        return LargeValue(column, run, size, True, -(-size // PIECE_BYTES))
    lengths = sa.select(sa.func.length(data_parts.c.data)).where(data_parts.c.fingerprint == _key(column, run))
    sizes = tx.scalars(lengths).all()
    return LargeValue(column, run, sum(sizes), False, len(sizes))


def read(tx: Connection, column: sa.Column[bytes], run: int) -> bytes:
    """The whole value, for a reader that needs all of it at once."""
    value = find(tx, column, run)
    return b"".join(value.pieces(tx)) if value else b""


def solution_parts(tx: Connection, run: int) -> dict[str, LargeValue]:
    """By column, those that are not null. There are none if the run has no solution."""
    return {name: value for name in SOLUTION_PARTS if (value := find(tx, solutions.c[name], run))}


def add_solution(tx: Connection, run: int, parts: Mapping[str, bytes | Pieces | None]) -> None:
    """`parts` are by column, each whole or in pieces of any length."""
    row: dict[str, Any] = {"run": run} | dict.fromkeys(SOLUTION_PARTS)
    for name, content in parts.items():
        if content is not None:
            pieces = regrouped([content] if isinstance(content, bytes) else content, PIECE_BYTES)
            row[name] = _keep(tx, _key(solutions.c[name], run), pieces)
    tx.execute(solutions.insert(), row)


def _keep(tx: Connection, key: str, pieces: Iterator[bytes]) -> bytes:
    """Returns what the value's own column is to hold."""
    first, second = next(pieces, b""), next(pieces, None)
    if second is None:
        return first
    for position, piece in enumerate(chain([first, second], pieces)):
        tx.execute(data_parts.insert(), {"fingerprint": key, "position": position, "data": piece})
    return b""


def delete_pieces(tx: Connection, runs: Sequence[int]) -> None:
    """What these runs' solutions have outside their rows."""
    keys = [_key(solutions.c[name], run) for run in runs for name in SOLUTION_PARTS]
    tx.execute(data_parts.delete().where(data_parts.c.fingerprint.in_(keys)))


def insert_in_sqlite(tx: Connection, row: Mapping[str, Any], value: LargeValue, pieces: Pieces) -> None:
    """A row whose last column is filled piece by piece, with a copy of `value`."""
    column = value.column
    tx.execute(column.table.insert().values({**row, column.name: sa.func.zeroblob(value.size)}))
    with _driver(tx).blobopen(column.table.name, column.name, _rowid(tx, column, value.run)) as blob:
        for piece in pieces:
            blob.write(piece)


def regrouped(pieces: Pieces, size: int) -> Iterator[bytes]:
    """The same bytes in pieces of `size`, of which only the last may be shorter."""
    held = bytearray()
    for piece in pieces:
        rest = memoryview(piece)
        while len(held) + len(rest) >= size:
            wanted = size - len(held)
            yield b"".join([held, rest[:wanted]])
            held, rest = bytearray(), rest[wanted:]
        held += rest
    if held:
        yield bytes(held)


def _bytes(tx: Connection, value: sa.ColumnElement[bytes], *conditions: sa.ColumnElement[bool]) -> bytes | None:
    return tx.scalar(sa.select(value).where(*conditions))


def _key(column: sa.Column[bytes], run: int) -> str:
    """A data set's fingerprint has no slash."""
    return f"{column.table.name}/{run}/{column.name}"


def _rowid(tx: Connection, column: sa.Column[bytes], run: int) -> int | None:
    return tx.scalar(sa.select(sa.column("rowid", sa.Integer)).where(column.table.c.run == run))


def _driver(tx: Connection) -> Any:
    return tx.connection.driver_connection
