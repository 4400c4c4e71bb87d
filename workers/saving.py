"""When a job's state is saved, and going on from it."""

import time
from collections.abc import Iterable, Iterator

from hessbench.solver.running.checkpoints import CannotCheckpoint, pack, unpack
from hessbench.solver.running.loop import Run
from hessbench.workers.messages import Checkpoint, JobLimits, Lost, Piece
from hessbench.workers.pieces import sent_ahead

_BYTES_PER_SECOND = 4 * 2**20  # A large state is saved less often, so that no job fills the store's link or log.
_WORK_PER_PAUSE = 9  # The run waits while its state is stored. A slow store gets at most a tenth of its time.
_LONGEST_WAIT_SECONDS = 3600  # A store that was down for a day must not put the next checkpoint off for nine.


class Saver:
    """`versions` are those of all the code that decides the run's numbers."""

    def __init__(self, run: Run, limits: JobLimits, versions: dict[str, str]) -> None:
        self._run, self._limits, self._versions = run, limits, versions
        self._due = time.monotonic() + limits.checkpoint_seconds
        self._size = 0  # of the last checkpoint

    def resume(self, pieces: Iterable[bytes]) -> Lost | None:
        """From a checkpoint's state. If that fails, the run is spoilt, and this is the attempt's end."""
        try:
            saved = unpack(self._counted(pieces))
            if saved["versions"] != self._versions:
                return Lost("its checkpoint is from other code, so it starts again", "nobody", start_afresh=True)
            self._run.restore(saved["run"])
        except Exception as error:
            return Lost(f"its checkpoint could not be used ({error!r:.200})", "nobody", start_afresh=True)
        self._put_off(0)
        return None

    def checkpoint(self, rows: int) -> Iterator[Piece | Checkpoint]:
        """Right after a batch: the reports of one, if it is due. `rows` have been reported so far."""
        if (began := time.monotonic()) < self._due:
            return
        try:
            if (state := self._run.state()) is None:
                return
            packed = pack({"versions": self._versions, "run": state}, self._limits.checkpoint_bytes)
        except CannotCheckpoint as error:
            print(f"hessbench saves no more checkpoints of this job, because {error}.")
            self._due = float("inf")
            return
        whole = yield from sent_ahead("state", self._counted(packed))
        self._put_off(time.monotonic() - began)
        yield Checkpoint(self._run.iteration, rows, whole)

    def _counted(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        self._size = 0
        for piece in pieces:
            self._size += len(piece)
            yield piece

    def _put_off(self, pause: float) -> None:
        earned = min(_WORK_PER_PAUSE * pause, _LONGEST_WAIT_SECONDS)
        self._due = time.monotonic() + max(self._limits.checkpoint_seconds, self._size / _BYTES_PER_SECOND, earned)
