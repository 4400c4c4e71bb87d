"""The sweep spec. Problems and optimizers stay plain documents here; `plan` checks them against the solver."""

from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import ConfigDict, Field, ValidationError, field_validator, model_validator

from hessbench.core.errors import SpecError
from hessbench.solver.specs.base import Spec, refuse, validated
from hessbench.solver.specs.budget import Budget, Record, Resources
from hessbench.solver.specs.labels import Labelled
from hessbench.solver.specs.metrics import BASE_COLUMNS, METRIC_NAME
from hessbench.solver.specs.splits import split_of

DEFAULT_TARGET_GAP = 1e-6
Cost = Literal["grad_evals", "iterations", "seconds"]
COSTS: tuple[str, ...] = get_args(Cost)
USUAL_GOALS = ("gap", *COSTS)
# Each TPE proposal weighs all earlier trials, so its cost grows with their square.
MAX_TPE_TRIALS = 1000

Seed = Annotated[int, Field(ge=0, lt=2**31)]
SeedCount = Annotated[int, Field(ge=1, le=10**9)]


class Halving(Spec):
    """Run every trial on a small share of the budget, and only the best on the next larger share."""

    factor: int = Field(3, ge=2, le=10, description="From rung to rung, trials shrink and budgets grow by this.")
    rungs: int = Field(3, ge=2, le=8, description="The last has the whole budget.")


class Search(Spec):
    method: Literal["grid", "random", "latin", "tpe"] = "grid"
    trials: int | None = Field(None, ge=1, le=10**9, description="For each optimizer on each problem.")
    seed: Seed = Field(0, description="Of the search itself, apart from the runs' seeds.")
    batch: int = Field(4, ge=1, le=MAX_TPE_TRIALS, description="Trials that TPE proposes at a time.")
    halving: Halving | None = None

    @field_validator("halving", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        return ({} if value else None) if isinstance(value, bool) else value

    @model_validator(mode="after")
    def _trials_fit_method(self) -> Self:
        if self.method == "grid" and self.trials is not None:
            raise ValueError("a grid search runs every point and takes no `trials`; use method random, latin or tpe")
        if self.method != "grid" and self.trials is None:
            raise ValueError(f"a {self.method} search needs `trials`")
        if self.method == "tpe" and (self.trials or 0) > MAX_TPE_TRIALS:
            raise ValueError(f"a tpe search may have at most {MAX_TPE_TRIALS:,} `trials`; use method random for more")
        return self


class Target(NamedTuple):
    """What a run's costs are counted up to."""

    value: float
    metric: str = "gap"
    maximize: bool = False


class ReportedTarget(Spec):
    """Report the chosen settings by their cost to another target, which plays no part in choosing them."""

    metric: Cost | None = Field(None, description="By default the goal's cost, or `grad_evals` if the goal is no cost.")
    target_metric: str = Field(pattern=METRIC_NAME, examples=["test_loss"], description="One of `final_metrics`.")
    target_value: float | dict[str, float] = Field(description="One number, or one for each problem's label.")

    @model_validator(mode="after")
    def _is_a_final_metric(self) -> Self:
        if self.target_metric in (*BASE_COLUMNS, *COSTS):
            refuse(("target_metric", "should be one of `final_metrics`, such as test_loss"))
        return self


class Goal(Spec):
    metric: str = Field(
        "gap",
        pattern=METRIC_NAME,
        examples=[*USUAL_GOALS, "holdout_loss", "holdout_accuracy"],
        description="The final `gap`; `grad_evals`, `iterations` or `seconds` to the target; or a final metric.",
    )
    target_gap: float | None = Field(
        None, gt=0, description=f"By default the budget's, or else {DEFAULT_TARGET_GAP:g} unless the metric is a cost."
    )
    target_metric: str | None = Field(
        None, pattern=METRIC_NAME, description="One of `final_metrics`, for a target in that instead of in the gap."
    )
    target_value: float | dict[str, float] | None = Field(
        None, description="What `target_metric` must reach: one number, or one for each problem's label."
    )
    maximize: bool | None = Field(
        None, description="For one of `final_metrics`. By default, only if its name ends in `accuracy`."
    )
    report: ReportedTarget | None = None

    @property
    def reported(self) -> "Goal":
        """What the chosen settings are compared by. Nothing that chooses a setting may use it."""
        if self.report is None:
            return self
        return Goal(
            metric=self.report.metric or (self.metric if self.metric in COSTS else "grad_evals"),
            target_metric=self.report.target_metric,
            target_value=self.report.target_value,
            maximize=self.maximizes(self.report.target_metric),
        )

    @property
    def quantity(self) -> str:
        """What is measured along a run: the goal's metric, or for a cost, what has the target."""
        return self.target_metric or ("gap" if self.metric in COSTS else self.metric)

    @property
    def is_own(self) -> bool:
        return self.metric not in USUAL_GOALS

    @property
    def higher_is_better(self) -> bool:
        return self.maximizes(self.metric)

    def maximizes(self, metric: str) -> bool:
        """Whether higher is better in this metric, which need not be the goal's. `maximize` holds on every split."""
        is_stated = self.maximize is not None and _on_any_split(metric) == _on_any_split(self.quantity)
        return bool(self.maximize) if is_stated else metric.endswith("accuracy")

    @model_validator(mode="before")
    @classmethod
    def _cost_by_default(cls, given: Any) -> Any:
        return {"metric": "grad_evals"} | given if isinstance(given, dict) and given.get("target_metric") else given

    @model_validator(mode="after")
    def _has_a_whole_target(self) -> Self:
        if (self.target_metric is None) != (self.target_value is None):
            raise ValueError("target_metric and target_value go together")
        if self.target_metric and (self.target_gap or self.metric not in COSTS):
            refuse(("target_metric", f"is for the goals {', '.join(COSTS)}, and stands instead of target_gap"))
        if self.target_metric in BASE_COLUMNS:
            refuse(("target_metric", "should be one of `final_metrics`, such as holdout_loss"))
        return self

    @model_validator(mode="after")
    def _can_be_a_goal(self) -> Self:
        if self.is_own and self.metric in BASE_COLUMNS:
            refuse(
                ("metric", f"choose from {', '.join(USUAL_GOALS)}; with no known optimum, gap ranks by the objective")
            )
        if self.maximize and not (self.is_own or self.target_metric):
            refuse(("maximize", f"a lower {self.metric} is better"))
        return self


def _on_any_split(metric: str) -> str:
    return metric.removeprefix(split_of(metric) or "")


_EXAMPLE: dict[str, Any] = {
    "problems": [{"kind": "logistic", "dataset": "breast-cancer"}],
    "optimizers": [{"name": "svrg", "step": {"grid": [0.03, 0.1, 0.3]}}, {"name": "auto-bay"}],
    "seeds": 5,
    "budget": {"epochs": 30},
}


class SweepSpec(Labelled):
    """Problems, crossed with optimizers and their settings, crossed with seeds."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    problems: list[dict[str, Any]] = Field(
        min_length=1,
        max_length=1000,
        description='As in a job. Any setting may be {"grid": [...]}. Optional `label` and `seed_group`.',
    )
    optimizers: list[dict[str, Any]] = Field(
        min_length=1,
        max_length=1000,
        description='As in a job. Any setting may be {"grid": [...]}, or {"uniform" | "log_uniform" | "int" | '
        '"log_int": [low, high]}. Optional `label`.',
    )
    seeds: SeedCount | Annotated[list[Seed], Field(min_length=1)] = Field(
        1, description="A count n, for 0 to n - 1, or a list. Later problems and repeats each add their own offset."
    )
    budget: Budget
    record: Record | None = None
    resources: Resources | None = None
    search: Search = Search()
    goal: Goal = Goal()
    confirm_seeds: int = Field(
        0, ge=0, le=10**9, description="Run each best setting on this many fresh seeds, and report it from those."
    )
    repeats: int = Field(
        1, ge=1, le=10**9, description="Do the whole search and its confirmation this many times, on independent seeds."
    )
    reuse: bool = Field(True, description="Take over finished jobs with the same spec, data and solver version.")

    @field_validator("seeds", mode="wrap")
    @classmethod
    def _distinct_seeds(cls, value: Any, handler: Any) -> Any:
        try:
            seeds = None if isinstance(value, bool) else handler(value)
        except ValidationError:
            seeds = None
        if seeds is None:
            raise ValueError(f"must be a count from 1 to 1e9, or a list of whole numbers from 0 to {2**31 - 1}")
        if isinstance(seeds, list) and len(set(seeds)) < len(seeds):
            raise ValueError("a seed is listed twice, which would count one run as two")
        return seeds

    @property
    def seed_count(self) -> int:
        return self.seeds if isinstance(self.seeds, int) else len(self.seeds)

    def tuning_seeds(self) -> list[int]:
        return list(range(self.seeds)) if isinstance(self.seeds, int) else sorted(self.seeds)

    def fresh_seeds(self) -> list[int]:
        first = self.tuning_seeds()[-1] + 1
        return list(range(first, first + self.confirm_seeds))

    @property
    def reported_stage(self) -> int:
        return self.rungs if self.confirm_seeds else self.rungs - 1

    def seeds_at(self, stage: int) -> list[int]:
        return self.fresh_seeds() if stage == self.rungs else self.tuning_seeds()

    @property
    def target_gap(self) -> float:
        return self.goal.target_gap or self.budget.target_gap or DEFAULT_TARGET_GAP

    def target_on(self, problem: str, goal: Goal | None = None) -> Target:
        """By default of the goal that chooses."""
        goal = goal or self.goal
        metric, value = goal.target_metric, goal.target_value
        if metric is None or value is None:
            return Target(self.target_gap)
        return Target(value[problem] if isinstance(value, dict) else value, metric, goal.maximizes(metric))

    def metric_targets(self, problem: str) -> dict[str, float]:
        """By metric, the targets that a plot draws. If the goal and its report share a metric, it is the report's."""
        targets = (self.target_on(problem, goal) for goal in (self.goal, self.goal.reported) if goal.target_metric)
        return {target.metric: target.value for target in targets}

    @property
    def counts_steps(self) -> bool:
        """Whether every run's iterations to the target are looked up. The store keeps only the other costs."""
        return bool(self.goal.metric == "iterations" or self.goal.reported.target_metric)

    @property
    def is_timed(self) -> bool:
        return "seconds" in (self.goal.metric, self.goal.reported.metric)

    @property
    def rungs(self) -> int:
        return self.search.halving.rungs if self.search.halving else 1

    def budget_share(self, stage: int) -> float:
        """Stages count the rungs from 0. The one after the last rung is the confirmation."""
        halving = self.search.halving
        return 1 / int(halving.factor ** max(0, halving.rungs - 1 - stage)) if halving else 1.0

    def budget_at(self, stage: int) -> dict[str, Any]:
        budget = self.budget.model_dump(mode="json", exclude_none=True)
        if (share := self.budget_share(stage)) < 1:
            for limit in budget.keys() & {"epochs", "seconds"}:
                budget[limit] *= share
            for limit in budget.keys() & {"grad_evals", "iterations"}:
                budget[limit] = max(1, round(budget[limit] * share))
        return budget


class Extension(Spec):
    """What to add to a sweep that has finished."""

    problems: list[dict[str, Any]] = Field([], max_length=1000, description="As in the sweep's spec.")
    optimizers: list[dict[str, Any]] = Field([], max_length=1000, description="As in the sweep's spec.")
    seeds: SeedCount | Annotated[list[Seed], Field(min_length=1)] | None = Field(
        None, description="How many more, or a list of new ones. They are fresh ones if the sweep has `confirm_seeds`."
    )
    repeats: int | None = Field(None, ge=1, le=10**9, description="How many more repeats of every search.")

    def applied_to(self, spec: SweepSpec) -> SweepSpec:
        if not (self.problems or self.optimizers or self.seeds or self.repeats):
            raise SpecError.at("", "give more problems, optimizers, seeds or repeats")
        changes: dict[str, Any] = {
            "problems": spec.problems + self.problems,
            "optimizers": spec.optimizers + self.optimizers,
            "repeats": spec.repeats + (self.repeats or 0),
        }
        if isinstance(self.seeds, list) and spec.confirm_seeds:
            raise SpecError.at(
                "seeds", "this sweep is reported from fresh seeds, which it numbers itself; give a count"
            )
        if isinstance(self.seeds, list):
            changes["seeds"] = spec.tuning_seeds() + self.seeds
        elif self.seeds and spec.confirm_seeds:
            changes["confirm_seeds"] = spec.confirm_seeds + self.seeds
        elif self.seeds and isinstance(spec.seeds, int):
            changes["seeds"] = spec.seeds + self.seeds
        elif self.seeds:
            first = spec.tuning_seeds()[-1] + 1
            changes["seeds"] = [*spec.tuning_seeds(), *range(first, first + min(self.seeds, 10**6))]
        return parse_sweep(spec.model_dump() | changes)


def parse_sweep(document: dict[str, Any] | SweepSpec) -> SweepSpec:
    spec = validated(SweepSpec, document)
    if spec.goal.metric in COSTS and not (spec.goal.target_gap or spec.budget.target_gap or spec.goal.target_metric):
        why = f"the goal {spec.goal.metric} is a cost to a target gap: give the target, or a target_metric"
        raise SpecError.at("goal.target_gap", why)
    if spec.budget.target_gap and spec.target_gap < spec.budget.target_gap:
        raise SpecError.at(
            "goal.target_gap", f"runs stop at the budget's target of {spec.budget.target_gap:g}, before this one"
        )
    if spec.search.halving and spec.budget_at(0).keys() == {"target_gap"}:
        raise SpecError.at("search.halving", "needs a budget to divide: epochs, grad_evals, iterations or seconds")
    return spec
