"""`hessbench report` and `hessbench reproduce`, on a real service."""

import base64
import html
import json
import re
import socket
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest

from hessbench import reports
from hessbench.cli.reproduce import Experiment
from hessbench.data.specfile import parse_document
from hessbench.reports.convergence import convergence_figure
from hessbench.reports.drawing import figure_svg
from support.needs import program
from support.server import Server
from support.solving import EXAMPLES
from support.specs import MISLEADING, REPORTED

NAME = "<script>alert(1)</script> 100% & $5"
PROBLEM = r"../κ $\nosuch{$ #1"
OPTIMIZER = r"_[a]^~ <b>\input{x}"
SWEEP = {
    "name": NAME,
    "problems": [{"kind": "quadratic", "dim": 4, "condition_number": 10, "label": PROBLEM}],
    "optimizers": [
        {"name": "sgd", "step": {"grid": [0.1, 1, 1e6]}, "schedule": {"grid": ["fixed", "inverse-sqrt"]}},
        {"name": "sgd", "label": OPTIMIZER, "step": 1e6, "schedule": "fixed"},
    ],
    "seeds": 3,
    "budget": {"grad_evals": 500},
    "goal": {"target_gap": 0.05},
}


@pytest.fixture(scope="module")
def server():
    with Server(plugins=[EXAMPLES / "robust_regression.py", EXAMPLES / "sign_sgd.py"]) as server:
        yield server


@pytest.fixture(scope="module")
def sweep_id(server):
    return server.wait(server.post("/sweeps", SWEEP)["id"], "sweeps")["id"]


@pytest.fixture(autouse=True)
def nowhere(monkeypatch, tmp_path):
    """A port that refuses connections stands for the default service and for the place of downloads."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}"
        monkeypatch.setattr("hessbench.client.api.DEFAULT_URL", url)
        monkeypatch.setenv("HESSBENCH_DATA_MIRROR", url)
        monkeypatch.setenv("HESSBENCH_DATA_DIR", str(tmp_path))
        monkeypatch.setattr("hessbench.data.locate.download_folder", lambda: tmp_path)
        monkeypatch.delenv("HESSBENCH_URL", raising=False)
        yield url


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)

    def figure_texts(self):
        pictures = [base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")) for link in self.links]
        return [[text.strip() for text in ElementTree.fromstring(picture).itertext()] for picture in pictures]


def test_the_page_stands_alone_and_users_text_stays_text(hessbench, server, sweep_id, tmp_path):
    hessbench("report", sweep_id, "--url", server.url, "-o", "page.html")
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]
    page = Page("page.html")
    assert page.tags.isdisjoint({"script", "b", "link"})
    assert {NAME, PROBLEM, OPTIMIZER, "3 diverged", "∞", "3/3"} <= set(page.texts)
    budgets, trials, convergence, tuning, profile = page.figure_texts()
    assert {PROBLEM, OPTIMIZER, "mean rank"} <= set(budgets) and {PROBLEM, "best final gap"} <= set(trials)
    assert {PROBLEM, f"{OPTIMIZER} (3 of 3 runs lost)"} <= set(convergence)
    assert {"step", "inverse-sqrt", "lost"} <= set(tuning)
    assert {OPTIMIZER, "share of the 3 runs"} <= set(profile)


def test_caveats_are_in_every_table_and_figure(hessbench, server, tmp_path):
    sweep_id = server.post("/sweeps", MISLEADING)["id"]
    printed = hessbench("watch", sweep_id, "--url", server.url).stdout
    hessbench("report", sweep_id, "--url", server.url, "-o", "report")
    page = Page("report/report.html")
    for text in (printed, " ".join(page.texts)):
        assert all(words in text for words in ("svrg-bay†", "sign-sgd‡", "† made no Hessian", "‡ ran as a Python"))
    assert r"svrg-bay\dag{}" in (tmp_path / "report" / "leaderboard.tex").read_text()
    _, convergence, profile = page.figure_texts()
    assert {"sgd", "svrg-bay (no Hessian update)", "sign-sgd (Python loop)"} <= set(convergence) & set(profile)
    assert "sign-sgd (Python loop)" in hessbench("jobs", "--sweep", sweep_id, "--url", server.url).stdout


def test_figures_and_table_for_a_paper(hessbench, server, sweep_id, tmp_path):
    files = json.loads(hessbench("report", sweep_id, "--url", server.url, "--json").stdout)["files"]
    folder = tmp_path / f"report-{sweep_id}"
    assert sorted(tmp_path / file for file in files) == sorted(folder.iterdir())
    assert [path.read_bytes()[:5] for path in folder.glob("*.pdf")] == [b"%PDF-"] * 5

    table = (folder / "leaderboard.tex").read_text(encoding="utf-8")
    digits, exponent = re.search(r"\$([\d.]+)\{\\cdot\}10\^\{(-?\d+)\}\$", table).groups()
    best = server.get(f"/sweeps/{sweep_id}/leaderboard")["items"][0]
    assert float(f"{digits}e{exponent}") == pytest.approx(best["median_gap"], rel=0.05)
    assert r"\_{[}a{]}\textasciicircum{}\textasciitilde{} \textless{}b\textgreater{}\textbackslash{}input\{x\}" in table
    assert r"100\% \& \$5" in table
    typeset(folder)


def typeset(folder):
    """The tables compile in the article class, fit its line at their own size, and have labels of their own."""
    tables = "".join(
        (folder / f"{name}.tex").read_text(encoding="utf-8") for name in ("ranking", "effects", "leaderboard")
    )
    labels = re.findall(r"\\label\{(tab:[a-z0-9-]+)\}", tables)
    assert len(set(labels)) == tables.count(r"\begin{table}") and "resizebox" not in tables
    document = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{ranking}\input{effects}\input{leaderboard}"
    )
    (folder / "paper.tex").write_text(document + r"\end{document}")
    done = subprocess.run([program("pdflatex"), "-halt-on-error", "paper"], cwd=folder, input=b"", capture_output=True)
    said = done.stdout.decode(errors="replace")
    assert done.returncode == 0 and not re.search(r"Overfull.*\n.*\[\]\s*\n", said), said


@pytest.fixture(scope="module")
def wide_id(server):
    spec = {
        "name": "Wide",
        "problems": [{"kind": "quadratic", "dim": {"grid": [2, 3, 4]}, "condition_number": 10, "noise_scale": 0}],
        "optimizers": [{"name": "sgd", "label": r"SGD, $\eta_k$"}, {"name": "adam"}, {"name": "auto-bay"}],
        "seeds": 2,
        "budget": {"grad_evals": 500},
    }
    return server.wait(server.post("/sweeps", spec)["id"], "sweeps")["id"]


def test_what_is_shown_and_how_can_be_chosen(hessbench, server, wide_id, tmp_path):
    chosen = ["--optimizer", "adam", "--optimizer", r"SGD, $\eta_k$", "--rename", "adam=Adam", "--math"]
    chosen += ["--problem", "quadratic (dim=2)", "--problem", "quadratic (dim=4)", "--axis", "iteration"]
    chosen += ["--columns", "median,quartiles,trials,reached,gradients,seconds,lost,rank", "--size", 4, 2.5]
    hessbench("report", wide_id, "--url", server.url, "-o", "out", "--format", "svg", "--xlim", 3, 7, *chosen)
    overview = ElementTree.parse(tmp_path / "out" / "overview.svg").getroot()
    texts = {text.strip() for text in overview.itertext()}
    assert (overview.get("width"), overview.get("height")) == ("288pt", "180pt")
    assert {"Adam", "iterations", "quadratic (dim=4)", "η"} <= texts
    assert texts.isdisjoint({"auto-bay", "quadratic (dim=3)", "gradients", r"SGD, $\eta_k$", "400"})
    table = (tmp_path / "out" / "leaderboard.tex").read_text()
    assert r"SGD, $\eta_k$" in table and table.count("Each run ends at 500 gradients") == 2
    assert set(re.findall(r"& (\d) \\\\", table)) >= {"1", "2"} and "& 3 \\\\" not in table  # ranks among the chosen
    for name in ("report.html", "ranking.tex", "effects.tex"):
        text = html.unescape((tmp_path / "out" / name).read_text())
        assert "2 of the sweep's 3 problems" in text and "all problems" not in text
    typeset(tmp_path / "out")


def test_a_notebook_gets_frames_and_figures_from_a_home_that_is_in_use(server, wide_id, tmp_path):
    with reports.load(wide_id, home=server.home) as whole:
        report = whole.select(optimizers=["adam", "auto-bay"], problems="quadratic (dim=3)").select(
            rename={"adam": "Adam"}
        )
        for name in ("leaderboard", "curves", "budgets", "trials", "runs"):
            frame = getattr(report, name)()
            assert (set(frame["optimizer"]), set(frame["problem"])) == ({"Adam", "auto-bay"}, {"quadratic (dim=3)"}), (
                name
            )
        assert report.ranking()[["optimizer", "tied_with"]].values.tolist() == [
            ["auto-bay", ["Adam"]],
            ["Adam", ["auto-bay"]],
        ]
        assert (
            set(report.profile()["optimizer"]) == {"Adam", "auto-bay"}
            and report.tuning().empty
            and report.sensitivity().empty
        )
        answer = server.get(f"/sweeps/{wide_id}/versus", a="adam", b="auto-bay")
        verdict, table = whole.verdict("adam", "auto-bay"), whole.versus("adam", "auto-bay")
        assert (verdict.verdict, str(verdict), table["effect"][0]) == ("worse", answer["summary"], answer["effect"])
        assert report.versus("Adam", "auto-bay")["a"].tolist() == ["Adam"] * 2

        figure = report.plot_curves("iteration", size=(4, 3))
        drawn = report.curves("iteration").query("optimizer == 'Adam'")
        assert figure.axes[0].lines[0].get_ydata()[-1] == drawn["median"].iloc[-1]
        figure.savefig(tmp_path / "figure.pdf")
        assert b"Type3" not in (tmp_path / "figure.pdf").read_bytes() and figure._repr_png_().startswith(b"\x89PNG")
        assert len(whole.plot_versus("adam").axes) == 2
        with pytest.raises(ValueError, match="no optimizer was tuned"):
            report.plot_tuning()


def test_the_test_split_judges_what_the_holdout_chose(hessbench, server):
    spec = {
        "problems": [{"kind": "logistic", "dataset": "digits", "holdout": 0.2, "test": 0.2}],
        "optimizers": [{"name": "sgd", "step": {"grid": [0.1, 1]}}, {"name": "adam"}],
        "budget": {"iterations": 20},
        "goal": {"metric": "holdout_loss"},
    }
    sweep_id = server.wait(server.post("/sweeps", spec)["id"], "sweeps")["id"]
    hessbench("report", sweep_id, "--url", server.url, "--metric", "test_accuracy", "-o", "page.html")
    text, best = " ".join(Page("page.html").texts), server.items(f"/sweeps/{sweep_id}/leaderboard")[0]
    assert "by the median final holdout_loss" in text and "ranked by the final test_accuracy" in text
    assert (
        text.count(f"{best['median_metrics']['test_accuracy']:.4g}") >= 2
    )  # in the ranking and in the problem's table


def test_a_reported_target_is_in_the_tables_the_exports_and_the_figures(hessbench, server):
    sweep_id = server.wait(server.post("/sweeps", REPORTED)["id"], "sweeps")["id"]
    with reports.load(sweep_id, url=server.url) as report:
        board, runs = report.leaderboard(), report.runs()
        (axes,) = report.plot_curves().axes
        table, in_seconds = report.latex("leaderboard"), report.select(metric="seconds").verdict("adam", "slow")
    (best,) = runs[runs["confirmation"] & (runs["optimizer"] == "adam")].to_dict("records")
    steps = next(row["iteration"] for row in server.rows(best["job_id"]) if (row["test_loss"] or 1) <= 0.55)
    assert list(board["median_iterations_to_target"]) == [steps, np.inf]
    assert best["reported.iterations_to_target"] == steps > best["iterations_to_target"]
    assert runs["peak_memory_bytes"].notna().any()
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.texts[0].get_text()) == (
        "iterations",
        "test_loss",
        "target 0.55",
    )
    assert f"${steps}$" in table and "on the test split, which chose nothing" in table
    assert r"test\_accuracy" in table and r"holdout\_accuracy" not in table
    assert in_seconds.measure == "seconds" and "holdout_loss chose the settings" in in_seconds.summary
    printed = hessbench("watch", sweep_id, "--url", server.url).stdout
    assert re.search(rf"adam .* 1/1 +{steps} ", printed) and "by the steps to a test_loss of 0.55" in printed
    export = ["export", sweep_id, "--url", server.url, "--table", "ranking", "--json"]
    assert json.loads(hessbench(*export, "--metric", "seconds").stdout)["goal"] == "seconds"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--optimizer", "svrg"], "no 'svrg'"),
        (["--columns", "medain"], "no column 'medain'"),
        (["--quantity", "holdout_loss"], "have no 'holdout_loss'"),
        (["--ylim", 1, 0], "the lower first"),
        (["--xlim", 0, 1], "--axis"),
        (["--size", 0, "nan"], "--size"),
        (["--rename", "adam=auto-bay"], "the same label"),
        (["--math", "--rename", r"adam=$\input{x}$"], "not mathematics"),
        (["--overlay", "none"], "no sweep 'none'"),
        (["--metric", "test_loss"], "have no 'test_loss'"),
        (["--reference", "svrg"], "--reference: this report has no"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(hessbench, server, wide_id, tmp_path, flags, words):
    assert words in hessbench("report", wide_id, "--url", server.url, *flags, code=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_a_method_at_rounding_level_leaves_the_others_half_of_the_plot():
    def item(label, values):
        band = {"x": [0, 1, 2], "lost": [0, 0, 0], "seeds": 1} | dict.fromkeys(("lower", "median", "upper"), values)
        return {"problem": "p", "optimizer": label, "quantity": "gap", "color": "#000000", "dash": "solid"} | band

    figure = convergence_figure({"axis": "epochs", "items": [item("a", [1, 1e-2, 1e-3]), item("b", [1, 1e-8, 1e-16])]})
    bottom, top = np.log10(figure.axes[0].get_ylim())
    assert bottom < -3 and 3 / (top - bottom) > 0.5
    assert b"goes on below the axis" in figure_svg(figure)


def test_a_problem_with_no_known_optimum_is_reported_by_its_objective(hessbench, server):
    problems = [{"kind": "robust-regression", "dataset": "digits"}]
    optimizers = [{"name": "adam", "step": {"grid": [1e-9, 1e-3]}}, {"name": "sgd"}]
    spec = {"problems": problems, "optimizers": optimizers, "seeds": 2, "budget": {"iterations": 50}}
    sweep_id = server.wait(server.post("/sweeps", spec)["id"], "sweeps")["id"]
    hessbench("report", sweep_id, "--url", server.url, "-o", "page.html")
    page = Page("page.html")
    assert {"median objective", "step=0.001"} <= set(page.texts)
    assert {"median gap", "reached target"}.isdisjoint(page.texts)
    assert "reached target (best seen)" in page.texts
    _, trials, convergence, tuning, profile = page.figure_texts()
    assert "best final objective" in trials
    assert "objective" in convergence
    with reports.load(sweep_id, url=server.url) as report:
        assert report.plot_curves(quantity="gap").axes[0].get_ylabel() == "objective \N{MINUS SIGN} best seen"
    assert "best seen" in " ".join(filter(None, profile))
    assert "median final objective" in tuning


def test_a_report_of_no_sweep_is_refused(hessbench, server):
    assert "no sweep 'none'" in hessbench("report", "none", "--url", server.url, code=2).stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("quantity", "values", "scale"),
    [
        ("gap", [1, 1e-9, 0], "log"),
        ("gap", [0, 0, 0], "linear"),
        ("gap", [1, 1e300, None], "log"),
        ("gap", [None, None, None], "linear"),
        ("objective", [3, -1, -2], "linear"),
        ("objective", [3, 1e300, None], "linear"),
    ],
)
def test_awkward_curves_are_drawn_within_sane_limits(quantity, values, scale):
    style = {"color": "#000000", "dash": "solid", "variant": 0}
    band = {"x": [0, 1, 2], "lost": [int(y is None) for y in values]} | dict.fromkeys(
        ("lower", "median", "upper"), values
    )
    item = {"problem": "p", "optimizer": "o", "quantity": quantity, "seeds": 1} | style | band
    figure = convergence_figure({"axis": "epochs", "items": [item]})
    assert (b"1 of 1 runs lost" in figure_svg(figure)) == (values[-1] is None)
    bottom, top = figure.axes[0].get_ylim()
    assert figure.axes[0].get_yscale() == scale
    assert -10 < bottom < top < 1e4
    assert values[0] is None or bottom <= values[0] <= top or values[-1] < 0


def curves_figure(quantity, target, **medians):
    style = {"color": "#000000", "dash": "solid", "problem": "p", "quantity": quantity, "seeds": 1, "target": target}
    items = [
        style | {"optimizer": name, "x": list(range(101)), "lost": [0], "lower": y, "median": y, "upper": y}
        for name, y in medians.items()
    ]
    return convergence_figure({"axis": "iteration", "items": items})


@pytest.mark.filterwarnings("error")
def test_a_loss_axis_has_the_target_and_the_ends_but_not_the_start_a_spike_or_a_run_that_blew_up():
    good = [50.0] + [0.1 + 4 / k for k in range(1, 101)]
    spiky = [1e4 if k == 60 else 1.2 * y for k, y in enumerate(good)]
    figure = curves_figure("test_loss", 0.12, good=good, spiky=spiky, wild=[50 * 2.0**k for k in range(101)])
    (axes,), texts = figure.axes, "".join(ElementTree.fromstring(figure_svg(figure)).itertext()).split("\n")
    bottom, top = axes.get_ylim()
    assert axes.get_yscale() == "log" and 0.1 < bottom < 0.12 and spiky[20] < top < 1
    assert {"target 0.12", "ends above the axis", "0.2", "0.5"} <= {text.strip() for text in texts}
    assert [0.12, 0.12] in [list(line.get_ydata()) for line in axes.lines]

    (axes,) = curves_figure("test_accuracy", 0.99, good=[0.1] + [0.98 - 0.5 / k for k in range(1, 101)]).axes
    assert axes.get_yscale() == "linear" and 0.85 < axes.get_ylim()[0] < 0.94 and 0.99 < axes.get_ylim()[1] < 1


@pytest.mark.parametrize("name", list(Experiment))
def test_each_printed_spec_is_a_sweep_that_the_service_accepts(hessbench, server, name):
    for options in ([], ["--seeds", 2, "--fraction", 0.01]):
        spec = parse_document(hessbench("reproduce", name, "--print-spec", *options).stdout.encode())
        if "dataset" in spec["problems"][0]:
            spec["problems"][0]["dataset"] = "digits"
        seeds = 2 if options else spec["seeds"]
        assert server.post("/sweeps?dry_run=true", spec)["jobs"] / seeds in (5, 7, 10)


def test_reproduce_says_that_it_used_a_sample_and_spares_the_users_data(hessbench, server, tmp_path):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((2000, 3))
    lines = [f"{int(a + rng.normal() > 0)} 1:{a} 2:{b} 3:{c / 9}\n" for a, b, c in rows]
    (tmp_path / "HIGGS-15k").write_text("".join(lines))
    theirs = server.upload("HIGGS-15k", b"1 1:1\n0 1:2\n")

    result = hessbench("reproduce", "higgs", "--seeds", 1, "--url", server.url)
    assert "HIGGS-15k (a sample of 2,000 rows)" in result.stdout
    assert server.get("/datasets/HIGGS-15k") == theirs
    convergence, newton, eigenvalues = Page("reproduce-higgs/report.html").figure_texts()
    assert all("a sample of 2,000 rows" in " ".join(texts) for texts in (convergence, newton, eigenvalues))
    assert {"iterations", "epochs", "solver seconds", "Hessian update", "sarah-bay"} <= set(convergence)
    assert {"β = 0.32", "β = 0.01", "CG steps for the next direction"} <= set(newton)
    assert {"BFGS on the same pairs", "true Hessian"} <= set(eigenvalues)

    copy = parse_document((tmp_path / "reproduce-higgs" / "higgs.yaml").read_bytes())
    assert server.post("/sweeps", copy)["counts"]["reused"] == 7


def test_reproduce_starts_a_service_if_none_answers_and_leaves_none(hessbench, tmp_path):
    before = set(psutil.Process().children())
    answer = json.loads(hessbench("reproduce", "quadratic", "--seeds", 1, "--fraction", 0.02, "--json").stdout)
    assert set(psutil.Process().children()) == before
    assert [part["sweep"]["counts"]["succeeded"] for part in answer["sweeps"]] == [10, 5]
    assert answer["sweeps"][0]["sweep"]["spec"]["budget"]["grad_evals"] == 200_000
    figures = Page("reproduce-quadratic/report.html").figure_texts()
    assert all("2% of the paper's budget" in texts for texts in figures)
    kinds = sorted(path.stem.split("-")[0] for path in (tmp_path / "reproduce-quadratic").glob("*.pdf"))
    assert kinds == ["convergence", "convergence", "eigenvalues", "floor", "newton", "newton"]


def test_a_lost_run_of_a_maximized_metric_is_not_shown_as_infinite(hessbench, server):
    spec = {
        "problems": [{"kind": "least-squares", "dataset": "digits", "holdout": 0.2, "l2": {"grid": [0.1, 1]}}],
        "optimizers": [{"name": "sgd"}, {"name": "sgd", "step": 1e9, "label": "wild"}],
        "budget": {"iterations": 50},
        "goal": {"metric": "holdout_loss", "maximize": True},
    }
    sweep_id = server.wait(server.post("/sweeps", spec)["id"], "sweeps")["id"]
    hessbench("report", sweep_id, "--url", server.url, "-o", "out")
    (row,) = [line for line in Path("out/ranking.tex").read_text().splitlines() if "wild" in line]
    assert row.count("lost") == 2 and "infty" not in row
