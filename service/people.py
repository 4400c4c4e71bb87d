"""Who makes a request."""

from typing import Literal

from pydantic import BaseModel, Field

from hessbench.service.errors import Forbidden

Role = Literal["reader", "member", "admin"]

OPERATOR = "admin"
"""The name of whoever has HESSBENCH_TOKEN, or uses a service that needs no token."""


class Person(BaseModel, frozen=True):
    name: str | None = Field(description="The `owner` of what they make. Null for HESSBENCH_READ_TOKEN.")
    role: Role
    may_send_code: bool = False

    def check_owns(self, owner: str | None, what: str) -> None:
        if self.role != "admin" and owner != self.name:
            raise Forbidden(f"{what} belongs to {owner}. Only its owner or an admin may change it.")

    def own_key(self, idempotency_key: str | None) -> str | None:
        """Two people may choose the same key. The operator's is stored as it is, as it was before there were others."""
        if not idempotency_key:
            return None
        return idempotency_key if self.name == OPERATOR else f"{self.name}\n{idempotency_key}"


LOCAL_USER = Person(name=OPERATOR, role="admin")
"""Without a token, nothing tells one user of the machine from another, so none may send code."""
