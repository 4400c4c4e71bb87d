"""Data sets' names and contents. A content stays as long as a name or a job refers to it."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.data.builtin import RESERVED_NAMES
from hessbench.data.info import DatasetInfo
from hessbench.service.errors import Conflict, NotFound
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.people import Person
from hessbench.service.store.tables import data_contents, data_names, data_parts, jobs, now

_PART_BYTES = 4 << 20


def _entry(row: Any) -> DatasetEntry:
    builtin = row.info["reading"]["format"] == "built-in"
    owner = None if builtin else row.owner
    return DatasetEntry(**row.info, name=row.name, builtin=builtin, created_at=row.created_at, owner=owner)


def find(tx: Connection, name: str) -> DatasetEntry | None:
    row = tx.execute(sa.select(data_names).where(data_names.c.name == name)).first()
    return None if row is None else _entry(row)


def get(tx: Connection, name: str) -> DatasetEntry:
    if entry := find(tx, name):
        return entry
    raise NotFound(f"There is no data set {name!r}.")


def page(tx: Connection, after: str | None, limit: int, owner: str | None = None) -> list[DatasetEntry]:
    query = sa.select(data_names).order_by(data_names.c.name).limit(limit)
    if owner:
        query = query.where(data_names.c.owner == owner, data_names.c.name.not_in(RESERVED_NAMES))
    return [_entry(row) for row in tx.execute(query.where(data_names.c.name > after) if after else query)]


def check_may_change(tx: Connection, name: str, person: Person) -> None:
    """A name that is free is anyone's to take. The built-in ones are refused where they are written."""
    if "\0" not in name and (entry := find(tx, name)) and not entry.builtin:
        person.check_owns(entry.owner, f"The data set {name!r}")


def names(tx: Connection) -> list[str]:
    return list(tx.scalars(sa.select(data_names.c.name).order_by(data_names.c.name)))


def has_content(tx: Connection, fingerprint: str) -> bool:
    return bool(tx.scalar(sa.select(sa.exists().where(data_contents.c.fingerprint == fingerprint))))


def add_content(tx: Connection, fingerprint: str) -> None:
    tx.execute(data_contents.insert(), {"fingerprint": fingerprint})


def assign(tx: Connection, name: str, info: DatasetInfo, person: Person) -> bool:
    """Point the name at a stored content. True if the name is new; otherwise it keeps its owner."""
    check_may_change(tx, name, person)
    row = {"fingerprint": info.fingerprint, "info": info.model_dump(mode="json"), "created_at": now()}
    if tx.execute(data_names.update().where(data_names.c.name == name).values(row)).rowcount:
        return False
    tx.execute(data_names.insert(), row | {"name": name, "owner": person.name})
    return True


def remove_name(tx: Connection, name: str) -> None:
    fingerprint = get(tx, name).fingerprint
    users: list[sa.ColumnElement[bool]] = [(jobs.c.data_fingerprint == fingerprint) & (jobs.c.dataset == name)]
    users += [
        jobs.c.split_data == pins
        for pins in _split_data(tx)
        if any((pin["name"], pin["fingerprint"]) == (name, fingerprint) for pin in pins.values())
    ][:1]
    if job := tx.scalar(sa.select(jobs.c.id).where(sa.or_(*users)).limit(1)):
        raise Conflict(f"The data set {name!r} is in use, by job {job} for one. Delete its jobs and sweeps first.")
    tx.execute(data_names.delete().where(data_names.c.name == name))


def _split_data(tx: Connection) -> list[dict[str, dict[str, Any]]]:
    """Each value that some job has."""
    return list(tx.scalars(sa.select(jobs.c.split_data).where(jobs.c.split_data.is_not(None)).distinct()))


def drop_unused(tx: Connection) -> list[str]:
    """Forget the contents that nothing refers to, and return their fingerprints."""
    content = data_contents.c.fingerprint
    uses = (data_names.c.fingerprint, jobs.c.data_fingerprint)
    unused = list(tx.scalars(sa.select(content).where(*(~sa.exists().where(use == content) for use in uses))))
    if unused:
        in_splits = {pin["fingerprint"] for pins in _split_data(tx) for pin in pins.values()}
        unused = [fingerprint for fingerprint in unused if fingerprint not in in_splits]
    for fingerprint in unused:
        for table in (data_parts, data_contents):
            tx.execute(table.delete().where(table.c.fingerprint == fingerprint))
    return unused


def has_parts(tx: Connection, fingerprint: str) -> bool:
    return bool(tx.scalar(sa.select(sa.exists().where(data_parts.c.fingerprint == fingerprint))))


def write_parts(tx: Connection, fingerprint: str, archive: BinaryIO) -> None:
    for position, part in enumerate(iter(lambda: archive.read(_PART_BYTES), b"")):
        tx.execute(data_parts.insert(), {"fingerprint": fingerprint, "position": position, "data": part})


def read_parts(tx: Connection, fingerprint: str) -> Iterator[bytes]:
    query = sa.select(data_parts.c.data).where(data_parts.c.fingerprint == fingerprint)
    position = 0
    while part := tx.scalar(query.where(data_parts.c.position == position)):
        yield part
        position += 1
