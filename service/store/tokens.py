"""Named tokens. The store has only their hashes, and a name stays after its token is revoked."""

import hashlib
import re
import secrets
import time
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy import Connection

from hessbench.service.errors import Conflict, NotFound, Refusal
from hessbench.service.people import Person, Role
from hessbench.service.store.database import Store
from hessbench.service.store.tables import now, tokens

REMEMBERED_SECONDS = 0.25
"""How long a service goes by the tokens that it last read. A change returns only once no service can still miss it."""

_NAME = re.compile(r"\w[\w.@+-]{0,63}")


class Token(Person, frozen=True):
    created_at: datetime
    revoked_at: datetime | None


def digest(token: str) -> str:
    """A token has 256 random bits, so its hash needs neither a salt nor to be slow."""
    return hashlib.sha256(token.encode()).hexdigest()


def add(store: Store, name: str, role: Role = "member", may_send_code: bool = False) -> str:
    """The new token. A name whose token was revoked may be given another, and keeps what it owns."""
    if not _NAME.fullmatch(name):
        raise Refusal("A name has 1 to 64 letters, digits and any of _ . @ + -, and begins with a letter or a digit.")
    if may_send_code and role == "reader":
        raise Refusal("A reader submits nothing, and so cannot have the right to send code.")
    token = "hb_" + secrets.token_hex(32)
    with store.write() as tx:
        for other in by_digest(tx).values():
            if str(other.name).casefold() == name.casefold() and (other.name != name or not other.revoked_at):
                advice = (
                    "To replace it, revoke it first" if other.name == name else "Choose a name that looks different"
                )
                raise Conflict(f"There is a token named {other.name} already. {advice}.")
        tx.execute(tokens.delete().where(tokens.c.name == name))
        row = {"name": name, "digest": digest(token), "role": role, "may_send_code": may_send_code}
        tx.execute(tokens.insert(), row | {"created_at": now()})
    time.sleep(REMEMBERED_SECONDS)
    return token


def revoke(store: Store, name: str) -> None:
    """Revoking twice is harmless."""
    with store.write() as tx:
        revoked = tokens.update().where(tokens.c.name == name)
        if not tx.execute(revoked.values(revoked_at=sa.func.coalesce(tokens.c.revoked_at, _now()))).rowcount:
            raise NotFound(f"There is no token named {name!r}.")
    time.sleep(REMEMBERED_SECONDS)


def _now() -> sa.BindParameter[datetime]:
    return sa.literal(now(), tokens.c.revoked_at.type)


def by_digest(tx: Connection) -> dict[str, Token]:
    """All, in the order of their names."""
    return {row.digest: Token(**row._asdict()) for row in tx.execute(sa.select(tokens).order_by(tokens.c.name))}
