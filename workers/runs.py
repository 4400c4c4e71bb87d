"""The tasks in flight: starting them, passing their reports on, and ending those that are cancelled or stuck."""

import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError, RayError
from ray.experimental import internal_kv
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hessbench.workers import blame
from hessbench.workers.entry import run_jobs
from hessbench.workers.messages import (
    Attempt,
    Compiling,
    Ending,
    Failed,
    LinkConfig,
    Lost,
    Needs,
    PostMortem,
    Printed,
    Report,
    Reported,
    Returned,
    Rows,
    Spoilt,
    Start,
    Started,
    Supply,
)
from hessbench.workers.roster import Roster
from hessbench.workers.shared_data import SharedData
from hessbench.workers.task import post_mortem

# Ray's own retries would send an attempt's rows twice: the store counts attempts instead.
_OPTIONS: dict[str, Any] = {"max_retries": 0, "enable_task_events": False, "_generator_backpressure_num_objects": 8}
_run_jobs: Any = ray.remote(num_cpus=1, **_OPTIONS)(run_jobs)
# A process keeps its hold on a GPU for as long as it lives.
_run_jobs_on_gpu: Any = ray.remote(num_cpus=1, num_gpus=1, max_calls=1, **_OPTIONS)(run_jobs)
_post_mortem: Any = ray.remote(num_cpus=0, max_retries=0)(post_mortem)

_ANSWER_SECONDS = 60
_GRACE_SECONDS = 3
_QUIET_SECONDS = 0.4  # A job that is not held up reports more often than this.
_JOB_BATCH_SECONDS = 10  # One that is silent for so long holds a job that hangs.
_SLOT_SECONDS = 5  # A task that has not begun by then is waiting behind another tenant's.

Reports = list[tuple[Attempt, Report]]


@dataclass
class _Run:
    order: Start
    open: list[Attempt]  # those that have not ended
    generator: Any = None
    submitted_at: float | None = None  # until it has begun
    has_begun: bool = False
    silent_since: float | None = None
    stopped_at: float | None = None
    killed: bool = False
    said_compiling: bool = False
    pid: int | None = None
    printed_upto: int = 0
    last_words: Printed | None = None
    name: str = field(default_factory=lambda: f"hessbench-task-{uuid.uuid4().hex}")
    verdict: Ending | None = None
    supplies: queue.SimpleQueue[Supply] = field(default_factory=queue.SimpleQueue)


class Runs:
    def __init__(self, config: LinkConfig, roster: Roster, send: Callable[[Reported], None]) -> None:
        self._config, self._roster, self._send = config, roster, send
        self._data = SharedData()
        self._runs: dict[int, _Run] = {}

    def start(self, order: Start) -> None:
        run = _Run(order, [attempt for attempt, _ in order.jobs])
        self._runs[id(run)] = run
        threading.Thread(target=self._follow, args=(run,), daemon=True).start()

    def supply(self, supply: Supply) -> None:
        for run in self._runs.copy().values():
            if supply.attempt in run.open:
                run.supplies.put(supply)

    def stop(self, attempt: Attempt) -> None:
        for run in self._runs.copy().values():
            if attempt in run.open:
                self._stop(run, Lost("it was stopped", "nobody"))

    def needs_by_node(self) -> list[tuple[str, Needs]]:
        return [(run.order.node, run.order.needs) for run in self._runs.copy().values()]

    @staticmethod
    def _stop(run: _Run, verdict: Ending) -> None:
        """Ask first, which keeps the worker warm. `police` kills a task that does not listen."""
        if run.stopped_at is None:
            run.verdict, run.stopped_at = verdict, time.monotonic()
            if run.generator is not None:
                ray.cancel(run.generator)

    def police(self, living_nodes: Collection[str]) -> None:
        now = time.monotonic()
        for run in self._runs.copy().values():
            if run.order.node not in living_nodes:
                # Ray fails the task only once its connection times out, minutes after it has given the node up.
                self._end(run, [], blame.for_lost_node(run.has_begun))
            elif run.stopped_at is None:
                self._look_at(run, now - (run.silent_since or now), now - (run.submitted_at or now))
            elif run.generator is not None and not run.killed and now - run.stopped_at > _GRACE_SECONDS:
                run.killed = True
                ray.cancel(run.generator, force=True)

    def _look_at(self, run: _Run, silent: float, not_begun: float) -> None:
        patience = self._config.limits.silent_seconds
        if not_begun > _SLOT_SECONDS and self._config.node.address:  # A private Ray has no other tenants.
            self._roster.note_refusal(run.order.node)
            self._stop(run, Returned())
        elif len(run.open) > 1:
            if silent > min(_JOB_BATCH_SECONDS, patience):
                self._stop(run, Lost("a job before it was stuck", "nobody"))
        elif silent > patience:
            error = f"The job was stuck: it reported nothing for {patience:g} s (HESSBENCH_STUCK_SECONDS)."
            self._stop(run, Failed(error))
        elif silent > _QUIET_SECONDS and not run.said_compiling and internal_kv._internal_kv_exists(run.name):
            run.said_compiling = True
            self._send(Reported([(attempt, Compiling()) for attempt in run.open]))

    def _follow(self, run: _Run) -> None:
        last: Reports = []
        ending: Ending = Lost("its task ended without a result", "machine")
        try:
            last = self._relay(run)
        except OutOfMemoryError as error:
            self._roster.rest(run.order.node)
            ending = blame.for_full_memory(str(error), run.pid, run.order.needs.memory)
            self._start_post_mortem(run)  # It is not waited for, as the node may have no room for it.
        except RayError as error:
            if run.verdict is None or run.killed:
                ending = blame.for_broken_task(error, run.has_begun, self._examine(run))
        except Exception as error:
            ending = blame.for_broken_task(error, run.has_begun, PostMortem(None, was_loading=False))
        if run.generator is not None:
            ray.wait([run.generator.completed()], fetch_local=False)
        self._end(run, last, ending)

    @staticmethod
    def _start_post_mortem(run: _Run) -> Any:
        pinned = _post_mortem.options(scheduling_strategy=NodeAffinitySchedulingStrategy(run.order.node, soft=False))
        return pinned.remote(run.name, run.printed_upto)

    def _examine(self, run: _Run) -> PostMortem | None:
        """Clear up after a task that has broken off. None if its node does not answer."""
        try:
            found: PostMortem = ray.get(self._start_post_mortem(run), timeout=_ANSWER_SECONDS)
        except RayError:
            self._roster.doubt(run.order.node)
            return None
        if len(run.open) > 1:  # It might be about any job of the batch. They will run one by one.
            return PostMortem(None, was_loading=False)
        run.last_words = found.last_words
        return found

    def _end(self, run: _Run, last: Reports, otherwise: Ending) -> None:
        if self._runs.pop(id(run), None):
            endings: Reports = [(attempt, run.verdict or otherwise) for attempt in run.open]
            if run.last_words:
                endings.insert(0, (run.open[0], run.last_words))
            self._send(Reported(last if last and not run.verdict else endings))

    def _checkpoint_pieces(self, run: _Run) -> dict[tuple[int, int], list[Any]] | None:
        """Put them into Ray's object store as the service supplies them. None if the run ends meanwhile."""
        missing = sum(work.checkpoint.pieces for _, work in run.order.jobs if work.checkpoint)
        pieces: dict[tuple[int, int], list[Any]] = {}
        while missing:
            if run.stopped_at is not None or id(run) not in self._runs:
                return None
            with suppress(queue.Empty):
                supply = run.supplies.get(timeout=_QUIET_SECONDS)
                pieces.setdefault((supply.attempt.job, supply.attempt.number), []).append(ray.put(supply.data))
                missing -= 1
        return pieces

    def _relay(self, run: _Run) -> Reports:
        """Returns the last reports, which must wait until the slot is free."""
        order = run.order
        if self._roster.is_closed(order.node):  # The service will know within half a second.
            time.sleep(_QUIET_SECONDS)
            return [(attempt, Returned()) for attempt in run.open]
        data = {setting: self._data.reference(archive) for setting, archive in order.archives.items()}
        if (pieces := self._checkpoint_pieces(run)) is None:
            return []
        task = (_run_jobs_on_gpu if order.needs.gpus else _run_jobs).options(
            num_cpus=order.needs.slots,
            memory=order.needs.memory,
            scheduling_strategy=NodeAffinitySchedulingStrategy(order.node, soft=False),
        )
        run.generator = task.remote(pickle.dumps((order.jobs, self._config.limits, run.name)), data, pieces)
        run.submitted_at = time.monotonic()
        if run.stopped_at is not None:
            ray.cancel(run.generator)
        is_spoilt = False
        for reference in run.generator:
            reports: Reports | Spoilt = ray.get(reference)
            if isinstance(reports, Spoilt):
                is_spoilt = True
                continue
            ended = {attempt for attempt, report in reports if isinstance(report, Ending)}
            if ended.issuperset(run.open):
                if is_spoilt:
                    ray.cancel(run.generator, force=True)
                return reports
            # Time spent waiting for the store is not the job's silence.
            run.silent_since, run.submitted_at, run.has_begun = None, None, True
            run.pid = next((each.provenance["pid"] for _, each in reports if isinstance(each, Started)), run.pid)
            is_news = any(run.said_compiling or not _is_heartbeat(report) for _, report in reports)
            if is_news and run.stopped_at is None:
                run.open = [attempt for attempt in run.open if attempt not in ended]
                self._send(Reported(reports))
                for attempt, report in reports:
                    if isinstance(report, Printed) and attempt in run.open:
                        run.printed_upto = report.upto
            run.said_compiling = False
            run.silent_since = time.monotonic()
        return []


def _is_heartbeat(report: Report) -> bool:
    return isinstance(report, Rows) and not len(report.matrix) and not report.updates
