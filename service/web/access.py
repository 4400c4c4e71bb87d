"""Who may ask what.

With a token, every request needs it but for health and the static pages. Without one the service listens on
loopback only, and the danger is a web page in the user's own browser: so Host and Origin must be the service's.
"""

import hmac
import re

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from hessbench.service.settings import Settings, is_loopback
from hessbench.service.web.error_responses import error_response

_OPEN = re.compile(r"/(healthz|readyz|docs|openapi\.json|favicon\.(ico|svg)|static/.*)?")
_HOST = re.compile(r"(?:\[(.*)\]|([^:]*))(?::\d+)?")
_READING = ("GET", "HEAD")


def is_open(path: str) -> bool:
    return bool(_OPEN.fullmatch(path))


class Access:
    """Middleware, so that a request is refused before its body is read."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._token = settings.token
        self._read_token = settings.read_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] == "http":
            headers, reading = Headers(scope=scope), scope["method"] in _READING
            scope["read_only"] = _matches(_bearer(headers), self._read_token)
            public = reading and is_open(scope["path"])
            if self._token is None:
                refusal = _refuse_foreign(headers, public)
            elif not public:
                refusal = self._refuse_unknown(headers, reading)
        await (refusal or self._app)(scope, receive, send)

    def _refuse_unknown(self, headers: Headers, reading: bool) -> Response | None:
        given = _bearer(headers)
        if _matches(given, self._token):
            return None
        if _matches(given, self._read_token):
            return None if reading else error_response(403, "This token may only read.")
        detail = "The token is wrong." if given else "This service needs a token."
        advice = "Send it as `Authorization: Bearer TOKEN`; the command and the client read HESSBENCH_TOKEN."
        return error_response(401, f"{detail} {advice}", headers={"WWW-Authenticate": "Bearer"})


def _bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _matches(given: str, token: SecretStr | None) -> bool:
    return token is not None and hmac.compare_digest(given.encode(), token.get_secret_value().encode())


def _refuse_foreign(headers: Headers, public: bool) -> Response | None:
    host = headers.get("host", "").lower()
    parts = _HOST.fullmatch(host)
    if not parts or not is_loopback(parts[1] or parts[2] or ""):
        return error_response(403, "Without a token this service answers only to localhost. Set HESSBENCH_TOKEN on it.")
    foreign = headers.get("origin", f"http://{host}").lower() != f"http://{host}"
    # Images and scripts send no Origin. A link that the user follows is harmless, as it can only read.
    embedded = headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and (
        headers.get("sec-fetch-dest") != "document"
    )
    if not public and (foreign or embedded):
        return error_response(403, "Requests from other sites' pages are refused.")
    return None
