"""Running a job from its spec."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hessbench.data.dataset import Dataset
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.admission import check
from hessbench.solver.catalog.job import JobSpec, parse_job
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.splitting import SplitMetrics, aligned, split
from hessbench.solver.running.loop import Run
from hessbench.solver.running.results import Batch, Result
from hessbench.solver.specs.entries import Setup
from hessbench.solver.specs.splits import SPLITS


def build_problem(spec: JobSpec, dataset: Dataset | None = None, **splits: Dataset | None) -> Problem:
    return build_with_splits(spec, dataset, splits)[0]


def build_with_splits(
    spec: JobSpec, dataset: Dataset | None, given: Mapping[str, Dataset | None]
) -> tuple[Problem, SplitMetrics]:
    if unknown := given.keys() - SPLITS.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; the splits are {', '.join(SPLITS)}")
    dataset = dataset or _resolve(spec.dataset)
    named = {
        name: data
        for name in SPLITS
        if dataset and name not in spec.shares and (data := given.get(name) or _resolve(spec.splits.get(name)))
    }
    check(spec, dataset.info if dataset else None, {name: data.info for name, data in named.items()})
    held = {}
    if dataset:
        held = {name: aligned(dataset.info, data) for name, data in named.items()}
        dataset, parts = split(dataset, spec.shares)
        held |= parts
    setup = Setup(dataset, {name: held[name] for name in SPLITS if name in held}, spec.seed, spec.resources)
    problem, on_held = registry.PROBLEMS[spec.problem.kind].set_up(spec.problem, setup)
    return problem, SplitMetrics(on_held, problem.dim)


def _resolve(name: object) -> Dataset | None:
    if not isinstance(name, str):
        return None
    from hessbench.data.intake import resolve  # Workers read no files, and can do without Arrow.

    return resolve(name)


def new_run(spec: JobSpec | Mapping[str, Any], dataset: Dataset | None = None, **splits: Dataset | None) -> Run:
    spec = parse_job(spec)
    return Run(spec, *build_with_splits(spec, dataset, splits))


def stream(
    spec: JobSpec | Mapping[str, Any], dataset: Dataset | None = None, **splits: Dataset | None
) -> Iterator[Batch | Result]:
    """Yield iteration 0 at once, then a batch (perhaps empty) about four times a second, and last the result.

    To cancel the run, stop iterating.
    """
    yield from new_run(spec, dataset, **splits).events()


def run(
    spec: JobSpec | Mapping[str, Any],
    dataset: Dataset | None = None,
    on_batch: Callable[[Batch], object] | None = None,
    *,
    holdout: Dataset | None = None,
    test: Dataset | None = None,
    **splits: Dataset | None,
) -> Result:
    """Run a job in this process, with one BLAS thread as a worker does, and so with the same numbers.

    `dataset`, and the data set that is given under a split's name, such as `holdout` or `test`, stand in for those that
    the spec names. `on_batch` sees the metrics as they come.
    """
    with (
        _thread_pools().limit(limits=1),
        closing(new_run(spec, dataset, holdout=holdout, test=test, **splits)) as job_run,
    ):
        return gather(job_run.events(), on_batch)


def gather(events: Iterator[Batch | Result], on_batch: Callable[[Batch], object] | None = None) -> Result:
    """The result, with the whole curve and the Hessian updates attached."""
    batches = []
    while isinstance(event := next(events), Batch):
        batches.append(event)
        if on_batch:
            on_batch(event)
    metrics = {name: np.concatenate([_column(batch, name) for batch in batches]) for name in batches[-1].columns}
    updates = [update for batch in batches for update in batch.updates]
    return dataclasses.replace(event, metrics=metrics, hessian_updates=updates)


def _column(batch: Batch, name: str) -> Any:
    """A plug-in's own metric may first appear in a later batch."""
    return batch.columns.get(name, np.full(len(batch.columns["iteration"]), np.nan))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def warm_up() -> None:
    """Start Numba and load the kernels that every job uses, so that a fresh worker's first job does not wait."""
    data = Dataset.from_arrays(np.array([[1.0, 2.0], [2.0, 1.0]]), np.array([0, 1]))
    job = {"problem": {"kind": "logistic", "dataset": "-"}, "optimizer": {"name": "sgd"}, "budget": {"iterations": 1}}
    run(job, data)
