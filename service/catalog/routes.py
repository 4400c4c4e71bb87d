"""What a spec may name, and the limits that it must keep."""

from functools import cache

from fastapi import APIRouter

from hessbench.service.analysis.colors import optimizer_style
from hessbench.service.models.page import Page
from hessbench.service.settings import ServiceLimits
from hessbench.service.web.parts import Ctx
from hessbench.solver.catalog.listing import CatalogEntry, optimizer_catalog, problem_catalog

router = APIRouter(tags=["catalog"])


class OptimizerEntry(CatalogEntry):
    color: str
    dark_color: str
    dash: str


# Plug-ins are loaded before the first request, and making the schemas is slow.
@cache
def _problems() -> Page[CatalogEntry]:
    return Page[CatalogEntry](items=problem_catalog(), next=None)


@cache
def _optimizers() -> Page[OptimizerEntry]:
    items = [OptimizerEntry(**dict(entry), **optimizer_style(entry.name)._asdict()) for entry in optimizer_catalog()]
    return Page[OptimizerEntry](items=items, next=None)


@router.get("/problems")
def list_problems() -> Page[CatalogEntry]:
    """Each kind of problem, with the JSON schema and the defaults of its settings."""
    return _problems()


@router.get("/optimizers")
def list_optimizers() -> Page[OptimizerEntry]:
    """Each optimizer, with the JSON schema and the defaults of its settings, and how it is drawn."""
    return _optimizers()


@router.get("/limits")
async def get_limits(ctx: Ctx) -> dict[str, int | float]:
    """This service's limits. The variable that sets `max_rows` is HESSBENCH_MAX_ROWS, and so on."""
    return ctx.settings.model_dump(include=set(ServiceLimits.model_fields)) | ctx.data_limits.model_dump()
