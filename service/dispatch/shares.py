"""Fair shares of slot time: among people first, and then among each one's lanes.

This is weighted fair queueing with equal weights. A free slot goes to whoever has had the least slot time. How long a
running job will go on is not known, so each slot that is held counts as taken for a further `horizon`. Without that,
all the slots would go to one person and then all to the other.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable

from hessbench.service.dispatch.rooms import Task
from hessbench.service.store.queue import Lane

_LEAST_HORIZON = 1.0
_HORIZON_IN_JOBS = 2  # times the longest recent job
_FORGETTING = 0.25  # By so many seconds a second, a long job that has ended counts as shorter.


class _Ledger:
    """The slot seconds that some rivals have had, less those of the one that is furthest behind."""

    def __init__(self) -> None:
        self.held = Counter[Hashable]()
        self._used: dict[Hashable, float] = {}
        self._waiting: Collection[Hashable] = ()

    def __bool__(self) -> bool:
        return bool(self._used or self.held)

    def advance(self, seconds: float, waiting: Collection[Hashable], most_lag: float) -> None:
        """Charge for the slots that were held, and free them."""
        used = self._used
        for rival, slots in self.held.items():
            used[rival] = used.get(rival, 0.0) + slots * seconds
        self.held.clear()
        # No one saves up a claim: neither by staying away, nor by waiting for a node that is not there.
        stayed = [used.get(rival, 0.0) for rival in waiting if rival in self._waiting]
        floor = max(min(stayed), max(stayed) - most_lag) if stayed else max(used.values(), default=0.0)
        self._used = {rival: min(amount - floor, most_lag) for rival, amount in used.items() if amount > floor}
        self._waiting = waiting

    def load(self, rival: Hashable, horizon: float) -> float:
        return self._used.get(rival, 0.0) + horizon * self.held[rival]


class Shares:
    def __init__(self) -> None:
        self._people = _Ledger()
        self._lanes: dict[str | None, _Ledger] = defaultdict(_Ledger)  # by person
        self._longest = 0.0
        self._oldest_began = math.inf  # among the tasks of the last round
        self._updated_at: float | None = None

    def advance(self, now: float, waiting: Collection[Lane], slots: int) -> None:
        """Begin a round. `hold` must then be told of every task, also of those that were running already."""
        seconds = 0.0 if self._updated_at is None else now - self._updated_at
        self._longest = max(self._longest - _FORGETTING * seconds, now - self._oldest_began, 0.0)
        self._updated_at, self._oldest_began = now, math.inf
        by_owner: dict[str | None, set[Lane]] = defaultdict(set)
        for lane in waiting:
            by_owner[lane.owner].add(lane)
        most_lag = 2 * self._horizon * max(slots, 1)
        self._people.advance(seconds, set(by_owner), most_lag)
        for owner in {*self._lanes, *by_owner}:
            self._lanes[owner].advance(seconds, by_owner.get(owner, ()), most_lag)
            if not (self._lanes[owner] or owner in by_owner):
                del self._lanes[owner]

    def hold(self, task: Task) -> None:
        self._people.held[task.lane.owner] += task.needs.slots
        self._lanes[task.lane.owner].held[task.lane] += task.needs.slots
        self._oldest_began = min(self._oldest_began, task.began)

    def most_deserving(self, lanes: Iterable[Lane]) -> Lane:
        horizon = self._horizon

        def order(lane: Lane) -> tuple[float, str, float, str]:
            own = self._lanes[lane.owner].load(lane, horizon)
            return self._people.load(lane.owner, horizon), lane.owner or "", own, lane.sweep

        return min(lanes, key=order)

    @property
    def _horizon(self) -> float:
        return max(_HORIZON_IN_JOBS * self._longest, _LEAST_HORIZON)
