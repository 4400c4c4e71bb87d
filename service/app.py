"""The web application."""

from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI

from hessbench.service import dashboard, rights
from hessbench.service.analysis import routes as analysis
from hessbench.service.bundles import routes as bundles
from hessbench.service.catalog import routes as catalog
from hessbench.service.code import routes as code
from hessbench.service.context import Context
from hessbench.service.datasets import routes as datasets
from hessbench.service.dispatch import routes as cluster
from hessbench.service.jobs import event_routes, output_routes
from hessbench.service.jobs import routes as jobs
from hessbench.service.models.code import SentCode
from hessbench.service.people import Person
from hessbench.service.sweeps import routes as sweeps
from hessbench.service.sweeps.spec import Extension, SweepSpec
from hessbench.service.web import error_responses, openapi
from hessbench.service.web.access import Access
from hessbench.service.web.pacing import Pacing
from hessbench.service.web.proxies import ProxiedLocations
from hessbench.service.web.telemetry import Observed
from hessbench.solver.specs.labels import Labelled


class _App(FastAPI):
    _described: list[str] | None = None  # the plug-ins' versions in `openapi_schema`

    def openapi(self) -> dict[str, Any]:
        offer = self.state.context.code.offer()
        if self._described != offer.versions:
            self.openapi_schema = None
            with offer.using(None, None):
                openapi.complete(super().openapi(), [SweepSpec, Extension, Labelled, SentCode])
            self._described = offer.versions
        return super().openapi()


def create_app(context: Context, trusted: Person | None = None) -> FastAPI:
    """With a `trusted` person, no request is asked for a token. That is for an app that listens nowhere."""
    app = _App(
        title="hessbench",
        summary="Benchmarks of stochastic optimizers.",
        version=version("hessbench"),
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        dependencies=[Depends(rights.authorize)],
    )
    app.state.context = context
    error_responses.install(app)
    for routes in (
        jobs,
        output_routes,
        event_routes,
        sweeps,
        analysis,
        bundles,
        datasets,
        code,
        catalog,
        cluster,
        rights,
    ):
        app.include_router(routes.router, prefix="/api/v1")
    app.include_router(cluster.probes)
    dashboard.mount(app)
    app.add_middleware(Pacing)
    app.add_middleware(Access, settings=context.settings, store=context.store, trusted=trusted)
    app.add_middleware(ProxiedLocations)
    app.add_middleware(Observed, telemetry=context.telemetry)
    return app
