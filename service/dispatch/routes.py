"""The state of the service and its cluster."""

from contextlib import suppress
from typing import Annotated, Protocol

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from hessbench.service.dispatch.changes import Changes
from hessbench.service.dispatch.dispatcher import Dispatcher
from hessbench.service.errors import NotFound
from hessbench.service.models.cluster import Cluster, Health
from hessbench.service.models.jobs import STATUSES
from hessbench.service.store import capacity, jobs, queue
from hessbench.service.store.database import UNAVAILABLE
from hessbench.service.web.error_responses import error_response
from hessbench.service.web.parts import PROVIDED, Parts
from hessbench.service.web.telemetry import Telemetry

router = APIRouter(tags=["operations"])
probes = APIRouter(tags=["operations"])  # outside /api/v1, where monitors look for them


class ClusterParts(Parts, Protocol):
    changes: Changes
    dispatcher: Dispatcher
    telemetry: Telemetry


Ctx = Annotated[ClusterParts, PROVIDED]


@router.get("/cluster")
def get_cluster(ctx: Ctx, request: Request) -> Cluster:
    """The nodes that offer slots, and the load on them."""
    with ctx.store.read() as tx:
        seen, drained = capacity.with_drains(tx, ctx.dispatcher.capacity()), capacity.drained(tx)
        running, waiting = queue.running_by_node(tx), jobs.queue_depth(tx)
    return Cluster(
        ready=seen.problem is None,
        problem=seen.problem,
        role="dispatcher" if ctx.dispatcher.leading else "standby",
        read_only=request.scope["read_only"],
        nodes=[node.model_copy(update={"running": running.get(node.id, 0)}) for node in seen.nodes],
        absent=seen.absent,
        drained=sorted(drained),
        slots=seen.slots,
        running=sum(running.values()),
        queue_depth=waiting,
    )


@router.post("/cluster/nodes/{node}/drain")
def drain_node(ctx: Ctx, node: str, request: Request) -> Cluster:
    """Give a node no new jobs. Those that are running there go on.

    `node` is a host name, an address or an id. A node that starts again has a new id, but keeps the other two.
    """
    if not _names_of(ctx, node):
        raise NotFound(f"There is no node {node!r:.120}. GET /api/v1/cluster lists them.")
    with ctx.store.write() as tx:
        capacity.drain(tx, node)
    return get_cluster(ctx, request)


@router.post("/cluster/nodes/{node}/undrain")
def undrain_node(ctx: Ctx, node: str, request: Request) -> Cluster:
    """Give a node jobs again, by whichever of its names it was drained."""
    with ctx.store.write() as tx:
        if not (names := _names_of(ctx, node) | ({node} & capacity.drained(tx))):
            raise NotFound(f"There is no node {node!r:.120}. GET /api/v1/cluster lists them.")
        capacity.undrain(tx, names)
    ctx.dispatcher.wake()
    return get_cluster(ctx, request)


def _names_of(ctx: Ctx, name: str) -> set[str]:
    seen = ctx.dispatcher.capacity()
    return {each for node in (*seen.nodes, *seen.absent) if name in node.names for each in node.names}


@probes.get("/healthz")
async def check_health() -> Health:
    """200 whenever the process answers."""
    return Health(status="ok")


@probes.get("/readyz", response_model=Health)
async def check_readiness(ctx: Ctx) -> Health | Response:
    """200 once jobs can run. Otherwise 503, with the reason."""
    reason = ctx.dispatcher.capacity().problem
    return Health(status="ready") if reason is None else error_response(503, reason, headers={"Retry-After": "1"})


@probes.get("/metrics", response_class=PlainTextResponse)
def get_prometheus_metrics(ctx: Ctx) -> Response:
    telemetry, seen = ctx.telemetry, ctx.dispatcher.capacity()
    # The other metrics matter most when the store is down.
    with suppress(*UNAVAILABLE), ctx.store.read() as tx:
        counts = jobs.count_by_status(tx)
        for status in STATUSES:
            telemetry.jobs.labels(status).set(counts.get(status, 0))
    telemetry.slots.set(seen.slots)
    telemetry.ready.set(seen.problem is None)
    telemetry.dispatching.set(ctx.dispatcher.leading)
    telemetry.streams.set(ctx.changes.open_streams)
    return Response(generate_latest(telemetry.registry), media_type="text/plain; version=0.0.4; charset=utf-8")
