"""How a route reaches the running service. Each concept names the parts that it needs, and `Context` has them all."""

from typing import Annotated, Any, Protocol

from fastapi import Depends, Request

from hessbench.data.options import Limits
from hessbench.service.settings import Settings
from hessbench.service.store.database import Store


class Parts(Protocol):
    settings: Settings
    data_limits: Limits
    store: Store


async def _context(request: Request) -> Any:
    return request.app.state.context


PROVIDED = Depends(_context)
Ctx = Annotated[Parts, PROVIDED]
