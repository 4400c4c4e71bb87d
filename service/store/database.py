"""Connections and transactions, on SQLite and on Postgres.

Writers take turns on both, so a write transaction may read, decide and write without a race.
Readers never wait, and each sees one snapshot.
"""

import fcntl
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TextIO, TypeVar

import sqlalchemy as sa
from pydantic_core import from_json
from sqlalchemy import Connection

from hessbench.migrations import UnknownRevision, is_current, upgrade
from hessbench.service.errors import StartError

T = TypeVar("T")

# What a store that is down, full or overloaded raises. The same call may succeed later.
UNAVAILABLE = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.InternalError, sa.exc.TimeoutError)

_TAKE_TURN = sa.text("SELECT pg_advisory_xact_lock(hashtext('hessbench.write'), hashtext(current_schema()))")
_TAKE_LEAD = sa.text("SELECT pg_try_advisory_lock(hashtext('hessbench.lead'), hashtext(current_schema()))")
_ENGINE = {"pool_size": 12, "max_overflow": 12, "hide_parameters": True, "json_deserializer": from_json}


def batched(items: Sequence[T], size: int = 2000) -> Iterator[Sequence[T]]:
    """Slices that stay under either database's limit on parameters."""
    return (items[start : start + size] for start in range(0, len(items), size))


def cause_of(error: Exception) -> str:
    """The driver's first line, without the statement."""
    return str(getattr(error, "orig", None) or error).strip().partition("\n")[0]


class Store:
    def __init__(self, url: str, exclusive: bool = True) -> None:
        """Open and migrate the store, or raise `StartError`. Unless `exclusive`, a service may have it open too."""
        address = parse_url(url)
        self.shared = address.get_backend_name() == "postgresql"
        self.label = address.set(query={}).render_as_string(hide_password=True)
        self.file = None if self.shared else Path(str(address.database)).resolve()
        self._claim: TextIO | None = None
        # SQLite's own lock is polled, with sleeps that grow. This one hands over at once.
        self._turn: AbstractContextManager[Any] = nullcontext() if self.shared else threading.Lock()
        self.engine = postgres_engine(address) if self.shared else _sqlite_engine(address)
        try:
            if exclusive or not self._is_current():
                self._claim = _claim_file(self.file) if self.file else None
                self._migrate()
            if not exclusive and self._claim:
                self._claim.close()
        except UnknownRevision as error:
            self.close()
            raise StartError(str(error)) from None
        except sa.exc.DBAPIError as error:
            self.close()
            raise StartError(f"Cannot open the store at {self.label}: {cause_of(error)}") from None

    def _is_current(self) -> bool:
        if self.file and not self.file.exists():
            return False
        with self.read() as tx:
            return is_current(tx)

    def _migrate(self) -> None:
        with self.write() as tx:
            upgrade(tx)
        if not self.shared:
            with self.engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            if self.shared:
                connection.execution_options(isolation_level="REPEATABLE READ")
            with connection.begin():
                if not self.shared:
                    connection.exec_driver_sql("BEGIN")
                yield connection

    @contextmanager
    def write(self, first: Callable[[Connection], None] | None = None) -> Iterator[Connection]:
        """A transaction that commits at the end of the block. Keep it short, and never nest it: other writers wait.

        On Postgres, `first` does slow work in the same transaction before they begin to.
        """
        with self._turn, self.engine.connect() as connection, connection.begin():
            if first and self.shared:
                first(connection)
            self._take_turn(connection)
            yield connection

    def _take_turn(self, tx: Connection) -> None:
        if self.shared:
            tx.execute(_TAKE_TURN)
        else:
            tx.exec_driver_sql("BEGIN IMMEDIATE")

    def lead(self) -> "Lead | None":
        """The right to dispatch, unless another service has it."""
        connection = self.engine.connect()
        try:
            if not self.shared:
                # A power cut may now undo the last moments of a run, which is then run again. Submissions stay safe.
                connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
            elif connection.scalar(_TAKE_LEAD):
                # Statistics lag behind a queue that has just grown, and would have it sorted at every claim.
                connection.exec_driver_sql("SET enable_sort = off; SET enable_seqscan = off")
            else:
                connection.close()
                return None
            connection.commit()
        except BaseException:
            connection.invalidate()
            raise
        return Lead(self, connection)

    def close(self) -> None:
        self.engine.dispose()
        if self._claim:
            self._claim.close()


class Lead:
    """The dispatcher's connection. On Postgres it holds the lock, so a dispatcher that lost it cannot write."""

    def __init__(self, store: Store, connection: Connection) -> None:
        self._store = store
        self._connection = connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        if self._connection.invalidated:
            # SQLAlchemy would reconnect in silence, without the lock.
            raise sa.exc.InterfaceError(None, None, ConnectionError("the dispatcher's connection was lost"))
        with self._store._turn, self._connection.begin():
            self._store._take_turn(self._connection)
            yield self._connection

    def release(self) -> None:
        self._connection.invalidate()
        self._connection.close()


def parse_url(url: str) -> sa.URL:
    advice = "Give --database as sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME."
    try:
        address = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        raise StartError(f"The database URL cannot be read. {advice}") from None
    if address.get_backend_name() in ("postgres", "postgresql"):
        if "@" in (address.host or ""):
            raise StartError("The database's password holds an @. Write it as %40.")
        return address.set(drivername="postgresql+psycopg")
    if address.get_backend_name() == "sqlite" and address.database not in (None, "", ":memory:"):
        return address.set(drivername="sqlite")
    raise StartError(f"The store must be a SQLite file or a Postgres database. {advice}")


def _claim_file(database: Path) -> TextIO:
    """Lock the store for this process. The kernel frees the lock however the process ends."""
    try:
        database.parent.mkdir(parents=True, exist_ok=True)
        file = Path(f"{database}.lock").open("a")  # noqa: SIM115
    except OSError as error:
        raise StartError(f"Cannot open the store at {database}: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise StartError(
            f"Another hessbench service is already using {database}. A SQLite store serves one at a time: "
            "stop the other, choose another --home, or give both a Postgres --database."
        ) from None
    return file


def _sqlite_engine(address: sa.URL) -> sa.Engine:
    # The driver would begin transactions late, and not at all for reads and DDL: `Store` begins them itself.
    engine = sa.create_engine(address, connect_args={"isolation_level": None, "timeout": 30}, **_ENGINE)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA journal_size_limit = 67108864")
        # Some builds overwrite all that is deleted, which would write each checkpoint twice while other writers wait.
        connection.execute("PRAGMA secure_delete = FAST")

    @sa.event.listens_for(engine, "handle_error")
    def tell_apart(failure: Any) -> Exception | None:
        """The driver has one class for a busy or full database and for a statement that can never work."""
        if getattr(failure.original_exception, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR:
            return sa.exc.ProgrammingError(failure.statement, None, failure.original_exception)
        return None

    return engine


def postgres_engine(address: sa.URL) -> sa.Engine:
    # Both ends notice a vanished peer in about 20 s, so that a cut-off dispatcher's locks pass to a standby.
    client = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 3, "tcp_user_timeout": 20_000}
    server = {"tcp_keepalives_idle": 10, "tcp_keepalives_interval": 3, "tcp_user_timeout": 20_000, "jit": "off"}
    unset = {key: value for key, value in client.items() if key not in address.query}
    engine = sa.create_engine(address, connect_args=unset | {"client_encoding": "utf8"}, pool_pre_ping=True, **_ENGINE)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("; ".join(f"SET {key} = {value}" for key, value in server.items()))
        connection.commit()

    return engine
