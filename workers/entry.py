"""Where a task enters a worker. Nothing slow comes before its first word, which tells the link that it has its slot."""

import pickle
import signal
from collections.abc import Iterator
from typing import Any


def run_jobs(order: bytes, data: dict[str, Any], pieces: dict[tuple[int, int], list[Any]]) -> Iterator[Any]:
    """`order` is pickled, as its classes are slow to import.

    `data` holds references, and so do `pieces`, which are those of long checkpoints, by attempt. As arguments of their
    own, Ray would start no other task on the node while they fill 70% of its object store.
    """
    # Ray cancels by simulating Ctrl-C. An exception at an arbitrary point, as in an import or a compilation, could
    # spoil this process for later jobs; so note the request, and stop between batches.
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    # Ray would raise SystemExit in the job, so that a machine's shutdown looked like the job's own error.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield []

    import ray

    from hessbench.workers.task import reports_of

    datasets = {setting: ray.get(reference) for setting, reference in data.items()}
    jobs, limits, task = pickle.loads(order)
    states: Any = {attempt: map(ray.get, pieces[attempt]) for attempt, _ in jobs if attempt in pieces}
    yield from reports_of(jobs, datasets, limits, task, interrupts, states)
