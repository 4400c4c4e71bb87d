"""The memory that a network's weights take, and an MLP of 60 million weights through a service with default limits."""

import harness  # isort: skip

import gc
import os
import time
from pathlib import Path
from typing import Any

import psutil
from serving import DATABASES, service

from hessbench.client import Client
from hessbench.solver import run
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.catalog.network_memory import bytes_per_weight

# By optimizer, a width at which it takes under 2 GB.
WIDTHS = {"torch.sgd": 3000, "torch.adamw": 3000, "adam": 3000, "lbfgs": 1000, "auto-bay": 500, "sgd": 500}


def mlp(width: int, optimizer: str, **budget: float) -> dict[str, Any]:
    problem = {"kind": "mlp", "dataset": "digits-10", "hidden": [width, width], "holdout": 0.97}
    return {"problem": problem, "optimizer": {"name": optimizer}, "budget": budget}


def peak_bytes(pid: int) -> int:
    """Linux's own record of the most that was resident."""
    [line] = (line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmHWM"))
    return 1024 * int(line.split()[1])


def per_weight(optimizer: str, width: int) -> list[object]:
    run(mlp(8, optimizer, iterations=3))  # What is imported and compiled does not grow with the network.
    gc.collect()
    before = psutil.Process().memory_info().rss
    Path("/proc/self/clear_refs").write_text("5")  # resets that record
    weights = len(run(job := mlp(width, optimizer, iterations=3)).x)
    return [optimizer, f"{weights:,}", (peak_bytes(os.getpid()) - before) / weights, bytes_per_weight(parse_job(job))]


def served(database: str, width: int) -> list[object]:
    """The job runs for long enough to save a checkpoint. Meanwhile its label is changed five times a second."""
    with service(database, workers=1) as server, Client(server.url) as client:
        job_id, slowest = server.submit(mlp(width, "torch.adamw", seconds=15)), 0.0
        before, worker, status = peak_bytes(server.process.pid), 0, "queued"
        while status in ("queued", "running"):
            time.sleep(0.2)
            start = time.perf_counter()
            job = server.api.patch(f"/jobs/{job_id}", json={"notes": str(start)}).raise_for_status().json()
            slowest, status = max(slowest, time.perf_counter() - start), job["status"]
            if job["provenance"]:  # A worker resets its record as it goes.
                worker = max(worker, peak_bytes(job["provenance"]["pid"]))
        assert status == "succeeded", job["error"]
        with open(server.folder / "weights.pt", "wb") as file:
            client.save_weights(job_id, file)
            size = file.tell()
        grown = peak_bytes(server.process.pid) - before
        return [database, size / 1e6, worker / 1e6, grown / 1e6, slowest]


def main() -> None:
    scale = 0.1 if harness.quick(__doc__) else 1
    harness.print_table(
        "Bytes for each weight",
        ["optimizer", "weights", "at the peak", "reckoned"],
        (per_weight(optimizer, int(scale * width)) for optimizer, width in WIDTHS.items()),
    )
    harness.print_table(
        "With torch.adamw, through a service",
        ["store", "weights file, MB", "worker's peak, MB", "growth of the service's, MB", "slowest other write, s"],
        (served(database, int(scale * 7710)) for database in DATABASES),
    )


if __name__ == "__main__":
    main()
