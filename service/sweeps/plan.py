"""From a sweep spec to its plan: the problems, the optimizers, and one search for each pair of them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import BaseModel

from hessbench.core.errors import Fault, SpecError
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.sweeps.labels import distinct_labels
from hessbench.service.sweeps.search import survivors, trial_count
from hessbench.service.sweeps.space import KINDS, Choice, Range, Settings, Space, canonical
from hessbench.service.sweeps.spec import SweepSpec
from hessbench.solver.catalog.job import JobSpec, parse_job

_MAX_LABEL = 100


class Problem(BaseModel):
    label: str
    document: dict[str, Any]  # as in a job, with defaults filled in
    source: int  # its place in the spec's list, for errors
    dataset: str | None
    data: DatasetEntry | None = None  # the data that the sweep started on, whatever the name means later


class Optimizer(BaseModel):
    label: str
    name: str
    variant: int
    document: dict[str, Any]  # with its grids and ranges
    source: int
    trials: int

    @cached_property
    def space(self) -> Space:
        return Space.of(self.document, f"optimizers.{self.source}")


class Pairing(NamedTuple):
    """One optimizer's search on one problem. Its trials have consecutive numbers in the sweep."""

    number: int
    problem: Problem
    optimizer: Optimizer
    first_trial: int


class Plan(BaseModel):
    """Stored with the sweep, so that its labels and trial numbers never change."""

    spec: SweepSpec
    problems: list[Problem]
    optimizers: list[Optimizer]

    @cached_property
    def pairings(self) -> list[Pairing]:
        pairings: list[Pairing] = []
        first_trial = 0
        for problem in self.problems:
            for optimizer in self.optimizers:
                pairings.append(Pairing(len(pairings), problem, optimizer, first_trial))
                first_trial += optimizer.trials
        return pairings

    @property
    def trials(self) -> int:
        return len(self.problems) * sum(optimizer.trials for optimizer in self.optimizers)

    @property
    def jobs(self) -> int:
        return len(self.problems) * sum(_job_count(self.spec, optimizer.trials) for optimizer in self.optimizers)

    def job(self, problem: Problem, optimizer: Optimizer, settings: Settings, stage: int) -> JobSpec:
        """A trial's job, but for its seed."""
        return _job(self.spec, problem.document, problem.source, optimizer.space, optimizer.source, settings, stage)

    def notes(self) -> list[str]:
        notes = []
        tuned = {optimizer.label: optimizer.trials for optimizer in self.optimizers if optimizer.trials > 1}
        if len(set(tuned.values())) > 1:
            counts = ", ".join(f"{label} {trials}" for label, trials in tuned.items())
            notes.append(f"The optimizers were given different numbers of trials: {counts}.")
        if tuned and (fixed := [optimizer.label for optimizer in self.optimizers if optimizer.trials == 1]):
            notes.append(f"Run at one setting, without tuning: {', '.join(fixed)}.")
        if tuned and not self.spec.confirm_seeds:
            notes.append(
                "Best settings are reported from the seeds that chose them, which flatters them. "
                "`confirm_seeds` reports them from fresh seeds."
            )
        if self.spec.goal.metric == "seconds" or self.spec.budget.seconds:
            notes.append("Results depend on the clock, so they differ between machines and from run to run.")
        return notes


def rung_sizes(spec: SweepSpec, trials: int) -> dict[int, int]:
    """How many trials run at each stage. One that has no rival left goes straight to the whole budget."""
    sizes = {}
    for stage in range(spec.rungs - 1):
        if trials > 1 and spec.search.halving:
            sizes[stage] = trials
            trials = survivors(trials, spec.search.halving.factor)
    return sizes | {spec.rungs - 1: trials}


def make_plan(spec: SweepSpec, max_jobs: int) -> Plan:
    """Raises SpecError. The size is checked by arithmetic, before anything is expanded."""
    problems = [_entry(document, f"problems.{index}") for index, document in enumerate(spec.problems)]
    optimizers = [_entry(document, f"optimizers.{index}") for index, document in enumerate(spec.optimizers)]
    _check_ranges(spec, [space for _, space in problems], [space for _, space in optimizers])
    _check_size(spec, [space for _, space in problems], [space for _, space in optimizers], max_jobs)

    problem_points = [
        (label, space.fill(point), source) for source, (label, space) in enumerate(problems) for point in space.points()
    ]
    named = [
        (label, Space(space.document | name, _but_name(space).dimensions), source)
        for source, (label, space) in enumerate(optimizers)
        for name in _names(space)
    ]
    _, some_problem, _ = problem_points[0]
    jobs = [_try_out(spec, some_problem, space, source) for _, space, source in named]
    names = [job.optimizer.name for job in jobs]
    documents = [space.document | {"name": name} for (_, space, _), name in zip(named, names, strict=True)]
    labels = _labels("optimizers", named, names, documents)

    _, some_space, _ = named[0]
    some_settings = _middle(some_space)
    checked = [_job(spec, document, source, some_space, 0, some_settings, 0) for _, document, source in problem_points]
    filled = [job.problem.model_dump(mode="json") for job in checked]
    problem_labels = _labels("problems", problem_points, [job.dataset or job.problem.kind for job in checked], filled)
    return Plan(
        spec=spec,
        problems=[
            Problem(label=problem_labels[index], document=filled[index], source=source, dataset=checked[index].dataset)
            for index, (_, _, source) in enumerate(problem_points)
        ],
        optimizers=[
            Optimizer(
                label=labels[index],
                name=names[index],
                variant=names[:index].count(names[index]),
                document=documents[index],
                source=source,
                trials=int(trial_count(space, spec.search)),
            )
            for index, (_, space, source) in enumerate(named)
        ],
    )


@contextmanager
def faults_in_sweep(problem: int, optimizer: int) -> Iterator[None]:
    """Turn the fields of a job's faults into those of the sweep spec."""
    try:
        yield
    except SpecError as error:
        places = {"problem": f"problems.{problem}", "optimizer": f"optimizers.{optimizer}"}
        faults = []
        for field, message in error.faults:
            head, dot, rest = field.partition(".")
            faults.append(Fault(places.get(head, head) + dot + rest, message))
        raise SpecError(faults) from None


def _job(
    spec: SweepSpec,
    problem: dict[str, Any],
    problem_source: int,
    space: Space,
    optimizer_source: int,
    settings: Settings,
    stage: int,
) -> JobSpec:
    job = {"name": spec.name, "problem": problem, "optimizer": space.fill(settings), "budget": spec.budget_at(stage)}
    if spec.record:
        job["record"] = spec.record.model_dump(mode="json")
    with faults_in_sweep(problem_source, optimizer_source):
        return parse_job(job)


def _entry(document: dict[str, Any], field: str) -> tuple[str | None, Space]:
    label = document.get("label")
    if label is not None and not (isinstance(label, str) and 0 < len(label) <= _MAX_LABEL and label.isprintable()):
        raise SpecError.at(f"{field}.label", f"must be one line of text, of at most {_MAX_LABEL} characters")
    return label, Space.of({key: value for key, value in document.items() if key != "label"}, field)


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
                    f"optimizers.{index}.{name}", "a range needs `search.method` random or tpe; or list a `grid`"
                )


def _job_count(spec: SweepSpec, trials: int) -> int:
    return sum(rung_sizes(spec, trials).values()) * spec.seed_count + spec.confirm_seeds


def _check_size(spec: SweepSpec, problems: list[Space], optimizers: list[Space], max_jobs: int) -> None:
    huge = 1e15
    per_problem = sum(
        len(_names(space)) * _job_count(spec, int(min(trial_count(_but_name(space), spec.search), huge)))
        for space in optimizers
    )
    jobs = per_problem * sum(int(min(space.size, huge)) for space in problems)
    if jobs > max_jobs:
        count = f"{jobs:,}" if jobs < huge else f"more than {huge:g}"
        raise SpecError.at(
            "",
            f"this sweep has {count} jobs, and the limit is {max_jobs:,}. Use fewer seeds or grid values, "
            "search at random with `trials`, or raise HESSBENCH_MAX_SWEEP_JOBS",
        )


def _middle(space: Space) -> Settings:
    return {name: dimension.at(0.5) for name, dimension in space.dimensions.items()}


def _try_out(spec: SweepSpec, problem: dict[str, Any], space: Space, source: int) -> JobSpec:
    """Check each grid value and both ends of each range now, and not when a search first strays there."""
    middle = _middle(space)
    try:
        for name, dimension in space.dimensions.items():
            # Just inside the ends: [0, 1] is a fine range for a step that must be positive.
            values = dimension.values if isinstance(dimension, Choice) else map(dimension.at, (1e-6, 1 - 1e-6))
            for value in values:
                _job(spec, problem, 0, space, source, middle | {name: value}, 0)
        return _job(spec, problem, 0, space, source, middle, 0)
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


def _labels(
    field: str, entries: list[tuple[str | None, Any, int]], bases: list[str], documents: list[dict[str, Any]]
) -> list[str]:
    first: dict[str, int] = {}
    for (_, _, source), document in zip(entries, documents, strict=True):
        if (key := canonical(document)) in first:
            raise SpecError.at(f"{field}.{source}", f"repeats {field}.{first[key]}, and would be counted twice")
        first[key] = source
    return distinct_labels([label or base for (label, _, _), base in zip(entries, bases, strict=True)], documents)
