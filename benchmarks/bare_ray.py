"""A peer for sweeps.py, which starts it: jobs as bare Ray tasks, with no queue, no metrics and no store."""

import time
from multiprocessing.connection import Connection
from typing import Any

from hessbench.workers.child import serve_parent
from hessbench.workers.messages import NodeConfig
from hessbench.workers.quiet import start_node


def solve(spec: dict[str, Any]) -> float | None:
    from hessbench.solver import run

    return run(spec).gap


def main(connection: Connection) -> None:
    """Answer each list of specs with the seconds that it took."""
    node = start_node(NodeConfig(slots=connection.recv()), drive=True)  # noqa: F841
    import ray

    task = ray.remote(num_cpus=1, max_retries=0)(solve)
    while True:
        specs = connection.recv()
        start = time.perf_counter()
        ray.get([task.remote(spec) for spec in specs])
        connection.send(time.perf_counter() - start)


if __name__ == "__main__":
    serve_parent(main)
