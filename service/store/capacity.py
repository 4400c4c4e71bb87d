"""The dispatcher's view of Ray, kept for the services that stand by."""

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.models.cluster import Capacity
from hessbench.service.store.tables import capacity


def publish(tx: Connection, snapshot: Capacity) -> None:
    tx.execute(capacity.delete())
    tx.execute(capacity.insert(), {"id": 1, "snapshot": snapshot.model_dump(mode="json")})


def latest(tx: Connection) -> Capacity:
    return Capacity.model_validate(tx.scalar(sa.select(capacity.c.snapshot)) or {"problem": "Ray is starting."})
