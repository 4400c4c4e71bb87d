"""From a sweep spec to its plan."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from hessbench.core.errors import Fault, SpecError
from hessbench.service.code.offer import Offer
from hessbench.service.sweeps.goal_checks import check_goal
from hessbench.service.sweeps.labels import distinct_labels
from hessbench.service.sweeps.plan import Optimizer, Plan, Problem, job_count, job_of
from hessbench.service.sweeps.search import trial_count
from hessbench.service.sweeps.seeding import SEED_LIMIT, free_group
from hessbench.service.sweeps.space import KINDS, Choice, Range, Settings, Space, canonical
from hessbench.service.sweeps.spec import SweepSpec
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.specs.splits import SPLITS

MAX_LABEL = 100
_SHOWN_VERSION = 7


class _Draft(NamedTuple):
    """A problem or an optimizer before it has its label."""

    base: str  # the user's label, or else its name
    document: dict[str, Any]
    source: int
    code: str | None


def make_plan(spec: SweepSpec, max_jobs: int, offer: Offer | None = None, earlier: Plan | None = None) -> Plan:
    """Raises SpecError. The size is checked by arithmetic, before anything is expanded.

    `spec` may extend that of an `earlier` plan, whose entries then keep their labels, numbers, data and code.
    """
    offer = offer or Offer()
    problems = [_entry(document, f"problems.{index}", "seed_group") for index, document in enumerate(spec.problems)]
    optimizers = [_entry(document, f"optimizers.{index}") for index, document in enumerate(spec.optimizers)]
    _check_ranges(spec, [space for _, space in problems], [space for _, space in optimizers])
    _check_size(spec, [space for _, space in problems], [space for _, space in optimizers], max_jobs)

    plan = Plan(spec=spec, problems=[], optimizers=[], pinned=True)
    if earlier:
        plan = Plan(**dict(earlier) | {"spec": spec, "earlier_sizes": [*earlier.earlier_sizes, earlier.size]})
    points = [
        _Draft(label or "", document, source, code)
        for source, (label, space) in enumerate(problems)
        if not earlier or source >= len(earlier.spec.problems)
        for document, code in (
            offer.pin("problem", space.fill(point), f"problems.{source}") for point in space.points()
        )
    ]
    first_new = len(earlier.spec.optimizers) if earlier else 0
    some_problem = (plan.problems or points)[0]
    plan.optimizers = [*plan.optimizers, *_new_optimizers(plan, offer, optimizers, first_new, some_problem)]
    plan.problems = [*plan.problems, *_new_problems(plan, offer, points)]
    check_goal(plan, offer)
    return plan


def _new_optimizers(
    plan: Plan, offer: Offer, entries: list[tuple[str | None, Space]], first: int, problem: Problem | _Draft
) -> list[Optimizer]:
    drafts, trials = [], []
    for source, (label, rivals) in list(enumerate(entries))[first:]:
        for name in _names(rivals):
            document, code = offer.pin("optimizer", rivals.document | name, f"optimizers.{source}")
            space = Space(document, _but_name(rivals).dimensions)
            with offer.using(problem.code, code):
                document = document | {"name": _try_out(plan.spec, problem, space, source).optimizer.name}
            drafts.append(_Draft(label or "", document, source, code))
            trials.append(int(trial_count(space, plan.spec.search)))
    names = [optimizer.name for optimizer in plan.optimizers] + [draft.document["name"] for draft in drafts]
    labels, known = _labels("optimizers", plan.optimizers, drafts, names, "name"), len(plan.optimizers)
    return [
        Optimizer(
            label=labels[k],
            name=names[known + k],
            variant=names[: known + k].count(names[known + k]),
            document=draft.document,
            source=draft.source,
            trials=trials[k],
            code=draft.code,
        )
        for k, draft in enumerate(drafts)
    ]


def _new_problems(plan: Plan, offer: Offer, points: list[_Draft]) -> list[Problem]:
    optimizer, jobs = plan.optimizers[0], []
    for point in points:
        with offer.using(point.code, optimizer.code):
            jobs.append(
                job_of(plan.spec, point.document, point.source, optimizer.space.fill(_middle(optimizer.space)), 0)
            )
    drafts = [
        point._replace(document=job.problem.model_dump(mode="json")) for point, job in zip(points, jobs, strict=True)
    ]
    kinds = [(problem.document["kind"], problem.dataset) for problem in plan.problems]
    kinds += [(job.problem.kind, job.dataset) for job in jobs]
    labels = aliases = _labels("problems", plan.problems, drafts, [data or kind for kind, data in kinds], "kind")
    if len({kind for kind, data in kinds if data}) > 1:
        names = [f"{kind} on {data}" if data else kind for kind, data in kinds]
        labels = _labels("problems", plan.problems, drafts, names, "kind")
    return [
        Problem(
            label=label,
            alias=alias,
            document=draft.document,
            source=draft.source,
            dataset=job.dataset,
            splits=job.splits,
            code=draft.code,
        )
        for label, alias, draft, job in zip(labels, aliases, drafts, jobs, strict=True)
    ]


def assign_seed_groups(plan: Plan, first_new: int = 0) -> None:
    """Once the problems' data is pinned, since a seed group follows from the data and not from its name."""
    new = plan.problems[first_new:]
    named = {problem.source: plan.spec.problems[problem.source].get("seed_group") for problem in new}
    for source, group in named.items():
        if group is not None and not (type(group) is int and 0 <= group < SEED_LIMIT):
            raise SpecError.at(f"problems.{source}.seed_group", f"must be a whole number from 0 to {SEED_LIMIT - 1}")
    taken = {problem.seed_group for problem in plan.problems[:first_new]}
    taken |= {group for group in named.values() if group is not None}
    for place, problem in enumerate(new, first_new):
        group = named[problem.source]
        problem.seed_group = free_group(problem.content, taken, place == 0) if group is None else group
        taken.add(problem.seed_group)


def _labels(
    field: str, known: Sequence[Problem | Optimizer], drafts: list[_Draft], names: list[str], key: str
) -> list[str]:
    """For the drafts. `names` stand in where the user gave no label, for the known entries and then the drafts."""
    entries: list[Problem | Optimizer | _Draft] = [*known, *drafts]
    first: dict[str, int] = {}
    for entry in entries:
        given = {name: value for name, value in entry.document.items() if value is not None or name not in SPLITS}
        if (same := canonical([given, entry.code])) in first:
            raise SpecError.at(f"{field}.{entry.source}", f"repeats {field}.{first[same]}, and would be counted twice")
        first[same] = entry.source
    versions = Counter(name for name, _ in {(entry.document[key], entry.code) for entry in entries})
    bases = [
        f"{name}@{entry.code[:_SHOWN_VERSION]}" if entry.code and versions[entry.document[key]] > 1 else name
        for name, entry in zip(names, entries, strict=True)
    ]
    bases[len(known) :] = [draft.base or base for draft, base in zip(drafts, bases[len(known) :], strict=True)]
    return distinct_labels(bases, [entry.document for entry in entries], [entry.label for entry in known])[len(known) :]


def _entry(document: dict[str, Any], field: str, *not_settings: str) -> tuple[str | None, Space]:
    label = document.get("label")
    if label is not None and not (isinstance(label, str) and 0 < len(label) <= MAX_LABEL and label.isprintable()):
        raise SpecError.at(f"{field}.label", f"must be one line of text, of at most {MAX_LABEL} characters")
    return label, Space.of(
        {key: value for key, value in document.items() if key not in ("label", *not_settings)}, field
    )


def _names(space: Space) -> list[dict[str, Any]]:
    """A grid of names lists rivals, each with a search of its own; it is not a setting to tune."""
    names = space.dimensions.get("name")
    return [{"name": name} for name in names.values] if isinstance(names, Choice) else [{}]


def _but_name(space: Space) -> Space:
    return Space(space.document, {name: values for name, values in space.dimensions.items() if name != "name"})


def _check_ranges(spec: SweepSpec, problems: list[Space], optimizers: list[Space]) -> None:
    for index, space in enumerate(problems):
        for name, dimension in space.dimensions.items():
            if isinstance(dimension, Range):
                raise SpecError.at(f"problems.{index}.{name}", "problems are not tuned: list the values in a `grid`")
    for index, space in enumerate(optimizers):
        for name, dimension in space.dimensions.items():
            if spec.search.method == "grid" and math.isinf(dimension.size):
                raise SpecError.at(
                    f"optimizers.{index}.{name}", "a range needs `search.method` random, latin or tpe; or list a `grid`"
                )


def _check_size(spec: SweepSpec, problems: list[Space], optimizers: list[Space], max_jobs: int) -> None:
    huge = 1e15
    per_problem = sum(
        len(_names(space)) * job_count(spec, int(min(trial_count(_but_name(space), spec.search), huge)))
        for space in optimizers
    )
    jobs = spec.repeats * per_problem * sum(int(min(space.size, huge)) for space in problems)
    if jobs > max_jobs:
        count = f"{jobs:,}" if jobs < huge else f"more than {huge:g}"
        raise SpecError.at(
            "",
            f"this sweep has {count} jobs, and the limit is {max_jobs:,}. Use fewer seeds, repeats or grid values, "
            "search at random with `trials`, or raise HESSBENCH_MAX_SWEEP_JOBS",
        )


def _middle(space: Space) -> Settings:
    return {name: dimension.at(0.5) for name, dimension in space.dimensions.items()}


def _try_out(spec: SweepSpec, problem: Problem | _Draft, space: Space, source: int) -> JobSpec:
    """Check each grid value and both ends of each range now, and not when a search first strays there."""
    middle = _middle(space)
    try:
        for name, dimension in space.dimensions.items():
            # Just inside the ends: [0, 1] is a fine range for a step that must be positive.
            values = dimension.values if isinstance(dimension, Choice) else map(dimension.at, (1e-6, 1 - 1e-6))
            for value in values:
                job_of(spec, problem.document, problem.source, space.fill(middle | {name: value}), source)
        return job_of(spec, problem.document, problem.source, space.fill(middle), source)
    except SpecError as error:
        prefix = f"optimizers.{source}."
        faults = [Fault(field, text + _advice(space, field.removeprefix(prefix), text)) for field, text in error.faults]
        raise SpecError(faults) from None


def _advice(space: Space, name: str, message: str) -> str:
    if name in space.dimensions:
        return (
            "; for a count, use `int` or `log_int`"
            if math.isinf(space.dimensions[name].size) and "integer" in message
            else ""
        )
    value: Any = space.document
    for key in name.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, list | dict) and "valid" in message:
        return f'; to search it, write {{"grid": [...]}} or use one of {", ".join(KINDS[1:])}'
    return ""
