"""A sweep to disturb, and the checks that it came through unharmed."""

from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
import psutil

from hessbench.data.dataset import Dataset
from hessbench.solver import run
from support.server import wait_for

SEEDS = 4
_FEATURES = np.random.default_rng(0).integers(1, 100, (500, 8)) / 64
_LABELS = np.arange(500) % 2
_JOB = {
    "problem": {"kind": "logistic", "dataset": "uploaded"},
    "optimizer": {"name": "svrg-bay", "step": 0.01, "hessian": {"update_every_epochs": 1000}},
    "budget": {"epochs": 3000},
}


def upload_data(server):
    lines = (
        f"{y} " + " ".join(f"{k}:{v}" for k, v in enumerate(x, 1)) for x, y in zip(_FEATURES, _LABELS, strict=True)
    )
    server.upload("uploaded", "\n".join(lines).encode())


@cache
def _undisturbed(seed):
    return run(_JOB | {"seed": seed}, Dataset.from_arrays(_FEATURES, _LABELS))


def submit_sweep(server):
    spec = {"problems": [_JOB["problem"]], "optimizers": [_JOB["optimizer"]], "budget": _JOB["budget"]}
    return server.post("/sweeps", spec | {"seeds": SEEDS, "reuse": False})["id"]


def check_sweep(server, sweep_id):
    """Every job ended once, with the curve of a run that nothing disturbed. Returns the jobs."""
    assert server.wait(sweep_id, "sweeps")["status"] == "succeeded"
    jobs = server.items("/jobs", sweep=sweep_id)
    assert sorted(job["spec"]["seed"] for job in jobs) == list(range(SEEDS))
    for job in jobs:
        expected, rows = _undisturbed(job["spec"]["seed"]), server.rows(job["id"])
        assert (job["status"], job["rows"]) == ("succeeded", len(rows)), job["error"]
        for name in ("iteration", "grad_evals", "objective", "gap"):
            np.testing.assert_array_equal(np.array([row[name] for row in rows], dtype=float), expected.metrics[name])
        updates = server.items(f"/jobs/{job['id']}/hessian-updates")
        assert [update["iteration"] for update in updates] == [u.iteration for u in expected.hessian_updates] != []
        assert server.get(f"/jobs/{job['id']}/solution")["x"] == expected.x.tolist()
    assert server.items("/jobs", sweep=sweep_id) == jobs
    return jobs


@contextmanager
def mid_sweep(server):
    """Start a sweep, and freeze a worker in a job that has stored rows: a fault is then sure to hit one.

    Yields the sweep's id, the job and the worker's process.
    """
    sweep_id = submit_sweep(server)

    def freeze():
        nonlocal sweep_id
        jobs = server.items("/jobs", sweep=sweep_id, status=["queued", "running"])
        if not jobs:
            sweep_id = submit_sweep(server)  # it was faster than we were
        for job in jobs:
            if job["rows"] and job["progress"] < 0.5:
                worker = psutil.Process(job["provenance"]["pid"])
                worker.suspend()
                if "run_job" in " ".join(worker.cmdline()) and server.get(f"/jobs/{job['id']}")["status"] == "running":
                    return job, worker
                worker.resume()
        return None

    job, worker = wait_for(freeze, "a job to disturb", pause=0.01)
    try:
        yield sweep_id, job, worker
    finally:
        with suppress(psutil.NoSuchProcess):
            worker.resume()
