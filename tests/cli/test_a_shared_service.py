"""Two members of a lab, each with a `mine.py` on their own laptop."""

import json
from concurrent.futures import ThreadPoolExecutor
from subprocess import run

import pytest
from typer.testing import CliRunner

from hessbench.cli.app import app
from hessbench.client import Client
from hessbench.compare import compare
from hessbench.solver import run as run_job
from hessbench.solver.plugins.loading import load_plugins
from support.editions import write_edition
from support.postgres import temporary_database
from support.server import HESSBENCH, Server, environment

SUITE = {
    "problems": [{"kind": "quadratic", "condition_number": {"grid": [10, 20]}}],
    "optimizers": [{"name": "sgd"}],
    "search": {"method": "latin", "trials": 2},
    "confirm_seeds": 1,
    "budget": {"iterations": 9},
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The service has named tokens and no other."""
    home = tmp_path_factory.mktemp("home")
    flags = {"ada": ["--code"], "bob": ["--code"], "eve": []}
    tokens = {
        name: CliRunner().invoke(app, ["tokens", "add", name, *more, "--home", str(home)]).stdout.removesuffix("\n")
        for name, more in flags.items()
    }
    with Server(home=home, env={"HESSBENCH_ACCEPT_CODE": "1"}) as server:
        server.tokens = tokens
        yield server


@pytest.fixture(scope="module")
def compared(lab, tmp_path_factory):
    """By name, the member's file and what the command printed. The two ran at once."""

    def compare_as(name, edition, folder):
        file = write_edition(folder / "mine.py", edition)
        (folder / "suite.json").write_text(json.dumps(SUITE))
        command = [*HESSBENCH, "compare", file, "--suite", "suite.json", "--url", lab.url, "--json", "-o", "page.html"]
        done = run(command, cwd=folder, env=environment(HESSBENCH_TOKEN=lab.tokens[name]), capture_output=True)
        assert done.returncode == 0, done.stderr
        return name, (file, json.loads(done.stdout))

    folders = [tmp_path_factory.mktemp("laptop") for _ in range(2)]
    with ThreadPoolExecutor() as pool:
        return dict(pool.map(compare_as, ["ada", "bob"], [2, 3], folders))


@pytest.mark.parametrize("name", ["ada", "bob"])
def test_each_gets_the_numbers_of_their_own_file(hessbench, lab, compared, name):
    file, answer = compared[name]
    assert ({item["optimizer"] for item in answer["ranking"]}, answer["home"]) == ({"mine", "sgd"}, None)
    load_plugins([file])
    with Client(lab.url, lab.tokens[name]) as client:
        jobs = client.jobs(sweep=answer["sweep"], optimizer="mine", owner=name)
    assert len(jobs) == 6
    assert [job.result.objective for job in jobs] == [run_job(job.spec).objective for job in jobs]


def test_previous_is_ones_own_version(hessbench, lab, compared, monkeypatch):
    monkeypatch.setenv("HESSBENCH_TOKEN", lab.tokens["ada"])
    file, first = compared["ada"]
    file = write_edition(file.parent.parent / "mine.py", 5)
    with compare(file, SUITE, url=lab.url, against="previous", verbose=False) as comparison:
        assert comparison.sweep.optimizers == ["mine", "sgd", "mine v1"]
        assert comparison.sweep.code["mine v1"] == next(item["code"] for item in first["ranking"] if item["code"])
        assert (comparison.verdicts[0].b, comparison.sweep.counts.total - comparison.sweep.counts.reused) == (
            "mine v1",
            6,
        )
    with pytest.raises(ValueError, match=r"No other version of other\.py"):
        compare(write_edition(file.with_name("other.py"), 6), SUITE, url=lab.url, against="previous")


def test_latest_is_ones_own_and_code_needs_the_right(hessbench, lab, compared, monkeypatch):
    monkeypatch.setenv("HESSBENCH_URL", lab.url)
    monkeypatch.setenv("HESSBENCH_TOKEN", lab.tokens["eve"])
    file, bobs = compared["bob"]
    assert "no sweep of eve's" in hessbench("delete", "latest", code=2).stderr
    assert "belongs to bob" in hessbench("delete", bobs["sweep"], code=2).stderr
    assert "--code" in hessbench("compare", file, "--url", lab.url, code=2).stderr
    hessbench("tokens", "revoke", "eve", "--home", lab.home)
    assert "revoked" in hessbench("jobs", code=2).stderr
    listed = json.loads(hessbench("tokens", "list", "--json", "--home", lab.home).stdout)
    assert [(each["name"], bool(each["revoked_at"])) for each in listed] == [
        ("ada", False),
        ("bob", False),
        ("eve", True),
    ]


@pytest.mark.parametrize("place", ["--home", "--database"])
def test_results_move_to_another_store_and_back(hessbench, lab, compared, monkeypatch, place, target):
    monkeypatch.setenv("HESSBENCH_TOKEN", lab.tokens["bob"])
    sweep_id = compared["bob"][1]["sweep"]
    hessbench("bundle", "latest", "sweep.zip", "--url", lab.url)
    first, second = (json.loads(hessbench("import", "sweep.zip", place, target, "--json").stdout) for _ in "12")
    assert first == second and (first["id"], first["counts"]["total"]) == (sweep_id, 10)
    if place == "--home":
        there, here = (
            hessbench("export", sweep_id, "--table", "curves", *at).stdout
            for at in ([place, target], ["--url", lab.url])
        )
        assert there == here
        assert hessbench("import", "sweep.zip", "--url", lab.url).stdout.strip() == sweep_id


@pytest.fixture
def target(place):
    if place == "--home":
        yield "elsewhere"
    else:
        with temporary_database() as url:
            yield url
