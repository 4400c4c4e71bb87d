"""`hessbench compare`, and `run` with a sweep. The tutorial, which the docs' tests run, has the standard suite."""

import json
import re
import subprocess
import sys

import pytest

from hessbench.compare import suites
from hessbench.data.specfile import parse_document
from hessbench.local.fetch import PUBLISHED
from support.editions import TEXT, write_edition
from support.needs import package
from support.server import Server, environment
from support.solving import EXAMPLES

SUITE = {
    "problems": [{"kind": "quadratic", "condition_number": 10}],
    "optimizers": [{"name": "sgd", "step": {"log_uniform": [0.1, 10]}}],
    "search": {"method": "latin", "trials": 3},
    "confirm_seeds": 2,
    "budget": {"grad_evals": 800},
}


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    return write_edition(tmp_path_factory.mktemp("plugins") / "mine.py", 1)


@pytest.fixture(scope="module")
def server(plugin):
    with Server(plugins=[plugin]) as server:
        yield server


@pytest.fixture(autouse=True)
def _aimed_at_the_server(server, monkeypatch):
    monkeypatch.setenv("HESSBENCH_URL", server.url)


def test_after_an_edit_only_the_new_version_runs_and_earlier_ones_stay(hessbench, spec_file, server, plugin, tmp_path):
    def compare(edition, *flags):
        write_edition(plugin, edition)
        answer = json.loads(hessbench("compare", plugin, "--suite", spec_file(SUITE), "--json", *flags).stdout)
        board = server.items(f"/sweeps/{answer['sweep']}/leaderboard")
        assert {item["trials"] for item in board} == {3} and all(item["confirmed"] for item in board)
        assert {item["optimizer"] for item in answer["ranking"]} == {item["optimizer"] for item in board}
        ran = answer["counts"]["total"] - answer["counts"]["reused"]
        return {item["optimizer"]: item["median_metrics"].get("edition") for item in board}, ran

    assert compare(1) == ({"mine": 1, "sgd": None}, 10)
    assert compare(1e4) == ({"mine": 1e4, "mine v1": 1, "sgd": None}, 5)
    assert compare(1e5) == ({"mine": 1e5, "mine v2": 1e4, "mine v1": 1, "sgd": None}, 5)
    # The steps of the later ones are far too short, so the first is the best.
    assert compare(1e6, "--earlier", 1) == ({"mine": 1e6, "mine v3": 1e5, "mine v1": 1, "sgd": None}, 5)
    assert compare(1, "--earlier", 0) == ({"mine": 1, "sgd": None}, 0)
    assert (tmp_path / "hessbench-results" / "mine" / "convergence-quadratic.pdf").exists()


def test_against_says_whether_the_edit_helped(hessbench, spec_file, plugin):
    """With nothing to tune, a higher edition takes shorter steps."""
    suite = spec_file(SUITE | {"optimizers": [{"name": "mine", "step": 0.05}, {"name": "sgd"}], "confirm_seeds": 4})

    def compare(edition, against, code, *flags):
        write_edition(plugin, edition)
        return hessbench("compare", plugin, "--suite", suite, "--against", against, "--earlier", 0, *flags, code=code)

    first = compare(2, "sgd", 0).stdout
    assert "cannot tell mine from sgd" in first and "add seeds" in first and "quick look" in first
    assert re.search(
        r"mine is worse than mine v\d+ on quadratic: .* times", compare(50, "previous", 5, "--repeats", 2).stdout
    )
    answer = json.loads(compare(2, "previous", 0, "--thorough", "--json").stdout)  # The edit is undone.
    (verdict,) = answer["verdicts"]
    assert (verdict["verdict"], verdict["low"] < verdict["effect"] < verdict["high"] < 1) == ("better", True)
    assert answer["counts"]["total"] == 10 * 3 * 5
    (verdict,) = json.loads(compare(2, "sgd", 0, "--metric", "iterations", "--json").stdout)["verdicts"]
    assert verdict["measure"] == "iterations"
    assert "choose from previous, mine, sgd" in compare(2, "adam", 2).stderr


def test_raising_fails_the_command_only_in_a_reported_run_of_this_version(hessbench, spec_file, plugin):
    def compare(condition, code):
        fault = f"        assert not ({condition}), 'too wild'\n        print("
        plugin.write_text(TEXT.format(edition=1).replace("        print(", fault))
        return hessbench("compare", plugin, "--suite", spec_file(SUITE | {"seeds": [7]}), code=code).stderr

    assert "too wild" in compare("self.settings.step > 0.1", 0)
    assert "too wild" in compare("self.settings.step != 0.01", 1)
    assert "too wild" not in compare("False", 0)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("import numpy\n1 / 0\n", 2, 'other.py", line 2'),
        ("x = 1\n", 2, "registers no optimizer"),
        (TEXT.format(edition=1).replace("yield x", "yield x[:1]"), 1, "must have shape"),
    ],
)
def test_a_file_that_is_at_fault_runs_nothing(hessbench, tmp_path, text, code, words):
    (tmp_path / "other.py").write_text(text)
    assert words in hessbench("compare", "other.py", code=code).stderr
    assert not (tmp_path / "hessbench-results" / "other").exists()


@pytest.mark.parametrize("name", suites.names())
def test_each_suite_is_a_plain_sweep_that_gives_its_baselines_equal_effort(hessbench, server, name):
    spec = parse_document(hessbench("compare", "--suite", name, "--print-suite").stdout.encode())
    if is_networks := name.startswith("networks"):
        package("torch")
        package("pytorch_optimizer")
    if name == "networks-large":  # without its downloads
        assert {each["dataset"] for each in spec["problems"]} <= set(PUBLISHED)
        spec["problems"] = [
            each | {"dataset": "digits-10"} for each in spec["problems"] if each["kind"] != "pretrained"
        ]
    if name == "published":
        assert set(spec["problems"][0]["dataset"]["grid"]) <= set(PUBLISHED)
        spec["problems"][0]["dataset"] = "digits"
    notes = server.post("/sweeps?dry_run=true", spec)["notes"]
    assert [note.partition(":")[0] for note in notes] == ["Run at one setting, without tuning"] * (not is_networks)


def test_run_takes_a_sweep_with_paths_and_plugins(hessbench, spec_file, tmp_path):
    (tmp_path / "my data.csv").write_text("a;b;y\n" + "".join(f"{k % 7};{k % 3};{k % 2}\n" for k in range(40)))
    problems = [{"kind": "logistic", "dataset": "my data.csv", "holdout": 0.25}]
    spec = {"problems": problems, "optimizers": [{"name": "sign-sgd"}, {"name": "sgd"}], "budget": {"epochs": 5}}
    answer = json.loads(hessbench("run", spec_file(spec), "--plugin", EXAMPLES / "sign_sgd.py", "--json").stdout)
    assert (answer["status"], answer["problems"], len(answer["ranking"])) == ("succeeded", ["my-data"], 2)
    assert (tmp_path / "hessbench-results" / "spec" / "report.html").exists()
    table = hessbench("export", "latest", "--home", "hessbench-results/home").stdout
    assert "median.holdout_accuracy" in table.partition("\n")[0]
    assert "holds no results" in hessbench("report", "latest", "--home", ".", code=2).stderr


def test_a_sweep_is_extended_and_labelled_and_a_log_is_shown(hessbench, spec_file, server, plugin):
    write_edition(plugin, 7)
    sweep_id = json.loads(hessbench("submit", spec_file(SUITE), "--wait", "--json").stdout)["id"]
    more = spec_file({"optimizers": [{"name": "mine"}]}, "more.json")
    extended = json.loads(hessbench("extend", sweep_id, more, "--seeds", 1, "--wait", "--json").stdout)
    assert [item["seeds"] for item in extended["leaderboard"]] == [3, 3]
    hessbench("edit", "latest", "--name", "Figure 2", "--tag", "paper", "--tag", "draft")
    hessbench("edit", sweep_id, "--untag", "draft")
    assert "Figure 2 [paper]" in hessbench("jobs", "--sweeps", "--tag", "paper").stdout
    (job, *_) = server.items("/jobs", sweep=sweep_id, optimizer="mine")
    assert hessbench("log", job["id"]).stdout == "edition 7 <b>\n"


def test_a_named_service_that_cannot_run_the_file_is_refused(hessbench, spec_file, server):
    said = hessbench(
        "compare", EXAMPLES / "sign_sgd.py", "--suite", spec_file(SUITE), "--url", server.url, code=2
    ).stderr
    assert f"{server.url} does not offer this sign_sgd.py" in said and "--accept-code" in said


def test_the_notebook_example_makes_its_figures(tmp_path):
    script = EXAMPLES.parent / "notebooks" / "paper_figure.py"
    done = subprocess.run([sys.executable, script], cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert "sign-sgd" in done.stdout and "95% interval" in done.stdout, done.stderr
    assert b"/MediaBox [ 0 0 396 187.2 ]" in (tmp_path / "curves.pdf").read_bytes()
    assert "signSGD" in (tmp_path / "ranking.tex").read_text(encoding="utf-8")


def test_the_catalog_needs_no_service(hessbench):
    assert "sign-sgd" in hessbench("optimizers", "--plugin", EXAMPLES / "sign_sgd.py").stdout
    assert "hessian.update_every_epochs" in hessbench("optimizers", "SVRG_bay").stdout
    assert "holdout" in json.loads(hessbench("problems", "huber", "--json").stdout)["schema"]["properties"]
    assert "logistic" in hessbench("problems", "logistc", code=2).stderr
