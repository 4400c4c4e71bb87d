"""The comparisons that a sweep gives. Each is computed from one snapshot of the store, also while the sweep runs."""

from collections.abc import Callable
from typing import Annotated, Literal

import pyarrow as pa
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from hessbench.service.analysis import frames
from hessbench.service.analysis.bands import View, curves
from hessbench.service.analysis.budgets import budgets
from hessbench.service.analysis.leaderboard import leaderboard, run_list, trials
from hessbench.service.analysis.models import (
    Axis,
    BudgetLine,
    Budgets,
    Curves,
    Leaderboard,
    Placing,
    Profile,
    Ranking,
    Sensitivity,
    Standing,
    SweepRun,
    SweepRuns,
    Trial,
    Trials,
    Tuning,
    TuningLine,
    Versus,
)
from hessbench.service.analysis.profile import profile
from hessbench.service.analysis.ranking import ranking
from hessbench.service.analysis.results import Among, Results
from hessbench.service.analysis.tuning import sensitivity, tuning
from hessbench.service.analysis.versus import versus
from hessbench.service.sweeps.spec import Cost
from hessbench.service.web.bodies import json_response
from hessbench.service.web.exports import DOWNLOADS, download
from hessbench.service.web.parts import Ctx
from hessbench.solver.specs.metrics import METRIC_NAME

router = APIRouter(prefix="/sweeps/{sweep_id}", tags=["analysis"], responses=DOWNLOADS)

_PAGE = 1000


class _Query(BaseModel, extra="forbid", allow_inf_nan=False):
    format: Literal["json", "csv", "parquet"] = "json"

    def answer(self, content: BaseModel, table: Callable[[], pa.Table], stem: str) -> Response:
        return json_response(content) if self.format == "json" else download([table()], self.format, stem)


class _TargetQuery(_Query):
    target_gap: float | None = Field(
        default=None, gt=0, description="By default the sweep's. Another changes the costs, but not the best settings."
    )


class _LabelQuery(_Query):
    problem: str | None = Field(default=None, description="Only the problem with this label.")
    optimizer: str | None = Field(default=None, description="Only the optimizer with this label.")


class _PageQuery(_LabelQuery):
    limit: int | None = Field(default=None, ge=1, le=10_000, description="By default 1,000 in JSON, or all in a file.")

    @property
    def size(self) -> int | None:
        return self.limit or (_PAGE if self.format == "json" else None)


class TrialsQuery(_PageQuery):
    cursor: int = Field(default=0, ge=0)


class RunsQuery(_PageQuery):
    cursor: str = Field(default="0:0:0", pattern=r"^[0-9]{1,16}:[0-9]{1,16}:[0-9]{1,16}$")


class CurvesQuery(_LabelQuery):
    axis: Axis | Literal["iterations"] = "grad_evals"
    band: float = Field(default=0.5, gt=0, le=1, description="0.5 gives the quartiles, and 1 the extremes.")
    max_points: int = Field(default=300, ge=2, le=10_000)
    quantity: str | None = Field(
        default=None, pattern=METRIC_NAME, description="Any recorded column. By default `gap`, or else `objective`."
    )
    overlay: str | None = Field(default=None, description="The id of a second sweep, to draw on the shared problems.")


class _ProblemsQuery(_TargetQuery):
    problem: list[str] = Field(default=[], description="Only on these. May be repeated.")


class _MetricQuery(_ProblemsQuery):
    metric: str | None = Field(
        default=None,
        pattern=METRIC_NAME,
        description="Judge by this, such as `seconds` or `test_loss`. The best settings stay the goal's.",
    )


class RivalsQuery(_ProblemsQuery):
    optimizer: list[str] = Field(default=[], description="Compare only these. May be repeated.")

    @property
    def among(self) -> Among:
        return Among(self.optimizer, self.problem)


class RankingQuery(RivalsQuery, _MetricQuery):
    pass


class VersusQuery(_MetricQuery):
    a: str = Field(description="The label of the optimizer that the verdict is about.")
    b: str = Field(description="The label of the one that it is set against.")


class ProfileQuery(RivalsQuery):
    cost: Cost | None = Field(default=None, description="By default the goal's, or gradients if it is no cost.")
    per: Literal["problem", "seed"] = Field(default="problem", description="What counts as one case.")


@router.get("/leaderboard", response_model=Leaderboard)
def get_leaderboard(ctx: Ctx, sweep_id: str, query: Annotated[RivalsQuery, Query()]) -> Response:
    """Each optimizer's best setting on each problem, by rank. A statistic that lost runs make infinite is null."""
    with ctx.store.read() as tx:
        board = leaderboard(Results(tx, sweep_id), query.target_gap, query.among)
    return query.answer(
        board, lambda: frames.summaries_table(Standing, board.items, board.maximize), f"{sweep_id}-leaderboard"
    )


@router.get("/trials", response_model=Trials)
def list_trials(ctx: Ctx, sweep_id: str, query: Annotated[TrialsQuery, Query()]) -> Response:
    """Every setting that was tried, with its statistics over the tuning seeds."""
    with ctx.store.read() as tx:
        results = Results(tx, sweep_id)
        page = trials(results, results.pairings(query.problem, query.optimizer), query.cursor, query.size)
    maximize = results.spec.goal.higher_is_better
    return query.answer(page, lambda: frames.summaries_table(Trial, page.items, maximize), f"{sweep_id}-trials")


@router.get("/runs", response_model=SweepRuns)
def list_runs(ctx: Ctx, sweep_id: str, query: Annotated[RunsQuery, Query()]) -> Response:
    """Every job, with its trial and its cost to the target: the numbers from which all statistics are made."""
    with ctx.store.read() as tx:
        results = Results(tx, sweep_id)
        start = tuple(map(int, query.cursor.split(":")))
        page = run_list(results, results.pairings(query.problem, query.optimizer), start, query.size)
    return query.answer(page, lambda: frames.items_table(SweepRun, page.model_dump()["items"]), f"{sweep_id}-runs")


@router.get("/curves", response_model=Curves)
def get_curves(ctx: Ctx, sweep_id: str, query: Annotated[CurvesQuery, Query()]) -> Response:
    """The median and a band over seeds, along the runs of each optimizer's best setting."""
    axis = "iteration" if query.axis == "iterations" else query.axis
    with ctx.store.read() as tx:
        results = Results(tx, sweep_id)
        view, overlay = View(axis, query.band, query.max_points, query.quantity), None
        if query.overlay and query.overlay != sweep_id:
            overlay = Results(tx, query.overlay)
        bands = curves(results, results.pairings(query.problem, query.optimizer), view, overlay)
    return query.answer(bands, lambda: frames.curves_table(bands), f"{sweep_id}-curves")


@router.get("/profile", response_model=Profile)
def get_profile(ctx: Ctx, sweep_id: str, query: Annotated[ProfileQuery, Query()]) -> Response:
    """Dolan and Moré's performance profile of the cost to the target, across problems."""
    with ctx.store.read() as tx:
        lines = profile(Results(tx, sweep_id), query.cost, query.target_gap, query.per, query.among)
    return query.answer(lines, lambda: frames.profile_table(lines), f"{sweep_id}-profile")


@router.get("/ranking", response_model=Ranking)
def get_ranking(ctx: Ctx, sweep_id: str, query: Annotated[RankingQuery, Query()]) -> Response:
    """One row for each optimizer across all problems, with the others from which it cannot be told apart."""
    with ctx.store.read() as tx:
        placed = ranking(Results(tx, sweep_id), query.target_gap, query.among, query.metric)
    return query.answer(
        placed, lambda: frames.items_table(Placing, placed.model_dump()["items"]), f"{sweep_id}-ranking"
    )


@router.get("/versus", response_model=Versus)
def get_versus(ctx: Ctx, sweep_id: str, query: Annotated[VersusQuery, Query()]) -> Response:
    """Whether `a` is better or worse than `b`, and by how much: over all problems, and on each."""
    with ctx.store.read() as tx:
        found = versus(Results(tx, sweep_id), query.a, query.b, query.problem, query.target_gap, query.metric)
    return query.answer(found, lambda: frames.versus_table(found), f"{sweep_id}-versus")


@router.get("/budgets", response_model=Budgets)
def get_budgets(ctx: Ctx, sweep_id: str, query: Annotated[RankingQuery, Query()]) -> Response:
    """The mean ranks as the budget grows, with the settings that were tuned for the whole of it."""
    with ctx.store.read() as tx:
        found = budgets(Results(tx, sweep_id), query.target_gap, query.among, query.metric)
    return query.answer(found, lambda: frames.lines_table(BudgetLine, found.items), f"{sweep_id}-budgets")


@router.get("/tuning", response_model=Tuning)
def get_tuning(ctx: Ctx, sweep_id: str, query: Annotated[_LabelQuery, Query()]) -> Response:
    """The expected best score on the tuning seeds, as the number of trials grows."""
    with ctx.store.read() as tx:
        results = Results(tx, sweep_id)
        found = tuning(results, results.pairings(query.problem, query.optimizer))
    return query.answer(found, lambda: frames.lines_table(TuningLine, found.items), f"{sweep_id}-tuning")


@router.get("/sensitivity", response_model=Sensitivity)
def get_sensitivity(ctx: Ctx, sweep_id: str, query: Annotated[_LabelQuery, Query()]) -> Response:
    """The score of the trials against each searched setting, with that setting's importance."""
    with ctx.store.read() as tx:
        results = Results(tx, sweep_id)
        found = sensitivity(results, results.pairings(query.problem, query.optimizer))
    maximize = results.spec.goal.higher_is_better
    return query.answer(found, lambda: frames.sensitivity_table(found, maximize), f"{sweep_id}-sensitivity")
