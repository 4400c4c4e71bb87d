"""Long checkpoints on their way back to workers. They go a piece at a time, between the dispatcher's other work."""

from collections import deque

from hessbench.service.dispatch.link import Link
from hessbench.service.store import checkpoints
from hessbench.service.store.database import Store
from hessbench.service.store.large_values import LargeValue
from hessbench.workers.messages import Attempt, Checkpoint, Stop, Supply


class Supplies:
    """True while a piece is owed."""

    def __init__(self, store: Store, link: Link) -> None:
        self._store, self._link = store, link
        self._owed: dict[Attempt, tuple[LargeValue, deque[int]]] = {}

    def __bool__(self) -> bool:
        return bool(self._owed)

    def checkpoint_for(self, attempt: Attempt) -> Checkpoint | None:
        """If its state lies in pieces, those are owed from now on."""
        with self._store.read() as tx:
            checkpoint = checkpoints.last(tx, attempt.job)
            if checkpoint and checkpoint.pieces and (state := checkpoints.state_of(tx, attempt.job)):
                self._owed[attempt] = state, deque(state.positions)
        return checkpoint

    def send_next(self) -> None:
        """Of the attempt that has waited longest. If the store fails, the piece is still owed."""
        if not self._owed:
            return
        attempt, (state, positions) = next(iter(self._owed.items()))
        with self._store.read() as tx:
            piece = state.piece(tx, positions[0])
        positions.popleft()
        self._link.send(Stop(attempt) if piece is None else Supply(attempt, piece))  # A cancelled job has lost them.
        if piece is None or not positions:
            self.forget(attempt)

    def forget(self, attempt: Attempt) -> None:
        self._owed.pop(attempt, None)
