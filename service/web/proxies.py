"""Requests that came through a reverse proxy, which may serve the service under a prefix."""

import posixpath
import re
from urllib.parse import quote, urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_FORWARDING = re.compile(
    r"forwarded|via|x-forwarded-.*|x-real-ip|x-original-.*|(cf-connecting|true-client|x-client)-ip"
)
_PREFIX = re.compile(r"(/[\w.~%-]+)*/?", re.ASCII)


def is_forwarded(headers: Headers) -> bool:
    return any(_FORWARDING.fullmatch(name) for name in headers)


class ProxiedLocations:
    """Middleware by which a `Location` leads back through the proxy that the request came through."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def relay(message: Message) -> None:
            if message["type"] == "http.response.start" and "location" in (answer := MutableHeaders(scope=message)):
                answer["location"] = _through_proxy(answer["location"], scope)
            await send(message)

        await self._app(scope, receive, relay if scope["type"] == "http" else send)


def _through_proxy(location: str, scope: Scope) -> str:
    headers, target = Headers(scope=scope), urlsplit(location)
    if not (is_forwarded(headers) and target.path.startswith("/")):
        return location
    prefix = headers.get("x-forwarded-prefix")
    if prefix and _PREFIX.fullmatch(prefix):
        path = prefix.rstrip("/") + target.path
    else:  # A relative reference is right under any prefix.
        folder, name = posixpath.split(target.path)
        path = f"{posixpath.relpath(folder, posixpath.dirname(quote(scope['path'])))}/{name}"
    return f"{path}?{target.query}" if target.query else path
