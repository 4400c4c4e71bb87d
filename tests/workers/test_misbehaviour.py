"""Plug-ins on real workers, and jobs that raise, hang or overrun."""

import subprocess
from pathlib import Path

import psutil
import pytest

from support.server import HESSBENCH, Server, environment, living, wait_for

ROSENBROCK = Path(__file__).parents[2] / "examples" / "plugins" / "rosenbrock.py"
PLUGIN = '''
import os
import sys
import time
from pathlib import Path

from hessbench.solver.plugins import Optimizer, OptimizerSpec, register_optimizer


class Settings(OptimizerSpec):
    does: str = "descend"


@register_optimizer("moody", Settings)
class Moody(Optimizer):
    """Does as it is told."""

    def iterate(self, x):
        while True:
            x = x - 1e-4 * self.oracle.mean_gradient(x, self.oracle.sample(1))
            yield x
            if self.settings.does == "raise":
                raise KeyError(f"my own mistake in {Path.home()}")
            if self.settings.does == "exit":
                sys.exit(3)
            if self.settings.does == "crash":
                os._exit(1)
            time.sleep({"hang": 1000, "dawdle": 0.1}.get(self.settings.does, 0))
'''


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The plug-in's file is gone before any worker needs it."""
    plugin = tmp_path_factory.mktemp("plugins") / "moody.py"
    plugin.write_text(PLUGIN)
    limits = {"HESSBENCH_STUCK_SECONDS": 8, "HESSBENCH_MAX_JOB_SECONDS": 8, "HESSBENCH_MAX_ROWS": 500}
    limits["RAY_max_task_args_memory_fraction"] = 1e-6  # Any data set now counts as one that fills the object store.
    with Server(
        workers=2, plugins=[plugin, ROSENBROCK, ROSENBROCK.with_name("robust_regression.py")], env=limits
    ) as running:
        plugin.unlink()
        yield running


def moody(does, grad_evals=400):
    return {
        "problem": {"kind": "rosenbrock"},
        "optimizer": {"name": "moody", "does": does},
        "budget": {"grad_evals": grad_evals},
    }


def test_a_plugin_is_in_the_catalog_and_the_schema_and_runs(server):
    [entry] = [entry for entry in server.items("/optimizers") if entry["plugin"]]
    assert (entry["name"], entry["defaults"]["does"]) == ("moody", "descend")
    assert '"const":"rosenbrock"' in server.http.get("/openapi.json").text
    job = server.run(moody("descend"))
    assert (job["status"], job["result"]["grad_evals"]) == ("succeeded", 400)
    assert job["result"]["gap"] < server.rows(job["id"])[0]["gap"]


@pytest.mark.parametrize(("does", "words"), [("raise", f"my own mistake in {Path.home()}'"), ("exit", "SystemExit: 3")])
def test_a_plugin_that_raises_fails_only_its_job_with_the_traceback(server, does, words):
    job = server.run(moody(does))
    assert (job["status"], job["attempt"], job["result"]) == ("failed", 1, None)
    assert words in job["error"]
    assert 'moody.py", line' in job["error"]
    assert psutil.pid_exists(job["provenance"]["pid"])
    assert server.run(moody("descend"))["status"] == "succeeded"


def test_a_job_fails_at_the_limit_on_rows_and_keeps_those(server):
    job = server.run(moody("descend", 900))
    assert (job["status"], len(server.rows(job["id"]))) == ("failed", 500)
    assert "HESSBENCH_MAX_ROWS" in job["error"]


def test_a_stuck_job_is_killed_and_one_that_overruns_is_ended(server):
    stuck, slow = server.submit(moody("hang")), server.submit(moody("dawdle"))
    worker = psutil.Process(server.wait(stuck, until=lambda job: job["provenance"])["provenance"]["pid"])
    for job_id, variable in [(slow, "HESSBENCH_MAX_JOB_SECONDS"), (stuck, "HESSBENCH_STUCK_SECONDS")]:
        job = server.wait(job_id)
        assert (job["status"], job["attempt"]) == ("failed", 1)
        assert variable in job["error"]
    wait_for(lambda: not living([worker]), "the stuck worker to end")


def test_a_large_data_set_in_use_holds_no_other_job_back(server):
    slow = server.submit(moody("dawdle") | {"problem": {"kind": "robust-regression", "dataset": "digits"}})
    server.wait(slow, until=lambda job: job["provenance"])
    other = server.submit(moody("descend") | {"problem": {"kind": "robust-regression", "dataset": "breast-cancer"}})
    started = server.wait(other, until=lambda job: job["provenance"])
    assert server.post(f"/jobs/{slow}/cancel")["status"] == "cancelled"  # so it had not ended
    assert server.wait(started["id"])["status"] == "succeeded"


def test_among_tiny_jobs_each_ends_once_and_only_the_one_that_crashes_pays(server):
    """They go in job batches. One raises, one is slow and is cancelled, and one takes its worker and batch along."""
    kinds = [f"tiny {k}" for k in range(150)]
    kinds[50], kinds[80], kinds[120] = "raise", "dawdle", "crash"
    job = moody({"grid": kinds}, grad_evals=60)
    spec = {"problems": [job["problem"]], "optimizers": [job["optimizer"]], "budget": job["budget"], "reuse": False}
    sweep = server.post("/sweeps", spec)["id"]
    [slow] = server.items("/jobs", sweep=sweep, trial=80)
    server.wait(slow["id"], until=lambda job: job["rows"])
    server.post(f"/jobs/{slow['id']}/cancel")
    server.wait(sweep, "sweeps")
    jobs = {job["spec"]["optimizer"]["does"]: job for job in server.items("/jobs", sweep=sweep)}
    ends = {kind: (job["status"], job["attempt"]) for kind, job in jobs.items()}
    odd = {"raise": ("failed", 1), "dawdle": ("cancelled", 1), "crash": ("failed", 3)}
    assert ends == dict.fromkeys(kinds, ("succeeded", 1)) | odd
    assert {(job["rows"], job["result"]["gap"]) for job in jobs.values() if job["result"]} == {
        (61, jobs["tiny 0"]["result"]["gap"])
    }


def test_a_lone_plugin_that_cannot_be_loaded_stops_the_first_start(tmp_path):
    (tmp_path / "broken.py").write_text("1 / 0")
    command = [*HESSBENCH, "serve", "--port", "0", "--home", tmp_path, "--plugin", tmp_path / "broken.py"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert "broken.py failed to load" in done.stderr
    assert "ZeroDivisionError" in done.stderr
