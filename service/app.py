"""The web application."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI

from hessbench.service import dashboard, openapi, problems
from hessbench.service.access import Access
from hessbench.service.analysis import routes as analysis
from hessbench.service.context import Context
from hessbench.service.pacing import Pacing
from hessbench.service.routes import catalog, datasets, events, health, jobs, outputs
from hessbench.service.sweeps import routes as sweeps
from hessbench.service.telemetry import Observed


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            openapi.complete(super().openapi())
        return super().openapi()


def create_app(context: Context) -> FastAPI:
    app = _App(
        title="hessbench",
        summary="Benchmarks of stochastic optimizers.",
        version=version("hessbench"),
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    problems.install(app)
    for routes in (jobs, outputs, events, sweeps, analysis, datasets, catalog):
        app.include_router(routes.router, prefix="/api/v1")
    app.include_router(health.api_router, prefix="/api/v1")
    app.include_router(health.router)
    dashboard.mount(app)
    app.add_middleware(Pacing)
    app.add_middleware(Access, settings=context.settings)
    app.add_middleware(Observed, telemetry=context.telemetry)
    return app
