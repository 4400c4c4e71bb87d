"""The dispatcher's view of Ray, kept for the services that stand by, and the nodes that an admin has drained."""

from collections.abc import Collection

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.models.cluster import Capacity
from hessbench.service.store.tables import capacity, drained_nodes

_DRAINED = sa.select(drained_nodes.c.name)


def publish(tx: Connection, snapshot: Capacity) -> None:
    tx.execute(capacity.delete())
    tx.execute(capacity.insert(), {"id": 1, "snapshot": snapshot.model_dump(mode="json")})


def latest(tx: Connection) -> Capacity:
    stored = tx.scalar(sa.select(capacity.c.snapshot)) or {"problem": "Ray is starting."}
    return with_drains(tx, Capacity.model_validate(stored))


def with_drains(tx: Connection, seen: Capacity) -> Capacity:
    names = drained(tx)
    if not names and not any(node.drained for node in seen.nodes):
        return seen
    nodes = [node.model_copy(update={"drained": not names.isdisjoint(node.names)}) for node in seen.nodes]
    return seen.model_copy(update={"nodes": nodes})


def drained(tx: Connection) -> set[str]:
    return set(tx.scalars(_DRAINED))


def drain(tx: Connection, name: str) -> None:
    undrain(tx, [name])
    tx.execute(drained_nodes.insert(), {"name": name})


def undrain(tx: Connection, names: Collection[str]) -> None:
    tx.execute(drained_nodes.delete().where(drained_nodes.c.name.in_(names)))
