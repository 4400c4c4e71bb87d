"""docker-compose.yml's own commands and settings, run as processes on test hosts. No image is built."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest
import yaml

import hessbench.solver
from hessbench.data.options import Limits
from hessbench.service.settings import Settings
from support.faults import check_sweep, submit_sweep, upload_data
from support.hosts import Network
from support.postgres import OwnPostgres, server_program
from support.server import HESSBENCH, Api, Daemon, environment, wait_for

ROOT = Path(__file__).parents[2]
SECRETS = {"POSTGRES_PASSWORD": "p@ss/w:rd", "HESSBENCH_TOKEN": "api-secret", "HESSBENCH_RAY_TOKEN": "ray-secret"}


# The settings that the file itself decides, or that mean nothing where the API's container runs no jobs.
NOT_PASSED = {
    "host",
    "port",
    "home",
    "database",
    "ray_address",
    "node_ip",
    "autoscaled",
    "workers",
    "worker_memory",
    "gpus",
}


def services(variables, file="docker-compose.yml"):
    def substitute(match):
        name, operator, rest = match.groups()
        if operator == "+":
            return rest if variables.get(name) else ""
        return variables[name] if operator == "?" else variables.get(name) or rest

    text, count = json.dumps(yaml.safe_load((ROOT / file).read_text())["services"]), 1
    while count:  # from the innermost outwards
        text, count = re.subn(r"\$\{(\w+):([?+-])([^${}]*)\}", substitute, text)
    return json.loads(text)


def settings_in(environment, monkeypatch):
    monkeypatch.setattr(os, "environ", environment)
    try:
        return Settings(home="/data"), Limits()
    finally:
        monkeypatch.undo()


def test_every_setting_reaches_the_api():
    """A new limit needs a line under `x-limits`."""
    names = {*Settings.model_fields, *Limits.model_fields} - NOT_PASSED
    given = {f"HESSBENCH_{name.upper()}": f"the {name}" for name in names}
    passed = services(SECRETS | given)["api"]["environment"]
    assert {name: passed.get(name) for name in given} == given


def test_unset_variables_keep_the_defaults(monkeypatch):
    api = services(SECRETS)["api"]
    settings, limits = settings_in(api["environment"], monkeypatch)
    assert settings.model_fields_set == {"home", "database", "token", "ray_address", "ray_token"}
    assert not limits.model_fields_set
    assert (api["build"]["args"], api["volumes"][-1]) == ({"EXTRAS": ""}, "no-plugins:/plugins:ro")


def test_plugins_code_and_extras_can_be_turned_on(monkeypatch):
    given = SECRETS | {"HESSBENCH_PLUGIN_DIR": "./mine", "HESSBENCH_ACCEPT_CODE": "1", "HESSBENCH_EXTRAS": "torch"}
    found = services(given)
    settings, _ = settings_in(found["api"]["environment"], monkeypatch)
    assert (settings.plugin, settings.accept_code) == ([Path("/plugins")], True)
    assert "./mine:/plugins:ro" in found["api"]["volumes"]
    assert [found[name]["build"]["args"] for name in ("api", "worker", "ray-head")] == [{"EXTRAS": "[torch]"}] * 3


def test_one_worker_has_the_gpus_and_it_needs_pytorch():
    with pytest.raises(KeyError, match="HESSBENCH_EXTRAS"):
        services({}, "docker-compose.gpu.yml")
    [worker] = services({"HESSBENCH_EXTRAS": "torch"}, "docker-compose.gpu.yml").values()
    assert worker["deploy"]["replicas"] == 1
    assert worker["deploy"]["resources"]["reservations"]["devices"][0]["capabilities"] == ["gpu"]


def test_no_secret_has_a_default_and_only_the_api_is_published():
    for secret in SECRETS:
        with pytest.raises(KeyError, match=secret):
            services({name: value for name, value in SECRETS.items() if name != secret})
    found = services(SECRETS)
    assert [name for name, service in found.items() if "ports" in service] == ["api"]
    assert all("healthcheck" in service for service in found.values())
    for name in ("worker", "ray-head"):
        assert set(found[name]["environment"]) <= {
            "HESSBENCH_RAY_ADDRESS",
            "HESSBENCH_RAY_TOKEN",
            "HESSBENCH_WORKER_MEMORY",
        }
        assert "store" not in found[name]["networks"]
    assert re.findall(r"(?m)^USER (\S+)", (ROOT / "Dockerfile").read_text()) == ["10001"]


def test_the_image_installs_the_pinned_versions():
    assert "--constraint /source/constraints.txt" in (ROOT / "Dockerfile").read_text()
    assert "!constraints.txt" in (ROOT / ".dockerignore").read_text().split()


class Stack:
    def __init__(self, network, exits):
        self.network, self._exits, self.services = network, exits, services(SECRETS)

    def _localised(self, words, host):
        """Each container has a /tmp of its own; here that is the host's disk."""
        return [str(word).replace("/tmp/", f"{self.network[host].disk}/") for word in words]

    def start(self, service, host, **variables):
        described, disk = self.services[service], self.network[host].disk
        program, *arguments = self._localised(described["command"], host)
        assert program == "hessbench"
        env = described["environment"] | {"HESSBENCH_HOME": disk / "data", "TMPDIR": disk} | variables
        return self._exits.enter_context(Daemon(arguments, env, self.network[host].prefix))

    def healthy(self, service, host):
        _, program, *arguments = self._localised(self.services[service]["healthcheck"]["test"], host)
        program = sys.executable if program == "python" else server_program(program)
        return subprocess.run([*self.network[host].prefix, program, *arguments], capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def stack():
    with Network("postgres", "ray-head", "api", "worker1", "worker2", "extra") as network, ExitStack() as exits:
        stack = Stack(network, exits)
        hosts = [("ray-head", "ray-head"), ("worker", "worker1"), ("worker", "worker2")]
        assert not any(stack.healthy(*pair) for pair in hosts)
        for pair in hosts:
            stack.start(*pair)
        # What the Postgres image does with its variables.
        variables, host = stack.services["postgres"]["environment"], network["postgres"]
        user, password = variables["POSTGRES_USER"], variables["POSTGRES_PASSWORD"]
        postgres = exits.enter_context(OwnPostgres(host.address, 5432, user, password, host.prefix))
        with psycopg.connect(postgres.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {user}")
        assert stack.healthy("postgres", "postgres")
        stack.start("api", "api")
        wait_for(lambda: all(stack.healthy(*pair) for pair in [*hosts, ("api", "api")]), "health", pause=1)
        stack.api = Api(f"http://{network['api'].address}:8000", SECRETS["HESSBENCH_TOKEN"])
        wait_for(lambda: stack.api.get("/cluster")["slots"] == 2, "both workers")
        yield stack


def test_a_sweep_runs_on_both_workers(stack):
    upload_data(stack.api)
    jobs = check_sweep(stack.api, submit_sweep(stack.api))
    assert {job["provenance"]["host"] for job in jobs} == {"worker1", "worker2"}
    assert [node["memory"] for node in stack.api.get("/cluster")["nodes"]] == [4 * 10**9] * 2


def test_a_token_that_is_added_in_the_apis_container_works(stack):
    command = [*stack.network["api"].prefix, *HESSBENCH, "tokens", "add", "ada"]
    variables = environment(**stack.services["api"]["environment"], HESSBENCH_HOME=stack.network["api"].disk / "data")
    token = subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout.strip()
    assert Api(stack.api.url, token).get("/me")["name"] == "ada"


def test_a_node_with_another_solver_gets_no_jobs_and_the_cluster_says_why(stack, tmp_path):
    solver = shutil.copytree(Path(hessbench.solver.__file__).parent, tmp_path / "hessbench" / "solver")
    (solver / "changed.py").write_text("# One file more is enough.")
    node = stack.start("worker", "extra", PYTHONPATH=tmp_path)
    wait_for(lambda: "Version mismatch" in str(stack.api.get("/cluster")["nodes"]), "the mismatch to show")
    assert stack.api.get("/cluster")["slots"] == 2
    assert node.stop() == 0


def test_a_node_with_another_ray_is_told_so(stack, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, types\nsys.modules['ray._version'] = types.SimpleNamespace(version='2.0.0', commit='')"
    )
    node = stack.start("worker", "extra", PYTHONPATH=tmp_path)
    assert node.process.wait(180) == 2
    assert re.search("Version mismatch.*Ray: 2.0.0.*Install the same", node.log)


def test_a_node_with_the_wrong_token_is_told_so(stack):
    node = stack.start("worker", "extra", HESSBENCH_RAY_TOKEN="another-secret")
    assert node.process.wait(180) == 2
    assert "refused the token" in node.log
    assert "secret" not in node.log
