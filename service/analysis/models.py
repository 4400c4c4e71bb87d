"""What the analysis routes answer.

A run that diverged or failed by its own fault is *lost*. It enters every statistic as infinitely bad, and since JSON
has no infinity, a statistic that it reaches is null. A run that was cancelled, or that a machine kept from ending, is
*missing*, and enters none.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from hessbench.service.analysis.colors import Dash
from hessbench.service.sweeps.spec import Cost

Axis = Literal["iteration", "grad_evals", "epochs", "seconds"]
Verdict = Literal["better", "worse", "undecided"]
Scale = Literal["ratio", "difference"]
TrialStatus = Literal["running", "complete", "pruned", "failed", "cancelled"]
Caveats = Annotated[
    list[str],
    Field(
        description="Those of its runs' results, without `python-loop` where every rival has it too; "
        "and `mixed-versions` if the runs are not all of one version of the code."
    ),
]
Missing = Annotated[
    int, Field(description="Runs that were cancelled, or that a machine kept from ending. They are not scored.")
]
BestSeen = Annotated[
    float | None,
    Field(description="With no known optimum, the least objective seen in the sweep. Gaps and costs are then to this."),
]


class Summary(BaseModel):
    """Statistics of one setting over its seeds."""

    seeds: int = Field(description="Runs that are scored, lost ones too. Every statistic is over all of them.")
    pending: int = Field(description="Runs that are still queued or running.")
    missing: Missing
    diverged: int
    failed: int = Field(description="By their own fault.")
    cancelled: int = Field(description="They are among the missing.")
    reused: int
    median_gap: float | None
    q1_gap: float | None
    q3_gap: float | None
    median_objective: float | None
    q1_objective: float | None
    q3_objective: float | None
    reached: int = Field(description="Runs that reached the target and were not lost.")
    reached_share: float | None
    median_grad_evals_to_target: float | None
    q1_grad_evals_to_target: float | None
    q3_grad_evals_to_target: float | None
    median_epochs_to_target: float | None
    median_seconds_to_target: float | None
    q1_seconds_to_target: float | None
    q3_seconds_to_target: float | None
    median_solver_seconds: float | None
    ranked_by: str = Field(description="`gap`, `objective`, a cost, or one of `final_metrics`.")
    score: float | None = Field(
        description="The median that `ranked_by` names. Lower is better, unless it is maximized."
    )
    q1_score: float | None
    q3_score: float | None
    median_metrics: dict[str, float | None] = Field(description="Of the runs' `final_metrics`.")
    target_metric: str | None = Field(None, description="The goal's, if the target is not a gap.")
    target_value: float | None = None
    median_final: float | None = Field(None, description="Of `target_metric`, at the end of the runs.")
    q1_final: float | None = None
    q3_final: float | None = None
    median_iterations_to_target: float | None = Field(
        None, description="Counted if the goal is `iterations`, or if the target is in a metric."
    )
    q1_iterations_to_target: float | None = None
    q3_iterations_to_target: float | None = None
    median_peak_memory_bytes: float | None = Field(None, description="Of the runs in which it was measured.")


class Aim(BaseModel):
    """What the costs are counted up to."""

    target_gap: float = Field(description="It is not used if there is a `target_metric`.")
    target_metric: str | None
    target: str = Field(description="In words.")
    chosen_by: str | None = Field(
        None, description="Set if the target is that of `goal.report`: the metric by which the settings were chosen."
    )


class Paired(Aim):
    """A comparison of runs on the same seeds, and what it had to do without."""

    left_out: list[str] = Field(description="Problems with runs still to end, or with no block that has all its runs.")
    missing_runs: dict[str, int] = Field(
        description="By optimizer, its reported runs that were cancelled, or that a machine kept from ending."
    )
    missing_blocks: int = Field(description="Blocks that are left out for every optimizer, as one's run is missing.")
    unranked: list[str] = Field(description="Optimizers that take no part, as all their reported runs are missing.")


class Entrant(BaseModel):
    """One entry of the sweep's `optimizers`."""

    optimizer: str = Field(description="Its label: the name, with what sets it apart if the name is listed twice.")
    optimizer_name: str
    color: str
    dark_color: str
    dash: Dash
    variant: int = Field(description="0 for the first entry of this name, 1 for the second, and so on.")
    code: str | None = Field(description="The version of its plug-in's source.")


class _Place(BaseModel):
    problem: str


class RepeatWinner(BaseModel):
    """The best setting of one repeat's search."""

    repeat: int
    trial: int
    settings: dict[str, Any]
    score: float | None = Field(description="Over this repeat's reported runs.")


class Standing(Summary, Entrant, _Place):
    """An optimizer's best setting on a problem. With repeats, the statistics pool the runs of each repeat's best."""

    rank: int = Field(description="Within the problem, from 1. Equal results share a rank.")
    trial: int
    settings: dict[str, Any] = Field(description="The searched settings, by dotted name. Of the median repeat.")
    trials: int = Field(description="Settings tried in one repeat.")
    trials_pruned: int
    runs_lost_in_search: int = Field(description="Lost runs among all the settings tried.")
    confirmed: bool = Field(description="The statistics come from fresh seeds that played no part in the tuning.")
    tuning_score: float | None = Field(description="The score on the tuning seeds, by the goal that chose.")
    provisional: bool = Field(description="This optimizer's search on this problem did not run to its end, or not yet.")
    budget_share: float = Field(description="The share of the budget that these runs had: under 1 during halving.")
    jobs: list[str] = Field(description="The runs behind the statistics, by repeat and then by seed.")
    caveats: Caveats
    best_seen: BestSeen
    repeats: int = Field(description="Those that the statistics pool.")
    winners: list[RepeatWinner]


class Leaderboard(Aim):
    goal: str
    maximize: bool
    items: list[Standing]
    next: None = None


class Trial(Summary, Entrant, _Place):
    """One setting over the tuning seeds, at the largest budget that it was given."""

    trial: int = Field(description="Unique in the sweep; a job's `trial`.")
    number: int = Field(description="Its place in this optimizer's search on this problem, from 0.")
    status: TrialStatus
    settings: dict[str, Any]
    budget_share: float
    best: bool
    error: str | None = Field(description="Why the setting could not be run.")
    jobs: list[str]
    caveats: Caveats
    repeat: int = Field(description="From 0. Each repeat has its own trials, and its own `best`.")


class Trials(BaseModel):
    items: list[Trial]
    next: str | None


class SweepRun(_Place):
    """One job of a sweep. Its numbers are as the job left them, even if it was lost."""

    optimizer: str
    trial: int
    settings: dict[str, Any]
    budget_share: float
    confirmation: bool = Field(description="It ran on a fresh seed, after the tuning.")
    seed: int
    job_id: str
    status: str
    outcome: str | None
    lost: bool
    missing: bool = Field(description="It was cancelled, or a machine kept it from ending. It is not scored.")
    reused: bool
    gap: float | None
    objective: float | None
    grad_evals: int | None
    epochs: float | None
    solver_seconds: float | None
    grad_evals_to_target: float | None
    seconds_to_target: float | None
    caveats: list[str]
    final_metrics: dict[str, float | None]
    repeat: int
    iterations: int | None
    iterations_to_target: float | None = Field(
        description="Counted if the goal is `iterations`, or if the target is in a metric."
    )
    peak_memory_bytes: int | None
    reported_costs: dict[str, float | None] = Field(
        description="The costs to the target of `goal.report`, if there is one and the leaderboard has this run."
    )


class SweepRuns(BaseModel):
    items: list[SweepRun]
    next: str | None


class Band(Entrant, _Place):
    """Quantiles over seeds along a curve. A run holds its last value after its end; a lost one counts as infinite."""

    quantity: str = Field(
        description="By default the target's metric, or `gap`, or `objective` where no optimum is known."
    )
    trial: int
    settings: dict[str, Any]
    seeds: int
    missing: Missing
    thinned: bool
    x: list[float] = Field(description="Empty while no run has ended, and for `epochs` on an expectation.")
    median: list[float | None]
    lower: list[float | None]
    upper: list[float | None]
    lost: list[int] = Field(description="Runs lost by each x.")
    caveats: Caveats
    best_seen: BestSeen
    sweep: str = Field(description="The id of the sweep that it is from, which differs in an overlay.")
    target: float | None = Field(None, description="That sweep's on this problem, if it has one in this metric.")


class Curves(BaseModel):
    axis: Axis
    quantiles: tuple[float, float] = Field(description="Of `lower` and `upper`.")
    quantities: list[str] = Field(description="What else these runs have recorded.")
    items: list[Band]
    next: None = None


class ProfileLine(Entrant):
    """A step function: from `ratio[i]` on, `share[i]` of the cases cost at most that many times the best cost."""

    ratio: list[float]
    share: list[float]
    solved_share: float
    caveats: Caveats


class Profile(Paired):
    cost: Cost
    per: Literal["problem", "seed"]
    cases: int = Field(description="Those that no optimizer solved count too.")
    against_best_seen: list[str] = Field(description="Problems with no known optimum: their gaps are to the best seen.")
    items: list[ProfileLine]
    next: None = None


class Placing(Entrant):
    """An optimizer across all problems. The goal ranks the optimizers in each block: one seed on one problem."""

    rank: int = Field(description="By `mean_rank`, from 1.")
    mean_rank: float = Field(description="Over the blocks. Equal results share the mean of their ranks.")
    mean_rank_low: float | None = Field(description="Of a 95% interval over the units. Null with one unit.")
    mean_rank_high: float | None
    tied_with: list[str] = Field(description="The optimizers from which these runs cannot tell it apart.")
    best_on: list[str] = Field(description="The problems on which no other has a better median.")
    reached: int = Field(description="Blocks in which it reached the target.")
    lost: int
    caveats: Caveats


class Judged(Paired):
    """What a comparison across problems rests on."""

    goal: str = Field(
        description="What the runs are compared by: the sweep's goal, or the `metric` that was asked for."
    )
    maximize: bool
    problems: list[str]
    against_best_seen: list[str] = Field(description="Problems with no known optimum, ranked by the final objective.")
    provisional: bool = Field(description="Some of these searches did not run to their end, or not yet.")


class Evidence(Judged):
    blocks: int = Field(description="The runs of each optimizer, over all problems and repeats.")
    units: int = Field(description="Independent pieces of evidence. The blocks that share a tuning or a seed are one.")
    unit: Literal["tuning", "seed"]
    advice: str | None = Field(description="What limits this evidence, and what would settle the rest.")


class Ranking(Evidence):
    seeds: int = Field(description="The runs of each optimizer on one problem, over all repeats.")
    too_few_cases: bool = Field(description="Whether no results at all could have told two apart.")
    items: list[Placing]
    next: None = None


class Effect(BaseModel):
    """The result of `a` against that of `b`, from their runs on the same seeds."""

    verdict: Verdict
    measure: str = Field(description="`gap`, `objective`, a cost, or one of `final_metrics`.")
    scale: Scale = Field(description="Whether the effect is a / b, or a - b.")
    effect: float | None = Field(description="Null if lost runs or missed targets leave it without a finite estimate.")
    bound: Literal["at least", "at most"] | None = Field(
        description="Set if so many of one side's runs are censored that `effect` is only a bound on the estimate."
    )
    low: float | None = Field(description="Of its 95% interval. Null where the evidence gives no finite bound.")
    high: float | None
    p_value: float
    missed_a: int = Field(description="Runs that ended short of the target. Their cost is censored at what they spent.")
    missed_b: int
    lost_a: int
    lost_b: int


class ProblemEffect(Effect, _Place):
    """Its `p_value` and `verdict` have Holm's correction for the number of problems. Its interval has none."""

    median_a: float | None
    median_b: float | None
    blocks: int
    units: int


class Versus(Effect, Evidence):
    a: str
    b: str
    summary: str = Field(description="The verdict and the effect, in words.")
    effect_on: list[str] = Field(description="The problems behind `effect`: those that share its measure and scale.")
    final: Effect | None = Field(
        None, description="If runs missed a target in a metric: the comparison by that metric's final value."
    )
    items: list[ProblemEffect]
    next: None = None


class BudgetLine(Entrant):
    """An optimizer's standing, had its runs been cut short."""

    problem: str | None = Field(description="Null for the mean over all problems.")
    share: list[float] = Field(description="Of the whole budget.")
    budget: list[float | None] = Field(description="The same in the units of `axis`. Null if the problems' differ.")
    mean_rank: list[float]


class Budgets(Judged):
    axis: Axis
    items: list[BudgetLine]
    next: None = None


class TuningLine(Entrant, _Place):
    """The best score on the tuning seeds that a smaller search would have found."""

    measure: str
    geometric: bool = Field(description="Whether `expected` is a geometric mean, as it is of gaps and costs.")
    budget_share: float = Field(description="Under 1 with halving, where only the first rung has every trial.")
    trials: list[int]
    expected: list[float | None] = Field(description="Over the searches that find a finite score.")
    no_result: list[float] = Field(description="The probability that all the trials are lost or miss the target.")
    missing: Missing


class Tuning(BaseModel):
    items: list[TuningLine]
    next: None = None


class SettingEffect(Entrant, _Place):
    """The score of an optimizer's trials against one of its settings."""

    setting: str
    importance: float | None = Field(
        description="Its share, among this optimizer's settings, of the variance of the trials' ranks (fANOVA). "
        "Null with too few trials, or if all scored the same."
    )
    measure: str
    budget_share: float = Field(description="Under 1 with halving, where only the first rung has every trial.")
    missing: Missing
    trial: list[int]
    value: list[Any]
    score: list[float | None]


class Sensitivity(BaseModel):
    items: list[SettingEffect]
    next: None = None


class LegendEntry(BaseModel):
    """A job's labels and its line."""

    job_id: str
    optimizer: str = Field(description="Its label in the job's sweep, or else its name.")
    version: int | None = Field(description="The `number` of its plug-in's version.")
    problem: str | None = Field(description="Its label in the job's sweep.")
    repeat: int | None = Field(description="From 0. Null unless the job's sweep has several.")
    goal: str | None = Field(None, description="What the job's sweep compares its runs by.")
    quantity: str | None = Field(None, description="The column that this goal is about.")
    targets: dict[str, float] = Field({}, description="By metric, the sweep's targets on the job's problem.")
    color: str
    dark_color: str
    dash: Dash
