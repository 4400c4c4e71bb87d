"""Which nodes could ever run a job: by their size, and by whether they can import its code."""

import time
from collections.abc import Sequence

from hessbench.core.errors import Fault
from hessbench.core.wording import last_line
from hessbench.service.models.cluster import Node
from hessbench.service.store.queue import Candidate
from hessbench.workers.messages import Needs

_AVOID_SECONDS = 300  # A missing package may be installed meanwhile.
_JOBS_KEPT = 100_000


def never_fits(needs: Needs, nodes: Sequence[Node]) -> Fault | None:
    """Why no node could run such a job even if it were idle. Nodes that are not ready may have any number of slots."""
    if needs.gpus and nodes and not (nodes := [node for node in nodes if node.gpus >= needs.gpus]):
        return Fault("resources.gpus", "the job asks for a GPU, and no node offers one; see `hessbench worker --gpus`")
    largest_node = "the largest node" + " with a GPU" * bool(needs.gpus)
    most_slots = max((node.slots for node in nodes), default=0)
    if needs.slots > most_slots > 0:
        return Fault(
            "resources.threads",
            f"the job asks for {needs.slots} threads, and {largest_node} has {most_slots} slots; "
            "ask for fewer, or give a node more",
        )
    largest = max((node.memory for node in nodes if node.slots >= needs.slots or not node.slots), default=needs.memory)
    if needs.memory > largest:
        return Fault(
            "problem",
            f"the job needs about {needs.memory / 2**20:,.0f} MiB of memory, and {largest_node} offers "
            f"{largest / 2**20:,.0f} MiB; add a larger node, or use less data or a leaner optimizer",
        )
    return None


class Fitness:
    """What is known of nodes that cannot run some code.

    Jobs avoid a node where their code has failed for another job. But what a job imports may depend on its settings, so
    a job is given up only when it has itself failed on every node.
    """

    def __init__(self) -> None:
        self._avoided: dict[str, dict[str, tuple[float, str]]] = {}  # by node and code: until when, and the cause
        self._failures: dict[str, dict[str, str]] = {}  # by job and node: the error

    def note_failure(self, job: Candidate, node: str, error: str) -> None:
        self._avoided.setdefault(node, {})[job.code] = time.monotonic() + _AVOID_SECONDS, last_line(error)[:300]
        self._failures.setdefault(job.id, {})[node] = error
        if len(self._failures) > _JOBS_KEPT:  # Jobs that were cancelled as they waited are never forgotten otherwise.
            del self._failures[next(iter(self._failures))]

    def note_success(self, job: Candidate, node: str) -> None:
        self._avoided.get(node, {}).pop(job.code, None)

    def forget(self, job: Candidate) -> None:
        self._failures.pop(job.id, None)

    def last_error(self, job: Candidate) -> str | None:
        return next(reversed(self._failures.get(job.id, {}).values()), None)

    def suitable(self, job: Candidate, nodes: Sequence[Node]) -> list[Node]:
        """Those where the job is worth trying, now or once they are free and ready."""
        failed, needs = self._failures.get(job.id, ()), job.needs
        untried = [node for node in nodes if node.id not in failed and node.is_large_enough(*needs)]
        return [node for node in untried if job.code not in self._avoided.get(node.id, ())] or untried

    def describe(self, nodes: Sequence[Node]) -> list[Node]:
        """With their `cannot_run`. This also forgets what is out of date."""
        now = time.monotonic()
        self._avoided = {
            node.id: {code: mark for code, mark in marks.items() if mark[0] > now}
            for node in nodes
            if (marks := self._avoided.get(node.id))
        }
        return [
            node.model_copy(update={"cannot_run": {code: cause for code, (_, cause) in marks.items()}})
            if (marks := self._avoided.get(node.id))
            else node
            for node in nodes
        ]
