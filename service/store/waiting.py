"""Why a queued job waits. It is read off the dispatcher's last view of the nodes, so nothing is written for a job."""

from collections.abc import Sequence

from hessbench.service.models.cluster import Capacity, Node
from hessbench.workers.messages import Needs


def why_waiting(needs: Needs, code: str, capacity: Capacity) -> str:
    if capacity.problem:
        return capacity.problem
    large = [node for node in capacity.expected if node.is_large_enough(*needs)]
    if not large:
        return f"No node is large enough for its {_size(needs)}."
    able = [node for node in large if code not in node.cannot_run] or large
    others = "".join(f" {node.host} cannot run it: {node.cannot_run[code]}" for node in large[:50] if node not in able)
    present = {node.id for node in capacity.nodes if node.slots}
    ready = [node for node in able if node.id in present]
    open_ = [node for node in ready if not node.drained]
    if not ready:
        reason = f"It waits for {_names(able)} to come back or be ready."
    elif not open_:
        reason = f"Every node that could run it is drained: {_names(ready)}."
    elif all(node.resting for node in open_):
        reason = f"The memory of {_names(open_)} is full."
    elif all(node.slots - node.held_slots < needs.slots for node in open_):
        reason = f"Other programs hold the slots of {_names(open_)}."
    elif needs.slots > 1 or needs.gpus or any(needs.memory * node.slots > node.memory for node in open_):
        reason = f"It waits until one node has room for its {_size(needs)}."
    else:
        reason = "It waits for its turn at a free slot."
    return reason + others[:400]


def _size(needs: Needs) -> str:
    slots = f"{needs.slots} slots" if needs.slots > 1 else "slot"
    return f"{slots}{', a GPU' * bool(needs.gpus)} and {needs.memory / 2**20:,.0f} MiB"


def _names(nodes: Sequence[Node]) -> str:
    hosts = list(dict.fromkeys(node.host for node in nodes))
    return ", ".join(hosts[:3]) + (f" and {len(hosts) - 3} more" if len(hosts) > 3 else "")
