"""When a job's state is saved, and going on from it."""

import time

from hessbench.solver.running.checkpoints import CannotCheckpoint, pack, unpack
from hessbench.solver.running.loop import Run
from hessbench.workers.messages import Checkpoint, JobLimits, Lost

_BYTES_PER_SECOND = 4 * 2**20  # A large state is saved less often, so that no job fills the store's link or log.


class Saver:
    """`versions` are those of all the code that decides the run's numbers."""

    def __init__(self, run: Run, limits: JobLimits, versions: dict[str, str]) -> None:
        self._run, self._limits, self._versions = run, limits, versions
        self._due = time.monotonic() + limits.checkpoint_seconds

    def resume(self, checkpoint: Checkpoint) -> Lost | None:
        """If that fails, the run is spoilt, and this is the attempt's end."""
        try:
            saved = unpack(checkpoint.state)
            if saved["versions"] != self._versions:
                return Lost("its checkpoint is from other code, so it starts again", "nobody", start_afresh=True)
            self._run.restore(saved["run"])
        except Exception as error:
            return Lost(f"its checkpoint could not be used ({error!r:.200})", "nobody", start_afresh=True)
        return None

    def checkpoint(self, rows: int) -> Checkpoint | None:
        """Right after a batch, if one is due. `rows` have been reported so far."""
        if time.monotonic() < self._due:
            return None
        try:
            if (state := self._run.state()) is None:
                return None
            packed = pack({"versions": self._versions, "run": state}, self._limits.checkpoint_bytes)
        except CannotCheckpoint as error:
            print(f"hessbench saves no more checkpoints of this job, because {error}.")
            self._due = float("inf")
            return None
        self._due = time.monotonic() + max(self._limits.checkpoint_seconds, len(packed) / _BYTES_PER_SECOND)
        return Checkpoint(self._run.iteration, rows, packed)
