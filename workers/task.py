"""What runs on a worker: jobs, reported as they go."""

import json
import os
import platform
import socket
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from hessbench.core.arrays import Floats
from hessbench.solver.catalog.admission import check
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.catalog.versions import check_same_code, code_version, digests_in, library_versions
from hessbench.solver.running.results import Batch, Result
from hessbench.solver.version import solver_version
from hessbench.workers import blame
from hessbench.workers.messages import (
    Attempt,
    Ending,
    Failed,
    Finished,
    JobLimits,
    Piece,
    PieceOf,
    PostMortem,
    Report,
    Returned,
    Rows,
    Spoilt,
    Started,
    Work,
)
from hessbench.workers.pieces import sent_ahead
from hessbench.workers.printing import Printout, capturing, last_words

if TYPE_CHECKING:
    from hessbench.data.dataset import Dataset
    from hessbench.workers.isolation import Isolation
    from hessbench.workers.saving import Saver

_ROWS_PER_REPORT = 65_536
_JOB_BATCH_SECONDS = 0.2
_KILL_SECONDS = 600
_NEARLY_FULL = 0.9  # By default, Ray kills at 0.95.
_SLOW_MONITOR_SECONDS = 30


@cache
def _settle_in() -> dict[str, Any]:
    """Prepare this process for jobs, once, and describe it."""
    import hessbench.solver.running.driver  # noqa: F401  (loads the libraries whose threads are limited below)

    if home := os.environ.get("HESSBENCH_REAL_HOME"):
        os.environ["HOME"] = home
    ThreadpoolController().limit(limits=1)  # A job's threads are its own, as BLAS's would change its numbers.
    libraries = {name: version(name) for name in ("hessbench", "numpy", "scipy", "numba", "ray")}
    return {
        "versions": libraries | {"python": platform.python_version()},
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "cpu": _cpu_model(),
    }


def _cpu_model() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def greet(wanted: str | None) -> str:
    """Say which solver this worker has, and warm it up unless another one is `wanted`."""
    if wanted in (None, solver_version()):
        from hessbench.solver.running.driver import warm_up

        _settle_in()
        warm_up()
    return solver_version()


def outlast_the_memory_monitor(wanted: str | None) -> str:
    """`greet`, and then stay for long enough that Ray would kill this task if the node's memory were still full."""
    from ray._common.utils import get_system_memory
    from ray._private.utils import get_used_memory

    version = greet(wanted)
    time.sleep(1.5)
    # Before it kills, the monitor reads every process's memory map, which takes seconds on a large or crowded machine.
    deadline = time.monotonic() + _SLOW_MONITOR_SECONDS
    while get_used_memory() > _NEARLY_FULL * get_system_memory() and time.monotonic() < deadline:
        time.sleep(0.25)
    return version


def reports_of(
    jobs: list[tuple[Attempt, Work]],
    datasets: "dict[str, Dataset]",
    limits: JobLimits,
    task: str,
    interrupts: list[int],
    states: Mapping[Attempt, Iterable[bytes]],
) -> Iterator[list[tuple[Attempt, Report]] | Spoilt]:
    """A job batch's reports go together. Once its time is up, the job in hand goes on, and the rest are returned.

    `states` has the checkpoints that come in pieces.
    """
    from hessbench.workers.isolation import Isolation

    _settle_in()
    waiting, held = deque(jobs), list[tuple[Attempt, Report]]()
    isolation = Isolation(task, _file_of(task, "loading"))
    deadline = time.monotonic() + _JOB_BATCH_SECONDS * (len(jobs) > 1)
    with capturing(_file_of(task, "output")) as output:
        while waiting and not (interrupts or isolation.is_spoilt):
            attempt, work = waiting.popleft()
            plugins = _plugins_of(work)
            own = _reports(work, datasets, limits, isolation if plugins else None, states.get(attempt))
            isolated = isolation.around_job(plugins) if plugins else nullcontext()
            with closing(_guarded(own, isolated, output, task)) as reports:
                for report in reports:
                    if interrupts:
                        break
                    held.append((attempt, report))
                    if time.monotonic() >= deadline and not isinstance(report, Ending):
                        yield held + [(other, Returned()) for other, _ in waiting]
                        held, waiting = [], deque()
            if time.monotonic() >= deadline:
                break
    if isolation.is_spoilt and not interrupts:
        yield Spoilt()
    if not interrupts:
        yield held + [(other, Returned()) for other, _ in waiting]
    if isolation.is_spoilt:
        time.sleep(0 if interrupts else _KILL_SECONDS)  # The link kills this worker once it has the reports.
        os._exit(0)


def _plugins_of(work: Work) -> tuple[str, ...]:
    """The names of its files, or the digests of installed plug-ins. Empty if all its code is built in."""
    files = tuple(source.name for source in (work.problem_source, work.optimizer_source) if source)
    return files or tuple(digests_in(work.code_version))


def post_mortem(task: str, printed_upto: int) -> PostMortem:
    """On the node where a task's worker has died: end what it started, and fetch what it had not reported."""
    from hessbench.workers.isolation import end_programs_of

    end_programs_of(task)
    return PostMortem(last_words(_file_of(task, "output"), printed_upto), _file_of(task, "loading").exists())


def _file_of(task: str, suffix: str) -> Path:
    """Among Ray's logs, which go with the node."""
    from ray._private import worker

    return Path(cast(Any, worker)._global_node.get_logs_dir_path(), f"{task}.{suffix}")


def _guarded(
    reports: Generator[Report, None, None], isolated: AbstractContextManager[None], output: int, task: str
) -> Generator[Report, None, None]:
    """With what the job prints, and with its exception as its ending. That comes when all is cleared up."""
    from hessbench.workers.compiling import flagging

    printout = Printout(output)
    with isolated, closing(reports):
        report: Report | None = None
        while True:
            try:
                with flagging(task):
                    report = next(reports)
            except BaseException as error:
                report = blame.for_exception(error, has_started=report is not None)
            if isinstance(report, Ending):
                break
            if printed := printout.take():
                yield printed
            yield report
    if printed := printout.take(final=True):
        yield printed
    yield report


def _reports(
    work: Work,
    datasets: "dict[str, Dataset]",
    limits: JobLimits,
    isolation: "Isolation | None" = None,
    state: Iterable[bytes] | None = None,
) -> Generator[Report, None, None]:
    from hessbench.core.peak_memory import measuring_memory
    from hessbench.solver.plugins.loading import load, using
    from hessbench.workers.building import run_within
    from hessbench.workers.saving import Saver

    began = time.monotonic()
    sources, load_source = (work.problem_source, work.optimizer_source), isolation.load if isolation else load
    with using(*([load_source(source)] if source else [] for source in sources)):
        check_same_code(work.spec, work.code_version, exactly=work.in_sweep)
        spec, checkpoint = parse_job(work.spec), work.checkpoint
        if libraries := library_versions(spec):  # This finds one that the node lacks before the job counts as started.
            named = {setting: data.info for setting, data in datasets.items()}
            check(spec, named.pop("dataset", None), named)
        versions = _settle_in()["versions"] | libraries
        provenance = {
            "versions": versions,
            "threads": spec.resources.threads,
            "gpu": os.environ.get("CUDA_VISIBLE_DEVICES") if spec.resources.gpus else None,
            "code_version": code_version(spec),
            "resumed_at": checkpoint and checkpoint.iteration,
        }
        yield Started(_settle_in() | provenance)
        if isolation:
            isolation.start_afresh(spec.seed)
        with measuring_memory():
            run = run_within(work.memory, spec, datasets)
        if isinstance(run, Returned):
            yield run
            return
        with closing(run):
            saver = Saver(run, limits, versions | {"code": code_version(spec)})
            if checkpoint and (lost := saver.resume(state or [checkpoint.state])):
                yield lost
            yield from _progress(run.events(), limits, saver, checkpoint.rows if checkpoint else 0, began)


def _progress(
    events: Iterator[Batch | Result], limits: JobLimits, saver: "Saver", rows: int, began: float
) -> Iterator[Report]:
    deadline = time.monotonic() + limits.seconds
    for item in events:
        if not isinstance(item, Batch):
            yield from _conclusion(item, began)
            return
        matrix = np.stack(list(item.columns.values()), axis=1, dtype=np.float64)
        updates = [json.loads(update.model_dump_json()) for update in item.updates]
        kept = matrix[: limits.rows - rows]
        for start in range(0, max(len(kept), 1), _ROWS_PER_REPORT):
            yield Rows(list(item.columns), kept[start : start + _ROWS_PER_REPORT], [] if start else updates)
        rows += len(matrix)
        if rows > limits.rows:
            yield Failed(f"The job passed the limit of {limits.rows:,} rows (HESSBENCH_MAX_ROWS). Raise record.every.")
            return
        if time.monotonic() > deadline:
            yield Failed(f"The job passed the limit of {limits.seconds:g} s (HESSBENCH_MAX_JOB_SECONDS).")
            return
        yield from saver.checkpoint(rows)


def _conclusion(result: Result, began: float) -> Iterator[Report]:
    x = yield from _numbers("x", result.x)
    hessian = None if result.hessian is None else (yield from _numbers("hessian", result.hessian))
    weights = None if result.weights is None else (yield from sent_ahead("weights", [result.weights]))
    yield Finished(result.summary(), x, hessian, weights, time.monotonic() - began)


def _numbers(of: PieceOf, values: Floats) -> Generator[Piece, None, Floats]:
    whole = yield from sent_ahead(of, [np.asarray(values, "<f8").ravel().view(np.uint8).data])
    return np.frombuffer(whole, "<f8")
