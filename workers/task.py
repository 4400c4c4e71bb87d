"""What runs on a worker: one job, reported as it goes."""

import json
import os
import platform
import signal
import socket
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hessbench.core.errors import DataError, SpecError
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.catalog.versions import code_version
from hessbench.solver.running.results import Batch
from hessbench.solver.version import solver_version
from hessbench.workers.messages import Failed, Finished, JobLimits, Report, Rows, Started

if TYPE_CHECKING:
    from hessbench.data.dataset import Dataset

THREADS = 1
_ROWS_PER_REPORT = 65_536


@cache
def _settle_in() -> dict[str, Any]:
    """Prepare this process for jobs, once, and describe it."""
    import hessbench.solver.running.driver  # noqa: F401  (loads the libraries whose threads are limited below)

    if home := os.environ.get("HESSBENCH_REAL_HOME"):
        os.environ["HOME"] = home
    ThreadpoolController().limit(limits=THREADS)
    libraries = {name: version(name) for name in ("hessbench", "numpy", "scipy", "numba", "ray")}
    return {
        "versions": libraries | {"python": platform.python_version()},
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "cpu": _cpu_model(),
        "threads": THREADS,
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


def run_job(
    document: dict[str, Any], dataset: "Dataset | None", plugins: list[Any], limits: JobLimits
) -> Iterator[Report]:
    # Ray cancels by simulating Ctrl-C. An exception at an arbitrary point, as in an import or a compilation, could
    # spoil this process for later jobs; so note the request, and stop between batches.
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        for report in _reports(document, dataset, plugins, limits):
            if interrupts:
                return
            yield report
    except (SpecError, DataError) as error:
        yield Failed(str(error))
    except (Exception, SystemExit):
        yield Failed(traceback.format_exc())


def _reports(
    document: dict[str, Any], dataset: "Dataset | None", plugins: list[Any], limits: JobLimits
) -> Iterator[Report]:
    from hessbench.solver.plugins.loading import install_plugins
    from hessbench.solver.running.driver import stream

    install_plugins(plugins)
    spec = parse_job(document)
    yield Started(_settle_in() | {"code_version": code_version(spec)})
    deadline = time.monotonic() + limits.seconds
    room = limits.rows
    for item in stream(spec, dataset):
        if not isinstance(item, Batch):
            yield Finished(item.summary(), item.x, item.hessian)
            return
        matrix = np.stack(list(item.columns.values()), axis=1, dtype=np.float64)
        updates = [json.loads(update.model_dump_json()) for update in item.updates]
        kept = matrix[:room]
        for start in range(0, max(len(kept), 1), _ROWS_PER_REPORT):
            yield Rows(list(item.columns), kept[start : start + _ROWS_PER_REPORT], [] if start else updates)
        room -= len(matrix)
        if room < 0:
            yield Failed(f"The job passed the limit of {limits.rows:,} rows (HESSBENCH_MAX_ROWS). Raise record.every.")
            return
        if time.monotonic() > deadline:
            yield Failed(f"The job passed the limit of {limits.seconds:g} s (HESSBENCH_MAX_JOB_SECONDS).")
            return
