"""The plug-in sources that jobs are pinned to, and who sent which."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any, NamedTuple, get_args

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.errors import NotFound
from hessbench.service.models.code import Code, CodeOrigin, CodeVersion, Offers
from hessbench.service.store.tables import jobs, now, sent_sources, sources
from hessbench.solver.specs.sources import Source

_ABOUT = [column for column in sources.c if column.name != "files"]
_TRUST = get_args(CodeOrigin).index
_KEPT_UNUSED = timedelta(days=1)  # Another person's delete must not take a version between its sending and its use.
_sent = sent_sources.c


class NewSource(NamedTuple):
    source: Source
    offers: Offers
    origin: CodeOrigin


def keep(tx: Connection, new: Iterable[NewSource]) -> None:
    """A version that is there already keeps the most trusted of its origins, with that one's text."""
    for version, (source, offers, origin) in {each.source.version: each for each in new}.items():
        known = tx.execute(sa.select(sources.c.origin, sources.c.name).where(sources.c.version == version)).first()
        if known and _TRUST(known.origin) >= _TRUST(origin):
            continue
        row: dict[str, Any] = {
            "name": source.name,
            "files": source.files,
            "offers": offers.model_dump(mode="json"),
            "origin": origin,
        }
        if not known or known.name != source.name:
            last = tx.scalar(sa.select(sa.func.max(sources.c.number)).where(sources.c.name == source.name))
            row["number"] = (last or 0) + 1
        if known:
            tx.execute(sources.update().where(sources.c.version == version).values(row))
        else:
            tx.execute(sources.insert(), row | {"version": version, "created_at": now()})


def keep_sent(tx: Connection, new: NewSource, owner: str) -> CodeVersion:
    """Each person's versions of a file are numbered apart."""
    keep(tx, [new])
    name, version = new.source.name, new.source.version
    own = (_sent.owner == owner, _sent.name == name)
    if not tx.execute(sent_sources.update().where(*own, _sent.version == version).values(sent_at=now())).rowcount:
        number = 1 + (tx.scalar(sa.select(sa.func.max(_sent.number)).where(*own)) or 0)
        row = {"owner": owner, "name": name, "version": version, "number": number, "sent_at": now()}
        tx.execute(sent_sources.insert(), row)
    return next(each for each in versions(tx, name, owner) if each.version == version)


def get(tx: Connection, version: str) -> Code:
    """By its version, or by a start of that which no other has."""
    query = sa.select(sources).where(sources.c.version.startswith(version)).limit(2)
    found = tx.execute(query).all() if version.isascii() and version.isalnum() else []
    if len(found) != 1:
        raise NotFound(f"There is {'more than one' if found else 'no'} stored plug-in version {version!r:.80}.")
    senders = tx.scalars(sa.select(_sent.owner).where(_sent.version == found[0].version).distinct())
    return Code(**found[0]._asdict(), owners=sorted(senders))


def versions(tx: Connection, name: str | None = None, owner: str | None = None) -> list[CodeVersion]:
    """By name, and the newest first. With an `owner`, those that this person sent, under their names and numbers."""
    sent = tx.execute(sa.select(sent_sources).order_by(_sent.owner)).all()
    owners: dict[str, dict[str, None]] = {}
    for row in sent:
        owners.setdefault(row.version, {})[row.owner] = None
    known = {
        row.version: CodeVersion(**row._asdict(), owners=list(owners.get(row.version, ())))
        for row in tx.execute(sa.select(*_ABOUT))
    }
    found = list(known.values())
    if owner is not None:
        own = (row for row in sent if row.owner == owner)
        found = [known[row.version].model_copy(update={"name": row.name, "number": row.number}) for row in own]
    return sorted((each for each in found if name in (None, each.name)), key=lambda each: (each.name, -each.number))


def numbers(tx: Connection, wanted: Iterable[str | None]) -> dict[str | None, int]:
    """By version, its number among those of its file."""
    query = sa.select(sources.c.version, sources.c.number)
    known = {version for version in wanted if version}
    return {row.version: row.number for row in tx.execute(query.where(sources.c.version.in_(known)))} if known else {}


def drop_unused(tx: Connection) -> None:
    def unused(version: sa.Column[str]) -> list[sa.ColumnElement[bool]]:
        return [~sa.exists().where(use == version) for use in (jobs.c.problem_source, jobs.c.optimizer_source)]

    tx.execute(sent_sources.delete().where(_sent.sent_at < now() - _KEPT_UNUSED, *unused(_sent.version)))
    tx.execute(sources.delete().where(*unused(sources.c.version), sources.c.version.not_in(sa.select(_sent.version))))
