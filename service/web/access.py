"""Who is asking. `service/rights.py` says what each may change.

Once the service has any token, every request needs one, but for health and the static pages. Until then it listens on
loopback only, and the dangers are a web page in the user's own browser and a proxy on the machine: so Host and Origin
must be the service's, and nothing may have been forwarded.
"""

import asyncio
import hmac
import re
import time
from typing import Annotated

from anyio.to_thread import run_sync
from fastapi import Depends, Request
from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from hessbench.service.people import LOCAL_USER, OPERATOR, Person
from hessbench.service.settings import Settings, is_loopback
from hessbench.service.store import tokens
from hessbench.service.store.database import UNAVAILABLE, Store
from hessbench.service.web.error_responses import error_response
from hessbench.service.web.proxies import is_forwarded

READING = ("GET", "HEAD")

_OPEN = re.compile(r"/(healthz|readyz|docs|openapi\.json|favicon\.(ico|svg)|static/.*)?")
_HOST = re.compile(r"(?:\[(.*)\]|([^:]*))(?::\d+)?")
_GIVE_A_TOKEN = "Set HESSBENCH_TOKEN on it, or add one with `hessbench tokens add`."
_STORE_DOWN_SECONDS = 5
_ANYONE = Person(name=None, role="reader")


def is_open(path: str) -> bool:
    return bool(_OPEN.fullmatch(path))


async def _caller(request: Request) -> Person:
    person: Person = request.scope["person"]
    return person


Caller = Annotated[Person, Depends(_caller)]


class Access:
    """Middleware, so that a request is refused before its body is read. `trusted` stands for every caller."""

    def __init__(self, app: ASGIApp, settings: Settings, store: Store, trusted: Person | None = None) -> None:
        self._app, self._settings, self._trusted = app, settings, trusted
        self._named = _NamedTokens(store)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        reading = scope["method"] in READING
        found = self._trusted or await self._identify(Headers(scope=scope), reading and is_open(scope["path"]))
        if isinstance(found, Person) and found.role == "reader" and not reading:
            found = error_response(403, "This token may only read.")
        if isinstance(found, Person):
            scope["person"], scope["read_only"] = found, found.role == "reader"
        await (self._app if isinstance(found, Person) else found)(scope, receive, send)

    async def _identify(self, headers: Headers, public: bool) -> Person | Response:
        given, settings = _token_in(headers), self._settings
        if _matches(given, settings.token):
            return Person(name=OPERATOR, role="admin", may_send_code=True)
        if _matches(given, settings.read_token) or (public and settings.token):
            return _ANYONE
        named = await self._named.get(wait=not public)
        if not (named or settings.token) and is_loopback(settings.host):
            return _refuse_foreign(headers, public) or LOCAL_USER
        if public:
            return _ANYONE
        token = named.get(tokens.digest(given))
        if token and not token.revoked_at:
            return token
        detail = (
            "The token was revoked." if token else "The token is wrong." if given else "This service needs a token."
        )
        advice = "Send it as `Authorization: Bearer TOKEN`; the command and the client read HESSBENCH_TOKEN."
        return error_response(401, f"{detail} {advice}", headers={"WWW-Authenticate": "Bearer"})


class _NamedTokens:
    """As the store last had them. While it is down they stand, as nobody can change them then."""

    def __init__(self, store: Store) -> None:
        self._store, self._reading = store, asyncio.Lock()
        self._known, self._good_until = self._read(), 0.0

    async def get(self, wait: bool) -> dict[str, tokens.Token]:
        """A health check must not `wait` for the store."""
        asked = time.monotonic()
        if wait and asked > self._good_until:
            async with self._reading:
                if asked > self._good_until:
                    start = time.monotonic()
                    try:
                        self._known, self._good_until = await run_sync(self._read), start + tokens.REMEMBERED_SECONDS
                    except UNAVAILABLE:
                        self._good_until = time.monotonic() + _STORE_DOWN_SECONDS
        return self._known

    def _read(self) -> dict[str, tokens.Token]:
        with self._store.read() as tx:
            return tokens.by_digest(tx)


def _token_in(headers: Headers) -> str:
    """Behind a proxy that wants a password, `Authorization` is taken, and the token has a header of its own."""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return (token if scheme.lower() == "bearer" else headers.get("x-hessbench-token", "")).strip()


def _matches(given: str, token: SecretStr | None) -> bool:
    return token is not None and hmac.compare_digest(given.encode(), token.get_secret_value().encode())


def _refuse_foreign(headers: Headers, public: bool) -> Response | None:
    host = headers.get("host", "").lower()
    parts = _HOST.fullmatch(host)
    if not parts or not is_loopback(parts[1] or parts[2] or ""):
        return error_response(403, f"Without a token this service answers only to localhost. {_GIVE_A_TOKEN}")
    if public:
        return None
    if is_forwarded(headers):
        return error_response(403, f"Without a token this service refuses what a proxy forwards. {_GIVE_A_TOKEN}")
    foreign = headers.get("origin", f"http://{host}").lower() != f"http://{host}"
    # Images and scripts send no Origin. A link that the user follows is harmless, as it can only read.
    embedded = headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and (
        headers.get("sec-fetch-dest") != "document"
    )
    return error_response(403, "Requests from other sites' pages are refused.") if foreign or embedded else None
