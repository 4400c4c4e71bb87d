"""What a spec may name, and the limits that it must keep."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from hessbench.service.analysis.colors import distinct_styles, optimizer_style
from hessbench.service.analysis.legend import legend
from hessbench.service.analysis.models import LegendEntry
from hessbench.service.code.routes import Ctx
from hessbench.service.models.fields import PlainText
from hessbench.service.models.page import Page
from hessbench.service.settings import ServiceLimits
from hessbench.solver.catalog.listing import CatalogEntry, optimizer_catalog, problem_catalog

router = APIRouter(tags=["catalog"])


class LineStyle(BaseModel):
    color: str
    dark_color: str
    dash: str


class OptimizerEntry(LineStyle, CatalogEntry):
    pass


@router.get("/problems")
def list_problems(ctx: Ctx) -> Page[CatalogEntry]:
    """Each kind of problem, with the JSON schema and the defaults of its settings."""
    with ctx.code.offer().using(None, None):
        return Page[CatalogEntry](items=problem_catalog(), next=None)


@router.get("/optimizers")
def list_optimizers(ctx: Ctx) -> Page[OptimizerEntry]:
    """Each optimizer, with the JSON schema and the defaults of its settings, and how its first version is drawn."""
    with ctx.code.offer().using(None, None):
        items = [
            OptimizerEntry(**dict(entry), **optimizer_style(entry.name)._asdict()) for entry in optimizer_catalog()
        ]
    return Page[OptimizerEntry](items=items, next=None)


@router.get("/optimizers/styles")
def list_styles(name: Annotated[list[PlainText], Query(max_length=1000, default_factory=list)]) -> Page[LineStyle]:
    """How to draw one line for each `name`, so that no two look alike. The names may repeat."""
    return Page[LineStyle](items=[LineStyle(**style._asdict()) for style in distinct_styles(name)], next=None)


@router.get("/legend")
def get_legend(
    ctx: Ctx,
    job: Annotated[list[PlainText], Query(max_length=1000, default_factory=list, description="May be repeated.")],
    one_plot: Annotated[bool, Query(description="Give each job a colour of its own.")] = False,
) -> Page[LegendEntry]:
    """The labels that these jobs have in their sweeps, and how to draw them. Unknown jobs are left out."""
    with ctx.store.read() as tx:
        return Page[LegendEntry](items=legend(tx, job, one_plot), next=None)


@router.get("/limits")
async def get_limits(ctx: Ctx) -> dict[str, int | float]:
    """This service's limits. The variable that sets `max_rows` is HESSBENCH_MAX_ROWS, and so on."""
    return ctx.settings.model_dump(include=set(ServiceLimits.model_fields)) | ctx.data_limits.model_dump()
