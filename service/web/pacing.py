"""Reads are worked on a few at a time, in the order of their arrival, and equal ones that wait share an answer.

They all share one interpreter lock with the dispatcher. Dozens of threads would finish no sooner in sum, and the
dispatcher would queue behind them at each of its statements. A shared answer is begun only after all who get it have
asked, so it is never stale.
"""

import asyncio
from collections.abc import Hashable
from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_AT_ONCE = 2
# A slow read gives its turn up after this long, and goes on beside the others.
_TURN_SECONDS = 0.1


class Pacing:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._waiting: dict[Hashable, asyncio.Future[tuple[Scope, list[Message]]]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "GET" or not scope["path"].startswith("/api/"):
            await self._app(scope, receive, send)
            return
        key = scope["path"], scope["query_string"], scope["person"]
        if key in self._waiting:
            first, messages = await asyncio.shield(self._waiting[key])
            scope["route"] = first.get("route")
            for message in messages:
                await send(message)
            if messages:
                return
        await self._answer(key, scope, receive, send)

    async def _answer(self, key: Hashable, scope: Scope, receive: Receive, send: Send) -> None:
        loop = asyncio.get_running_loop()
        shared = loop.create_future()
        self._waiting.setdefault(key, shared)
        turn: list[asyncio.Semaphore] = []
        held: list[Message] = []

        def end_turn() -> None:
            with suppress(IndexError):
                turn.pop().release()

        def share(messages: list[Message]) -> None:
            if not shared.done():
                shared.set_result((scope, messages))

        async def relay(message: Message) -> None:
            end_turn()
            if message["type"] == "http.response.start":
                # Streams and downloads have no length, and each client needs its own.
                if message["status"] == 200 and b"content-length" in dict(message["headers"]):
                    held.append(message)
                else:
                    share([])
            elif held:
                share([*held, message])
            await send(message)

        try:
            try:
                await self._turns.acquire()
            finally:
                if self._waiting.get(key) is shared:
                    del self._waiting[key]
            turn.append(self._turns)
            loop.call_later(_TURN_SECONDS, end_turn)
            await self._app(scope, receive, relay)
        finally:
            end_turn()
            share([])
