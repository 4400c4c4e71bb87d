"""HTTP with retries. Every request that the client makes is safe to repeat."""

import ipaddress
import json
import random
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import httpx

from hessbench.client.errors import ApiError, ClientError, Unreachable
from hessbench.client.models import Event
from hessbench.core.errors import Fault

T = TypeVar("T")

_PASSING = {429, 502, 503, 504}
# A service that has never answered is more likely absent than restarting.
_FIRST_CONTACT_SECONDS = 0.5


class _Retries:
    """The waits between the tries of one request."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._pause = 0.05

    def wait(self, patience: float, asked: float = 0) -> bool:
        """Sleep before another try, or return False once failures have lasted for `patience` seconds."""
        self._since = self._since or time.monotonic()
        left = self._since + patience - time.monotonic()
        if left <= 0:
            return False
        time.sleep(min(left, max(asked, self._pause * random.SystemRandom().uniform(0.5, 1))))
        self._pause = min(2 * self._pause, 3)
        return True


def http_client(address: httpx.URL, **options: Any) -> httpx.Client:
    """It uses the environment's proxy, unless the address is on loopback, which no proxy could reach."""
    try:
        return httpx.Client(trust_env=not is_loopback(address.host), **options)
    except (ImportError, ValueError, httpx.InvalidURL) as error:
        # Not with the error's own words, which may hold the proxy's password.
        raise ClientError(
            "The proxy in ALL_PROXY, HTTPS_PROXY or HTTP_PROXY cannot be used. Its scheme must be http, https, "
            f"socks5 or socks5h, and SOCKS needs httpx[socks]. NO_PROXY=* goes to {address.host} directly."
        ) from (error if isinstance(error, ImportError) else None)


class Transport:
    def __init__(
        self,
        url: str,
        token: str | None,
        timeout: float,
        retry_seconds: float,
        carrier: httpx.BaseTransport | None = None,
    ) -> None:
        address = _parse_url(url)
        self.url = str(address.copy_with(username=None, password=None)).rstrip("/")
        token = token.strip() if token else None
        if token and not (token.isascii() and token.isprintable()):
            raise ClientError("The token may hold only printable ASCII characters.")
        # A user and password in the URL are for a proxy, and take the header that the token would have.
        name, value = ("X-Hessbench-Token", token) if address.userinfo else ("Authorization", f"Bearer {token}")
        self._retry_seconds = retry_seconds
        self._has_answered = False
        self._http = http_client(
            address,
            base_url=f"{self.url}/api/v1",
            headers={name: str(value)} if token else {},
            auth=(address.username, address.password) if address.userinfo else None,
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            transport=carrier,
        )

    def close(self) -> None:
        self._http.close()

    def json(self, method: str, path: str, **request: Any) -> Any:
        return self.send(method, path, self._read_json, **request)

    def send(
        self,
        method: str,
        path: str,
        read: Callable[[httpx.Response], T],
        *,
        params: Mapping[str, Any] | None = None,
        body: Callable[[], Any] | None = None,
        done_if: int | None = None,
        **request: Any,
    ) -> T | None:
        """Try until `read` has taken a whole answer.

        `body` makes the content anew for each try. `done_if` is the refusal that a repeat gets when the lost try
        did take effect; it gives None.
        """
        retries, maybe_done = _Retries(), False
        params = {name: value for name, value in (params or {}).items() if value is not None}
        while True:
            try:
                content = body() if body else None
                with self._http.stream(method, path, params=params, content=content, **request) as response:
                    self._has_answered = True
                    if response.is_success:
                        return read(response)
                    if maybe_done and response.status_code == done_if:
                        return None
                    maybe_done |= response.status_code in _PASSING - {429}
                    self._wait_or_refuse(response, retries)
            except httpx.TransportError as error:
                maybe_done |= not isinstance(error, httpx.ConnectError)
                self._wait_or_give_up(error, retries)

    def pages(self, path: str, params: Mapping[str, Any] | None = None) -> Iterator[dict[str, Any]]:
        """The items of a list, page after page."""
        cursor = None
        while True:
            page = self.json("GET", path, params={**(params or {}), "cursor": cursor})
            yield from page["items"]
            if (cursor := page["next"]) is None:
                return

    def events(self, path: str, params: Mapping[str, Any]) -> Iterator[Event]:
        """Server-sent events up to `end`. A broken stream is resumed after the last event that came whole."""
        retries, last_id = _Retries(), ""
        params = {name: value for name, value in params.items() if value is not None}
        while True:
            try:
                headers = {"Last-Event-ID": last_id} if last_id else {}
                with self._http.stream("GET", path, params=params, headers=headers) as response:
                    self._has_answered = True
                    if not response.is_success:
                        self._wait_or_refuse(response, retries)
                        continue
                    for fields in _event_fields(response.iter_bytes()):
                        retries, last_id = _Retries(), fields.get("id", last_id)
                        if "data" in fields:
                            yield Event(fields.get("event", "message"), json.loads(fields["data"]))
                        if fields.get("event") == "end":
                            return
                raise httpx.ReadError("the stream ended before the job did")
            except httpx.TransportError as error:
                self._wait_or_give_up(error, retries)

    def _read_json(self, response: httpx.Response) -> Any:
        try:
            return None if response.status_code == 204 else json.loads(response.read())
        except ValueError:
            raise Unreachable(f"What answers at {self.url} is not a hessbench service.") from None

    def _wait_or_refuse(self, response: httpx.Response, retries: _Retries) -> None:
        response.read()
        asked = response.headers.get("Retry-After", "")
        if response.status_code in _PASSING and retries.wait(
            self._retry_seconds, int(asked) if asked.isdecimal() else 0
        ):
            return
        try:
            problem = response.json()
            detail = str(problem["detail"])
            faults = [Fault(fault["field"], fault["message"]) for fault in problem.get("errors", [])]
            options = problem.get("options")
        except (ValueError, KeyError, TypeError):
            detail, faults, options = f"{self.url} answered {response.status_code} {response.reason_phrase}.", [], None
            if response.status_code < 500:
                detail += " Is that the address of a hessbench service?"
        if detail == response.reason_phrase:
            detail = f"{detail}: {response.request.method} {response.url.path}. Is {self.url} the service's address?"
        if response.status_code == 401 and "HESSBENCH_TOKEN" not in detail:
            detail += " Set HESSBENCH_TOKEN to the service's token."
        raise ApiError(response.status_code, detail, faults, options)

    def _wait_or_give_up(self, error: httpx.TransportError, retries: _Retries) -> None:
        absent = not self._has_answered and isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
        if retries.wait(min(self._retry_seconds, _FIRST_CONTACT_SECONDS) if absent else self._retry_seconds):
            return
        cause = str(error) or type(error).__name__
        if absent:
            raise Unreachable(
                f"No service answers at {self.url} ({cause}). Start one with `hessbench serve`, "
                "or set HESSBENCH_URL to the address of one that runs."
            ) from None
        raise Unreachable(
            f"The service at {self.url} stopped answering ({cause}). What it accepted is kept."
        ) from error


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _parse_url(url: str) -> httpx.URL:
    """Takes what people paste: no scheme, the API's prefix, or a link into the dashboard."""
    url = url.strip()
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise ClientError("The service's address must look like http://127.0.0.1:8000.")
    return address.copy_with(path=address.path.rstrip("/").removesuffix("/api/v1"), query=None, fragment=None)


def _event_fields(pieces: Iterator[bytes]) -> Iterator[dict[str, str]]:
    """Splits bytes, not text: httpx would also end a line at the U+2028 in a job's name."""
    pending = b""
    for piece in pieces:
        *whole, pending = (pending + piece).split(b"\n\n")
        for event in whole:
            lines = (line.partition(":") for line in event.decode().split("\n"))
            yield {name: value.removeprefix(" ") for name, _, value in lines}
