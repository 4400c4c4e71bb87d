"""Prometheus metrics, and a line in the log for each request that changed something or was refused."""

import logging
import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger("hessbench")

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 5, 30)


class Telemetry:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"hessbench_{name}", meaning, labels, registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"hessbench_{name}", meaning, labels, registry=registry)

        def histogram(name: str, meaning: str, *labels: str) -> Histogram:
            return Histogram(f"hessbench_{name}", meaning, labels, registry=registry, buckets=_BUCKETS)

        self.jobs = gauge("jobs", "Jobs in the store.", "status")
        self.slots = gauge("slots", "Jobs that can run at once.")
        self.ready = gauge("ready", "1 if jobs can run.")
        self.dispatching = gauge("dispatching", "1 if this service dispatches, 0 if it stands by.")
        self.streams = gauge("open_streams", "Open event streams.")
        self.attempts = counter("attempts", "Attempts that this service saw end.", "ending")
        self.rows = counter("rows_stored", "Rows of metrics stored by this service.")
        self.store_errors = counter("store_errors", "Times that the dispatcher could not use the store.")
        self.writes = histogram("store_write_seconds", "The dispatcher's transactions.")
        self.requests = histogram("request_seconds", "Time until an answer began.", "method", "route", "status")


class Observed:
    """Middleware. It records neither headers nor query strings, where a secret might be."""

    def __init__(self, app: ASGIApp, telemetry: Telemetry) -> None:
        self._app = app
        self._telemetry = telemetry

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def observe(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._record(scope, message["status"], time.perf_counter() - began)
            await send(message)

        await self._app(scope, receive, observe)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._telemetry.requests.labels(method, route, status).observe(seconds)
        if method not in ("GET", "HEAD") or (status >= 400 and status != 404 and route != "/readyz"):
            client = (scope.get("client") or ["?"])[0]
            log.info("%s %s %.200a: %d in %.0f ms", client, method, scope["path"], status, seconds * 1000)
