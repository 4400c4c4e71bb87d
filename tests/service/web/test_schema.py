"""Schemathesis, against a real service that has real jobs, a sweep and data to be asked about."""

import os
import subprocess
import sys
from pathlib import Path

from support.server import Server
from support.specs import logistic, quadratic

# More examples search deeper than a test run has time for.
EXAMPLES = os.environ.get("HESSBENCH_TEST_EXAMPLES", "10")
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"

CONFIG = """
[dictionaries]
jobs = {{ values = {jobs} }}
sweeps = {{ values = {sweeps} }}

[parameters]
"path.job_id" = {{ dictionary = "jobs", probability = 0.8 }}
"path.sweep_id" = {{ dictionary = "sweeps", probability = 0.8 }}
"""


def test_no_request_gives_a_5xx_or_an_answer_that_breaks_the_schema(tmp_path):
    # Generated specs are run too, so keep them short.
    limits = {"HESSBENCH_MAX_JOB_SECONDS": 5, "HESSBENCH_MAX_GRAD_EVALS": 10**5, "HESSBENCH_MAX_SWEEP_JOBS": 20}
    with Server(workers=1, token="schema-token", env=limits) as server:
        finished = logistic("svrg-bay", hessian={"update_every_epochs": 1})
        jobs = [server.run(spec)["id"] for spec in (finished, quadratic(500, step=1e9, schedule="fixed"))]
        sweep = {"problems": [finished["problem"]], "optimizers": [{"name": "svrg", "step": {"grid": [0.1, 1e9]}}]}
        sweep_id = server.post("/sweeps", sweep | {"seeds": 2, "budget": {"epochs": 3}})["id"]
        server.wait(sweep_id, "sweeps")
        (tmp_path / "schemathesis.toml").write_text(CONFIG.format(jobs=jobs, sweeps=[sweep_id]))
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"]
        command += ["--header", f"Authorization: Bearer {server.token}", "--checks", CHECKS, "--seed", "1"]
        command += ["--max-examples", EXAMPLES, "--suppress-health-check", "all", "--request-timeout", "120"]
        command += ["--phases", "examples,fuzzing"]
        # Deleting goes last, so that the other operations find something.
        for selection in ("--exclude-method", "--include-method"):
            done = subprocess.run([*command, selection, "DELETE"], cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout[-8000:] + done.stderr
        answered = server.http.get("/metrics").text
        for route in ("metrics", "solution", "leaderboard", "curves"):
            assert f'/{route}",status="200"' in answered
        assert "Traceback" not in server.log
