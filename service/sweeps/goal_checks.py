"""Whether a sweep's problems can give what its goal asks for. What a plug-in reports is known only once it runs."""

from hessbench.core.errors import SpecError
from hessbench.service.code.offer import Offer
from hessbench.service.sweeps.plan import Plan, Problem
from hessbench.service.sweeps.spec import USUAL_GOALS
from hessbench.solver.catalog import registry
from hessbench.solver.specs.base import advice
from hessbench.solver.specs.splits import SPLITS, is_report_only, metric_name, split_of, why_not_a_goal


def check_goal(plan: Plan, offer: Offer) -> None:
    """Raises SpecError."""
    goal = plan.spec.goal
    _check_labels(plan, "goal.target_value", goal.target_value)
    for problem in plan.problems if goal.quantity not in USUAL_GOALS else ():
        field = "goal.target_metric" if goal.target_metric else "goal.metric"
        _check_metric(plan, offer, problem, field, goal.quantity, chooses=True)
    if report := goal.report:
        _check_labels(plan, "goal.report.target_value", report.target_value)
        # The goal may name problems that an extension is to add, and the report then needs them too.
        known = [*(problem.label for problem in plan.problems), *_labels_in(goal.target_value)]
        if unknown := [label for label in _labels_in(report.target_value) if label not in known]:
            why = f"this sweep has no problem '{unknown[0]}'; {advice(unknown[0], [*dict.fromkeys(known)])}"
            raise SpecError.at("goal.report.target_value", why)
        for problem in plan.problems:
            _check_metric(plan, offer, problem, "goal.report.target_metric", report.target_metric, chooses=False)


def _labels_in(values: float | dict[str, float] | None) -> list[str]:
    return list(values) if isinstance(values, dict) else []


def _check_labels(plan: Plan, field: str, values: float | dict[str, float] | None) -> None:
    for problem in plan.problems if isinstance(values, dict) else ():
        if problem.label not in (labels := _labels_in(values)):
            given = f", only for {', '.join(labels[:20])}" * bool(labels)
            raise SpecError.at(field, f"has no value for the problem '{problem.label}'{given}")


def _check_metric(plan: Plan, offer: Offer, problem: Problem, field: str, metric: str, chooses: bool) -> None:
    with offer.using(problem.code, None):
        entry = registry.PROBLEMS[problem.document["kind"]]
    built_in = not entry.plugin and all(
        not optimizer.code and optimizer.name not in registry.OPTIMIZERS.installed for optimizer in plan.optimizers
    )
    # Where the problem lacks the split, a plug-in may have a metric of its own by that name.
    if chooses and is_report_only(metric, SPLITS if built_in else problem.splits):
        raise SpecError.at(field, why_not_a_goal(metric))
    splits = [name for name, each in SPLITS.items() if each.selectable or not chooses]
    reported = [*entry.own_metrics, *(metric_name(split, name) for split in splits for name in entry.split_metrics)]
    needs_split = (split := split_of(metric)) in splits and not entry.plugin and metric not in entry.own_metrics
    if needs_split and split not in problem.splits:
        raise SpecError.at(
            f"problems.{problem.source}.{split}", f"is needed for the {'goal' if chooses else 'report of'} {metric}"
        )
    if metric not in reported and (built_in or needs_split):
        hint = advice(metric, [*USUAL_GOALS, *reported] if field == "goal.metric" else reported)
        raise SpecError.at(field, f"no run on {problem.label} reports '{metric}'; {hint}")
