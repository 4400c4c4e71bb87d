"""A job as server-sent events. They are read from the store, so a stream can resume anywhere, on any service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import APIRouter, Header, Query
from fastapi.responses import StreamingResponse
from pydantic_core import to_json
from starlette.types import Receive, Scope, Send

from hessbench.service.errors import NotFound, TooMany
from hessbench.service.jobs.output_routes import Iteration, as_rows
from hessbench.service.jobs.parts import Ctx, JobParts
from hessbench.service.models.jobs import ACTIVE
from hessbench.service.store import jobs, outputs
from hessbench.service.store.curves import Curve
from hessbench.service.store.database import UNAVAILABLE, Store

router = APIRouter(tags=["results"])

_ROWS_PER_EVENT = 2000
_UPDATES_PER_READ = 100
_KEEP_ALIVE_SECONDS = 10
_EVENT_ID = r"^(-?\d{1,16}|\d{1,9}:-?\d{1,16}:\d{1,9})?$"
_FIELDS = {
    "id": {"type": "string"},
    "event": {"enum": ["status", "metrics", "hessian-update", "reset", "end"]},
    "data": {"type": "string", "contentMediaType": "application/json"},
}
_CONTENT = {"text/event-stream": {"itemSchema": {"type": "object", "properties": _FIELDS, "required": list(_FIELDS)}}}


@dataclass
class _Reader:
    """What a client has seen of a job. An event's id is `attempt:iteration:updates`."""

    job_id: str
    max_points: int | None
    attempt: int | None = None
    iteration: int = -1
    updates: int = 0
    state: tuple[object, ...] | None = None
    behind: bool = False
    ended: bool = False

    def read(self, store: Store) -> bytes:
        events = []
        with store.read() as tx:
            row = jobs.row_of(tx, self.job_id)
            [job] = jobs.to_jobs(tx, [row])
            restarted = self.attempt not in (None, job.attempt) or job.status == "queued"
            seen_any = self.attempt is not None and (self.iteration, self.updates) != (-1, 0)
            self.attempt = job.attempt
            if restarted and seen_any:
                self.iteration, self.updates = -1, 0
                events.append(self._event("reset", {"attempt": job.attempt}))
            state = job.status, job.attempt, job.activity, job.waiting, job.provenance and job.provenance.resumed_at
            if self.state != state and job.status in ACTIVE:
                self.state = state
                events.append(self._event("status", job))
            curve = Curve.of(tx, row)
            if job.status == "queued":
                curve.length = 0  # The rows up to a checkpoint come again with the next attempt.
            start = curve.place_after(self.iteration)
            columns = curve.thinned(start, self.max_points) if self.max_points else curve.rows(start, _ROWS_PER_EVENT)
            updates = outputs.updates(tx, row, self.updates, _UPDATES_PER_READ)
        more = start + len(columns["iteration"]) < curve.length
        if len(columns["iteration"]):
            self.iteration = int(columns["iteration"][-1])
            about = {"attempt": job.attempt, "progress": job.progress, "thinned": more and bool(self.max_points)}
            events.append(self._event("metrics", {"items": as_rows(columns)} | about))
        for update in updates:
            self.updates += 1
            events.append(self._event("hessian-update", update))
        self.behind = (more and not self.max_points) or self.updates < row.update_count
        if job.status not in ACTIVE and not self.behind:
            self.ended = True
            events += [self._event("status", job), self._event("end", job)]
        return b"".join(events)

    def _event(self, name: str, data: Any) -> bytes:
        head = f"id: {self.attempt}:{self.iteration}:{self.updates}\nevent: {name}\ndata: "
        return head.encode() + to_json(data, inf_nan_mode="null") + b"\n\n"


class EventStream(StreamingResponse):
    media_type = "text/event-stream"

    def __init__(self, ctx: JobParts, reader: _Reader) -> None:
        self._ctx, self._reader = ctx, reader
        super().__init__((), headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        changes, limit = self._ctx.changes, self._ctx.settings.max_streams
        if changes.open_streams >= limit:
            raise TooMany(f"This service has its limit of {limit} streams open (HESSBENCH_MAX_STREAMS). Poll instead.")
        with changes.watch(self._reader.job_id) as changed:
            # Read before the answer begins, so that an unknown job is a 404.
            first = await run_sync(self._reader.read, self._ctx.store)
            self.body_iterator = self._events(first, changed)
            await super().__call__(scope, receive, send)

    async def _events(self, first: bytes, changed: asyncio.Event) -> AsyncIterator[bytes]:
        yield first
        reader, clock = self._reader, asyncio.get_running_loop().time
        spoke_at = clock()
        while not reader.ended and not self._ctx.changes.closing:
            if not reader.behind:
                # Nothing announces what another service writes.
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), 2 if self._ctx.dispatcher.leading else 0.25)
            changed.clear()
            try:
                events = await run_sync(reader.read, self._ctx.store)
            except (NotFound, *UNAVAILABLE):
                return  # the client reconnects from its last id, and is then told why
            if events or clock() - spoke_at > _KEEP_ALIVE_SECONDS:
                yield events or b": keep-alive\n\n"
                spoke_at = clock()


@router.get("/jobs/{job_id}/events", response_class=StreamingResponse, responses={200: {"content": _CONTENT}})
async def follow_job(
    ctx: Ctx,
    job_id: str,
    after: Annotated[Iteration, Query(description="Begin past this iteration.")] = -1,
    max_points: Annotated[int | None, Query(ge=2, le=10_000, description="Thin each event to so many rows.")] = None,
    last_event_id: Annotated[str, Header(alias="Last-Event-ID", pattern=_EVENT_ID)] = "",
) -> EventStream:
    """Follow a job to its end.

    `status` and `end` carry the job, `metrics` has rows as `items`, and `hessian-update` is one update.
    `reset` says that the job starts again: drop what came before.
    """
    reader = _Reader(job_id, max_points, iteration=after)
    if ":" in last_event_id:
        reader.attempt, reader.iteration, reader.updates = map(int, last_event_id.split(":"))
    elif last_event_id:
        reader.iteration = int(last_event_id)
    return EventStream(ctx, reader)
