"""From a valid spec to a job that this service will queue."""

import hashlib
import json
from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import Connection

from hessbench.core.errors import SpecError
from hessbench.service.code.library import CodeLibrary
from hessbench.service.datasets.library import Library
from hessbench.service.dispatch.fitness import never_fits
from hessbench.service.models.cluster import Capacity
from hessbench.service.models.datasets import DatasetEntry
from hessbench.service.models.jobs import DataPin, SplitPin
from hessbench.service.settings import ServiceLimits
from hessbench.service.store import datasets
from hessbench.service.store.jobs import NewJob
from hessbench.solver.catalog.admission import check, memory_needed
from hessbench.solver.catalog.job import JobSpec
from hessbench.solver.catalog.versions import code_version, library_versions, origins
from hessbench.solver.specs.base import advice
from hessbench.solver.specs.labels import Labelled
from hessbench.workers.messages import Needs


class Data(NamedTuple):
    """What a spec's names of data sets stood for when it was submitted."""

    training: DatasetEntry | None
    splits: dict[str, DatasetEntry]  # those that name a data set

    @property
    def by_setting(self) -> dict[str, DatasetEntry]:
        return ({"dataset": self.training} if self.training else {}) | self.splits


def pin(tx: Connection, dataset: str | None, **splits: float | str) -> Data:
    """Only the store is asked: a name is never a path."""
    training = None if dataset is None else _entry(tx, dataset, "dataset")
    return Data(training, {split: _entry(tx, name, split) for split, name in splits.items() if isinstance(name, str)})


def _entry(tx: Connection, name: str, setting: str) -> DatasetEntry:
    if entry := datasets.find(tx, name):
        return entry
    hint = advice(name, datasets.names(tx))[:300]
    raise SpecError.at(f"problem.{setting}", f"there is no data set {name!r:.120}; upload it first, or {hint}")


class Admission:
    def __init__(
        self, limits: ServiceLimits, capacity: Callable[[], Capacity], code: CodeLibrary, data: Library | None = None
    ) -> None:
        self.code, self._data = code, data
        self._limits = limits
        self._capacity = capacity

    def provide(self, dataset: str | None, **splits: float | str) -> None:
        """Store the built-in data sets among these that are still missing. Call it before `pin`, in no transaction."""
        if self._data:
            self._data.add_builtins([dataset, *splits.values()])

    def admit(self, spec: JobSpec, data: Data, must_fit: bool = True) -> NewJob:
        """Raise `SpecError` if the job cannot run here. Call it in the scope of the job's plug-ins."""
        check(spec, *data)
        self._check_budget(spec, data.training)
        memory = memory_needed(spec, *data)
        needs = Needs(spec.resources.threads, memory, spec.resources.gpus)
        if must_fit and (fault := never_fits(needs, self._capacity().expected)):
            raise SpecError([fault])
        version = code_version(spec)
        problem_source, optimizer_source = (
            self.code.record(origin and origin.source) for origin in origins(spec.problem.kind, spec.optimizer.name)
        )
        return NewJob(
            spec=spec.model_dump(mode="json"),
            data=DataPin.model_validate(data.training, from_attributes=True) if data.training else None,
            split_data={key: SplitPin.model_validate(each, from_attributes=True) for key, each in data.splits.items()},
            problem_source=problem_source,
            optimizer_source=optimizer_source,
            memory=memory,
            code_version=version,
            reuse_key=None if spec.budget.seconds else _reuse_key(spec, data, version),
        )

    def _check_budget(self, spec: JobSpec, data: DatasetEntry | None) -> None:
        budget, limits = spec.budget, self._limits
        in_epochs = budget.epochs * data.rows if budget.epochs and data else None
        for field, count in (
            ("grad_evals", budget.grad_evals),
            ("iterations", budget.iterations),
            ("epochs", in_epochs),
        ):
            if count and count > limits.max_grad_evals:
                limit = f"{limits.max_grad_evals:,} gradients a job (HESSBENCH_MAX_GRAD_EVALS)"
                raise SpecError.at(f"budget.{field}", f"asks for more than this service's limit of {limit}")
        if budget.seconds and budget.seconds > limits.max_job_seconds:
            limit = f"{limits.max_job_seconds:g} s a job (HESSBENCH_MAX_JOB_SECONDS)"
            raise SpecError.at("budget.seconds", f"asks for more than this service's limit of {limit}")
        # With any other budget the count of rows is known only as the job runs, and is checked then.
        if budget.iterations and len(budget.model_dump(exclude_none=True)) == 1:
            for field, every in spec.record:
                if every and budget.iterations // every >= limits.max_rows:
                    limit = f"{limits.max_rows:,} rows a job (HESSBENCH_MAX_ROWS)"
                    raise SpecError.at(f"record.{field}", f"would store more than this service's limit of {limit}")


def _reuse_key(spec: JobSpec, data: Data, version: str) -> str:
    """Equal for jobs that must give the same numbers, whatever they or their data are called."""
    document = spec.model_dump(mode="json", exclude=set(Labelled.model_fields))
    document["problem"] |= {setting: entry.fingerprint for setting, entry in data.by_setting.items()}
    return hashlib.sha256(json.dumps([document, version, library_versions(spec)], sort_keys=True).encode()).hexdigest()[
        :32
    ]
