"""Which jobs are so tiny that several share one task, as starting it would cost more than they do.

The jobs of such a job batch stay queued in the store until their reports come. So one that never runs has lost nothing.
"""

from collections import OrderedDict
from collections.abc import Hashable, Iterable

from hessbench.service.store.queue import Candidate

MOST_JOBS = 64
_SECONDS = 0.1  # of work in one job batch, which is how long another lane may have to wait for the slot
_KINDS_KEPT = 1000


class Batching:
    def __init__(self) -> None:
        self._seconds: OrderedDict[Hashable, float] = OrderedDict()  # by kind of job: what such jobs have taken
        self._alone: set[str] = set()

    def note(self, job: Candidate, node: str, seconds: float) -> None:
        kind = _kind(job, node)
        self._seconds[kind] = max(seconds, min(self._seconds.pop(kind, 0), _SECONDS) * 0.7)
        if len(self._seconds) > _KINDS_KEPT:
            self._seconds.popitem(last=False)

    def keep_apart(self, job: Candidate) -> None:
        """Its job batch was lost. Run alone, the job that is to blame will show."""
        self._alone.add(job.id)

    def is_tiny(self, job: Candidate, node: str) -> bool:
        return self.expected_seconds(job, node) <= _SECONDS / 2

    def choose(self, first: Candidate, behind: Iterable[Candidate], node: str) -> list[Candidate]:
        """The first job, and those right behind it that can go with it."""
        chosen, seconds = [first], self.expected_seconds(first, node)
        for job in behind:
            seconds += self.expected_seconds(job, node)
            if seconds > _SECONDS or _inputs(job) != _inputs(first):
                break
            chosen.append(job)
        return chosen

    def forget(self, job: Candidate) -> None:
        self._alone.discard(job.id)

    def expected_seconds(self, job: Candidate, node: str) -> float:
        """Infinite if there is no telling."""
        if job.id in self._alone or job.attempt.number > 1:
            return float("inf")
        return self._seconds.get(_kind(job, node), float("inf"))


def _inputs(job: Candidate) -> Hashable:
    return tuple(job.fingerprints.items()), job.needs.slots, job.needs.gpus


def _kind(job: Candidate, node: str) -> Hashable:
    """What decides a job's time, roughly. Another node may have yet to compile it."""
    return node, _inputs(job), job.code, tuple(job.spec["budget"].values())
