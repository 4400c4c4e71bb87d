"""Values that may be too large for one row or one statement: the parts of a solution, and a checkpoint's state.

SQLite takes no row over 1e9 bytes, and Postgres no statement over 1 GiB. Postgres also answers in hexadecimal, so it
cannot return a value over 512 MiB that it has stored. Therefore no statement here carries more than one piece.

A long value leaves its column empty, and goes into `data_parts` under a key such as `solutions/7/x`. A worker's pieces
are stored as they come, each at its report's number, and mean nothing until the row follows. Release 0.2.0 kept values
of any length in their rows, and those are read in slices.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.store.tables import checkpoints, data_parts, solutions
from hessbench.workers.messages import Piece
from hessbench.workers.pieces import Pieces, whole_or_pieces

PIECE_BYTES = 32 << 20
SOLUTION_PARTS = ("x", "hessian", "weights")

_COLUMNS = {"state": checkpoints.c.state} | {name: solutions.c[name] for name in SOLUTION_PARTS}


@dataclass(frozen=True)
class LargeValue:
    """A value of the row of `run`. It holds no connection, so each piece may be read in another transaction."""

    column: sa.Column[bytes]
    run: int
    size: int
    in_row: bool
    positions: Sequence[int]  # of its pieces

    def piece(self, tx: Connection, position: int) -> bytes | None:
        """None if the value has been deleted since it was found."""
        table, start = self.column.table, position * PIECE_BYTES
        own = table.c.run == self.run
        if not self.in_row:
            return _bytes(tx, data_parts.c.data, pieces_of(self.column, self.run), data_parts.c.position == position)
        if len(self.positions) == 1:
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
        return (self.piece(tx, position) or b"" for position in self.positions)


def find(tx: Connection, column: sa.Column[bytes], run: int, before: int | None = None) -> LargeValue | None:
    """None if there is no such row, or the value is null. Pieces from the position `before` on are another value's."""
    # Neither database reads a value to tell its length.
    size = tx.scalar(sa.select(sa.func.length(column)).where(column.table.c.run == run))
    if size is None:
        return None
    if size:
        return LargeValue(column, run, size, True, range(-(-size // PIECE_BYTES)))
    lengths = sa.select(data_parts.c.position, sa.func.length(data_parts.c.data)).where(pieces_of(column, run))
    sizes = {position: length for position, length in tx.execute(lengths) if before is None or position < before}
    return LargeValue(column, run, sum(sizes.values()), False, sorted(sizes))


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
            row[name], pieces = whole_or_pieces([content] if isinstance(content, bytes) else content, PIECE_BYTES)
            for position, piece in enumerate(pieces):
                _insert(tx, solutions.c[name], run, position, piece)
    tx.execute(solutions.insert(), row)


def add_piece(tx: Connection, run: int, position: int, piece: Piece) -> None:
    _insert(tx, _COLUMNS[piece.of], run, position, piece.data)


def _insert(tx: Connection, column: sa.Column[bytes], run: int, position: int, data: bytes) -> None:
    tx.execute(data_parts.insert(), {"fingerprint": _key(column, run), "position": position, "data": data})


def pieces_of(column: sa.Column[bytes], run: int) -> sa.ColumnElement[bool]:
    return data_parts.c.fingerprint == _key(column, run)


def delete(tx: Connection, table: sa.Table, runs: Sequence[int]) -> None:
    """These runs' rows of that table, with their pieces."""
    delete_pieces(tx, table, runs)
    tx.execute(table.delete().where(table.c.run.in_(runs)))


def delete_pieces(tx: Connection, table: sa.Table, runs: Sequence[int], *conditions: sa.ColumnElement[bool]) -> None:
    """What these runs have, or were about to have, outside their rows of that table."""
    keys = [_key(column, run) for run in runs for column in _COLUMNS.values() if column.table is table]
    tx.execute(data_parts.delete().where(data_parts.c.fingerprint.in_(keys), *conditions))


def insert_in_sqlite(tx: Connection, row: Mapping[str, Any], value: LargeValue, pieces: Pieces) -> None:
    """A row whose last column is filled piece by piece, with a copy of `value`."""
    column = value.column
    tx.execute(column.table.insert().values({**row, column.name: sa.func.zeroblob(value.size)}))
    with _driver(tx).blobopen(column.table.name, column.name, _rowid(tx, column, value.run)) as blob:
        for piece in pieces:
            blob.write(piece)


def _bytes(tx: Connection, value: sa.ColumnElement[bytes], *conditions: sa.ColumnElement[bool]) -> bytes | None:
    return tx.scalar(sa.select(value).where(*conditions))


def _key(column: sa.Column[bytes], run: int) -> str:
    """A data set's fingerprint has no slash."""
    return f"{column.table.name}/{run}/{column.name}"


def _rowid(tx: Connection, column: sa.Column[bytes], run: int) -> int | None:
    return tx.scalar(sa.select(sa.column("rowid", sa.Integer)).where(column.table.c.run == run))


def _driver(tx: Connection) -> Any:
    return tx.connection.driver_connection
