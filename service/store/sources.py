"""The plug-in sources that jobs are pinned to."""

from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.errors import NotFound
from hessbench.service.models.code import Code, CodeVersion, Offers
from hessbench.service.store.tables import jobs, now, sources
from hessbench.solver.specs.sources import Source

_ABOUT = [column for column in sources.c if column.name != "files"]


class NewSource(NamedTuple):
    source: Source
    offers: Offers


def keep(tx: Connection, new: Iterable[NewSource]) -> None:
    for version, (source, offers) in {each.source.version: each for each in new}.items():
        name, files = source.name, source.files
        if not tx.scalar(sa.select(sa.exists().where(sources.c.version == version))):
            last = tx.scalar(sa.select(sa.func.max(sources.c.number)).where(sources.c.name == name)) or 0
            row = {"version": version, "name": name, "number": last + 1, "files": files, "created_at": now()}
            tx.execute(sources.insert(), row | {"offers": offers.model_dump(mode="json")})


def get(tx: Connection, version: str) -> Code:
    """By its version, or by a start of that which no other has."""
    query = sa.select(sources).where(sources.c.version.startswith(version)).limit(2)
    found = tx.execute(query).all() if version.isascii() and version.isalnum() else []
    if len(found) != 1:
        raise NotFound(f"There is {'more than one' if found else 'no'} stored plug-in version {version!r:.80}.")
    return Code.model_validate(found[0]._asdict())


def versions(tx: Connection, name: str | None = None) -> list[CodeVersion]:
    """By name, and the newest first."""
    query = sa.select(*_ABOUT).order_by(sources.c.name, sources.c.number.desc())
    rows = tx.execute(query if name is None else query.where(sources.c.name == name))
    return [CodeVersion.model_validate(row._asdict()) for row in rows]


def drop_unused(tx: Connection) -> None:
    uses = (jobs.c.problem_source, jobs.c.optimizer_source)
    tx.execute(sources.delete().where(*(~sa.exists().where(use == sources.c.version) for use in uses)))
