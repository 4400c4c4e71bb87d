"""Which jobs are so tiny that several share one task, as starting it would cost more than they do.

A convoy's jobs stay queued in the store until their reports come. So one that never runs has lost nothing.
"""

from collections import OrderedDict
from collections.abc import Hashable, Sequence

from hessbench.service.store.queue import Candidate

MOST_JOBS = 64
_SECONDS = 0.1  # of work in one convoy, which is how long another lane may have to wait for its turn
_KINDS_KEPT = 1000


class Convoys:
    def __init__(self) -> None:
        self._seconds: OrderedDict[Hashable, float] = OrderedDict()  # by kind of job: what such jobs have taken
        self._alone: set[str] = set()

    def note(self, job: Candidate, node: str, seconds: float) -> None:
        kind = _kind(job, node)
        self._seconds[kind] = max(seconds, min(self._seconds.pop(kind, 0), _SECONDS) * 0.7)
        if len(self._seconds) > _KINDS_KEPT:
            self._seconds.popitem(last=False)

    def keep_apart(self, job: Candidate) -> None:
        """Its convoy was lost. Run alone, the job that is to blame will show."""
        self._alone.add(job.id)

    def is_tiny(self, job: Candidate, node: str) -> bool:
        return self._expected(job, node) <= _SECONDS / 2

    def choose(self, waiting: Sequence[Candidate], node: str) -> list[Candidate]:
        """The first job, and those right behind it that can go with it."""
        first, chosen, seconds = waiting[0], list[Candidate](), 0.0
        for job in waiting:
            seconds += self._expected(job, node)
            if chosen and (seconds > _SECONDS or _cargo(job) != _cargo(first)):
                break
            chosen.append(job)
        return chosen

    def forget(self, job: Candidate) -> None:
        self._alone.discard(job.id)

    def _expected(self, job: Candidate, node: str) -> float:
        if job.id in self._alone or job.attempt.number > 1:
            return float("inf")
        return self._seconds.get(_kind(job, node), float("inf"))


def _cargo(job: Candidate) -> Hashable:
    return tuple(job.fingerprints.items()), job.needs.slots, job.needs.gpus


def _kind(job: Candidate, node: str) -> Hashable:
    """What decides a job's time, roughly. Another node may have yet to compile it."""
    names = job.spec["problem"]["kind"], job.spec["optimizer"]["name"], job.code_version
    return node, _cargo(job), names, tuple(job.spec["budget"].values())
