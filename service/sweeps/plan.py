"""A sweep's plan: the problems, the optimizers, and one search for each pair of them in each repeat."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

from pydantic import BaseModel, model_validator

from hessbench.core.errors import Fault, SpecError
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.sweeps.search import survivors
from hessbench.service.sweeps.seeding import seed_offset
from hessbench.service.sweeps.space import Settings, Space, canonical
from hessbench.service.sweeps.spec import SweepSpec, Target
from hessbench.solver.catalog.job import JobSpec, parse_job


class Problem(BaseModel):
    label: str
    document: dict[str, Any]  # as in a job, with defaults filled in
    source: int  # its place in the spec's list, for errors
    dataset: str | None
    data: DatasetEntry | None = None  # the data that the sweep started on, whatever the name means later
    splits: dict[str, float | str] = {}  # a share of the rows, or a data set's name
    split_data: dict[str, DatasetEntry] = {}  # like `data`, for the splits that name a data set
    code: str | None = None  # the version of its plug-in's source
    alias: str | None = None  # its label without the kind, by which it can also be asked for
    seed_group: int = 0  # In a plan that was stored without it, all problems share their seeds.

    @model_validator(mode="before")
    @classmethod
    def _from_second_release(cls, stored: Any) -> Any:
        """That release stored its one split as `holdout` and `holdout_data`."""
        if not (isinstance(stored, dict) and stored.get("holdout")):
            return stored
        data = {"holdout": stored["holdout_data"]} if stored.get("holdout_data") else {}
        return stored | {"splits": {"holdout": stored["holdout"]}, "split_data": data}

    @property
    def datasets(self) -> dict[str, DatasetEntry]:
        """By the setting that names each."""
        return ({"dataset": self.data} if self.data else {}) | self.split_data

    @property
    def content(self) -> dict[str, Any]:
        """Its settings that are set, with fingerprints in place of its data sets' names."""
        document = self.document | {key: entry.fingerprint for key, entry in self.datasets.items()}
        return {key: value for key, value in document.items() if value is not None}

    @property
    def identity(self) -> str:
        """Equal for the same problem in two sweeps, whatever it and its data are called."""
        return canonical([self.content, self.code])


class Optimizer(BaseModel):
    label: str
    name: str
    variant: int
    document: dict[str, Any]  # with its grids and ranges
    source: int
    trials: int
    code: str | None = None

    @cached_property
    def space(self) -> Space:
        return Space.of(self.document, f"optimizers.{self.source}")


class Pairing(NamedTuple):
    """One optimizer's search on one problem, in one repeat. Its trials have consecutive numbers in the sweep."""

    number: int
    problem: Problem
    optimizer: Optimizer
    first_trial: int
    repeat: int = 0

    @property
    def seed_offset(self) -> int:
        return seed_offset(self.problem.seed_group, self.repeat)


class Size(NamedTuple):
    problems: int
    optimizers: int
    repeats: int = 1


class Plan(BaseModel):
    """Stored with the sweep, so that its labels and trial numbers never change."""

    spec: SweepSpec
    problems: list[Problem]
    optimizers: list[Optimizer]
    pinned: bool = False  # whether a `code` of None means that no plug-in file is used; not so in the first release
    earlier_sizes: list[Size] = []  # before each extension
    extension_keys: list[str] = []

    @property
    def size(self) -> Size:
        return Size(len(self.problems), len(self.optimizers), self.spec.repeats)

    @cached_property
    def pairings(self) -> list[Pairing]:
        pairings: list[Pairing] = []
        first_trial = 0
        for before, size in pairwise([Size(0, 0, 0), *self.earlier_sizes, self.size]):
            for repeat, i, j in product(range(size.repeats), range(size.problems), range(size.optimizers)):
                if repeat >= before.repeats or i >= before.problems or j >= before.optimizers:
                    pairings.append(Pairing(len(pairings), self.problems[i], self.optimizers[j], first_trial, repeat))
                    first_trial += self.optimizers[j].trials
        return pairings

    @property
    def code(self) -> dict[str, str]:
        """The versions of the plug-in optimizers, by label."""
        return {each.label: each.code for each in self.optimizers if each.code}

    def target_of(self, pairing: int) -> Target:
        return self.spec.target_on(self.pairings[pairing].problem.label)

    @property
    def trials(self) -> int:
        return self.spec.repeats * len(self.problems) * sum(optimizer.trials for optimizer in self.optimizers)

    @property
    def jobs(self) -> int:
        per_problem = sum(job_count(self.spec, optimizer.trials) for optimizer in self.optimizers)
        return self.spec.repeats * len(self.problems) * per_problem

    def job(self, problem: Problem, optimizer: Optimizer, settings: Settings, stage: int) -> JobSpec:
        """A trial's job, but for its seed. Call it in the scope of their plug-ins."""
        return job_of(
            self.spec, problem.document, problem.source, optimizer.space.fill(settings), optimizer.source, stage
        )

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
        if self.spec.is_timed or self.spec.budget.seconds:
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


def job_count(spec: SweepSpec, trials: int) -> int:
    return sum(rung_sizes(spec, trials).values()) * spec.seed_count + spec.confirm_seeds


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


def job_of(
    spec: SweepSpec,
    problem: dict[str, Any],
    problem_source: int,
    optimizer: dict[str, Any],
    optimizer_source: int,
    stage: int = 0,
) -> JobSpec:
    job = {"name": spec.name, "problem": problem, "optimizer": optimizer, "budget": spec.budget_at(stage)}
    if spec.record:
        job["record"] = spec.record.model_dump(mode="json")
    if spec.resources:
        job["resources"] = spec.resources.model_dump(mode="json")
    with faults_in_sweep(problem_source, optimizer_source):
        return parse_job(job)
