"""Sweeps and plug-ins, from an empty service's example on."""

import csv
import html
import io
import itertools
import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from hessbench.client import Client
from hessbench.reports import Report
from support.browser import Plot, Visit, downloaded
from support.server import Server
from support.specs import MISLEADING, REPORTED

MARKUP = "<img src=x onerror=alert(1)>"
EXAMPLES = Path(__file__).parents[2] / "examples" / "plugins"
PLUGINS = [EXAMPLES / "robust_regression.py", EXAMPLES / "sign_sgd.py", Path(__file__).with_name("breaking_plugin.py")]


@pytest.fixture(scope="module")
def server(browser):
    with Server(workers=2, plugins=PLUGINS) as server:
        yield server


@pytest.fixture(scope="module", autouse=True)
def example(browser, server):
    """The sweep that one click starts on the empty service, watched to its end."""
    visit = Visit(browser, server.url)
    page = visit.open()
    page.get_by_role("button", name="Run the example").click()
    expect(page.locator(".title .status")).to_have_text("succeeded")
    assert visit.faults() == []
    visit.close()
    (sweep,) = server.items("/sweeps")
    return sweep


@pytest.fixture(scope="module")
def repeated(server):
    """`far` cannot reach the target, and `wild` diverges."""
    problem = {"kind": "logistic", "dataset": "breast-cancer", "normalize": True, "l2": 0.01}
    spec = {
        "problems": [problem | {"label": MARKUP, "holdout": 0.2, "seed_group": 7}, {"kind": "quadratic"}],
        "optimizers": [
            {"name": "sgd", "step": {"log_uniform": [0.1, 30]}, "batch_size": {"log_int": [1, 16]}},
            {"name": "sgd", "label": "far", "step": 1e-6},
            {"name": "sgd", "label": "wild", "step": 1e9, "schedule": "fixed"},
        ],
        "search": {"method": "latin", "trials": 3},
        "repeats": 3,
        "confirm_seeds": 1,
        "budget": {"grad_evals": 3000},
        "goal": {"metric": "grad_evals", "target_gap": 0.05},
    }
    return server.wait(server.post("/sweeps", spec)["id"], "sweeps")


def cells(page, table):
    """Its rows, each by the columns' titles."""
    group = page.get_by_role("group", name=table)
    group.wait_for()
    head, *rows = group.locator("tr").evaluate_all("rows => rows.map(row => [...row.cells].map(c => c.textContent))")
    return [dict(zip(head, row, strict=True)) for row in rows]


def control(page, path):
    return page.locator(f'[data-field="{path}"]').locator("input, select")


def standings(page):
    return page.get_by_role("group", name="Standings").locator("tbody tr")


def test_the_example_shows_the_services_own_numbers(visit, server, example):
    assert "auto-bay" in example["optimizers"]
    assert example["counts"]["succeeded"] == example["counts"]["total"]
    route, problem = f"/sweeps/{example['id']}", example["problems"][1]
    page = visit.open(route)
    page.get_by_role("button", name=problem).click()
    page.get_by_role("button", name="Epochs").click()
    page.get_by_label("Target gap").fill("0.01")
    page.get_by_label("Target gap").press("Enter")
    page.reload()

    board = [item for item in server.items(f"{route}/leaderboard", target_gap=0.01) if item["problem"] == problem]
    expect(standings(page).locator(".optimizer")).to_have_text([item["optimizer"] for item in board])
    for row, item in zip(standings(page).all(), board, strict=True):
        cells = row.locator("td").all_inner_texts()
        assert float(cells[2]) == pytest.approx(item["median_gap"], rel=0.01, abs=0)
        assert cells[4] == f"{item['reached']} / {item['seeds']}"
        assert (cells[5] == "not reached") == (item["median_grad_evals_to_target"] is None)

    colors = {entry["name"]: entry["color"] for entry in server.items("/optimizers")}
    for band in server.items(f"{route}/curves", problem=problem, axis="epochs"):
        line = Plot(page, "Convergence").line(band["optimizer"])
        assert (line["x"], line["customdata"]) == (band["x"], band["median"])
        assert line["line"]["color"] == colors[band["optimizer_name"]]
    for steps in server.items(f"{route}/profile", per="seed", target_gap=0.01):
        line = Plot(page, "Performance profile").line(steps["optimizer"])
        assert (line["x"][:-1], line["y"][:-1]) == (steps["ratio"], steps["share"])
        assert line["line"]["color"] == colors[steps["optimizer_name"]]
    trials = server.items(f"{route}/trials", problem=problem, optimizer="svrg")
    line = Plot(page, "Score against step").line("svrg")
    assert dict(zip(line["x"], line["y"], strict=True)) == {t["settings"]["step"]: t["score"] for t in trials}

    table = downloaded(page, page.get_by_role("button", name="Download the leaderboard as CSV"))
    assert len(list(csv.DictReader(io.StringIO(table.decode())))) == len(board) * len(example["problems"])
    standings(page).first.get_by_role("link").click()
    expect(Plot(page, "Optimality gap").legend).to_have_count(board[0]["seeds"])


def test_the_ranking_and_the_head_to_head_show_the_services_verdicts(visit, server, repeated):
    route = f"/sweeps/{repeated['id']}"
    page, ranking = visit.open(route), server.get(f"{route}/ranking")
    card, plot = page.get_by_role("region", name="Ranking across problems"), Plot(page, "Head to head")
    expect(card.locator(".advice")).to_have_text(ranking["advice"].replace("`", ""))
    expect(card.locator(".finding")).to_have_text(
        "sgd has the best mean rank, but these runs cannot tell it from any other."
    )
    expect(card.locator(".notes")).to_contain_text("Wilcoxon signed-rank test over 6 independent tunings")
    assert [row["Reached"] for row in cells(page, "Ranks")] == [f"{item['reached']} / 6" for item in ranking["items"]]

    expect(plot.card.get_by_label("Optimizer b")).to_have_value("far")
    plot.card.get_by_label("Optimizer b").select_option("wild")
    page.reload()
    versus = server.get(f"{route}/versus", a="sgd", b="wild")
    expect(plot.card.locator(".finding")).to_have_text(versus["summary"])
    effects = [versus, *versus["items"]]
    assert versus["lost_b"] > 0
    assert [(row["Problem"], row["a is"], row["Lost (a, b)"]) for row in cells(page, "Effects")] == [
        (each.get("problem", "Overall"), each["verdict"], f"{each['lost_a']}, {each['lost_b']} of {each['blocks']}")
        for each in effects
    ]

    plot.card.get_by_label("Optimizer b").select_option("far")
    versus = server.get(f"{route}/versus", a="sgd", b="far")
    expect(plot.card.locator(".finding")).to_have_text(versus["summary"])
    assert versus["low"] is None
    assert cells(page, "Effects")[0]["Missed (a, b)"] == f"{versus['missed_a']}, 6 of 6"
    plot.wait_until("layout.annotations[1].text.startsWith('far')")
    assert plot.line("Overall")["marker"]["symbol"][0] == "triangle-left"

    plot.card.get_by_label("Judge by").select_option("holdout_accuracy")
    versus = server.get(f"{route}/versus", a="sgd", b="far", metric="holdout_accuracy", problem=MARKUP)
    expect(plot.card.locator(".finding")).to_have_text(versus["summary"])
    expect(card.locator(".notes")).to_contain_text("Left out, without holdout_accuracy: quadratic.")
    plot.wait_until("layout.annotations[1].text.startsWith('sgd')")  # Higher is better now.
    assert plot.traces[-1]["x"] == [versus["effect"]]
    assert page.locator("main img").count() == 0


def test_effects_of_two_kinds_get_an_axis_each(visit, server):
    spec = {
        "problems": [{"kind": "quadratic"}, {"kind": "robust-regression", "dataset": "breast-cancer"}],
        "optimizers": [{"name": "sign-sgd"}, {"name": "sign-sgd", "step": 1e-5, "label": "slow"}],
        "seeds": 6,
        "budget": {"iterations": 20},
    }
    route = f"/sweeps/{server.wait(server.post('/sweeps', spec)['id'], 'sweeps')['id']}"
    plot = Plot(visit.open(f"{route}?a=slow"), "Head to head")
    versus = server.get(f"{route}/versus", a="slow", b="sign-sgd")
    for effect, axis in zip(versus["items"], ["x", "x2"], strict=True):
        interval, point = (trace for trace in plot.traces if trace.get("name") == effect["problem"])
        assert (interval["x"], point["x"], point["xaxis"]) == (
            [effect["low"], effect["high"]],
            [effect["effect"]],
            axis,
        )
    assert (plot.layout["xaxis"]["type"], plot.layout["xaxis2"]["type"]) == ("log", "linear")


def test_budgets_tuning_and_settings_with_repeats(visit, server, repeated):
    route = f"/sweeps/{repeated['id']}"
    page, ranks = visit.open(route), server.items(f"{route}/budgets")
    plot = Plot(page, "Rank as the budget grows")
    for problem in (None, MARKUP):
        expect(plot.notes).to_contain_text(problem or "Over all problems")
        plot.wait_until(f"layout.uirevision.startsWith({json.dumps(problem or 'null')})")
        lines = [(each["budget"], each["mean_rank"]) for each in ranks if each["problem"] == problem]
        assert [(trace["x"], trace["y"]) for trace in plot.traces] == lines
        page.get_by_role("button", name="This problem").click()

    (tuning,) = server.items(f"{route}/tuning", problem=MARKUP)
    line = Plot(page, "Expected best as trials grow").line("sgd")
    assert (line["x"], line["y"]) == (tuning["trials"], tuning["expected"])
    for effect in server.items(f"{route}/sensitivity", problem=MARKUP):
        shares = Plot(page, f"Score against {effect['setting']}").card.get_by_role("group", name="Importance")
        expect(shares.locator("strong")).to_have_text(f"{effect['importance']:.0%}")

    trials = server.items(f"{route}/trials", problem=MARKUP, optimizer="sgd")
    searches = [[trial for trial in trials if trial["repeat"] == repeat] for repeat in range(3)]
    winners = [next(trial for trial in search if trial["best"]) for search in searches]
    drawn = Plot(page, "Score against step").traces[:3]
    assert [trace["customdata"][trace["marker"]["size"].index(12)] for trace in drawn] == [t["trial"] for t in winners]
    at_edge = sum(
        any(
            len(values := {trial["settings"][name] for trial in search}) > 2 and value in (min(values), max(values))
            for name, value in winner["settings"].items()
        )
        for winner, search in zip(winners, searches, strict=True)
    )
    row = next(row for row in cells(page, "Standings") if row["Optimizer"] == "sgd")
    assert row["Repeats"] == "3 / 3"
    assert row["Setting"].endswith(f"at the edge in {at_edge} of 3")
    assert sorted(row["Repeat"] for row in cells(page, "Trials") if row["Setting"].endswith("best")) == ["0", "1", "2"]


def test_the_forms_keep_and_add_repeats(visit, server, repeated):
    page = visit.open(f"/new/sweep?from={repeated['id']}")
    for field, text in {"repeats": "3", "problems.0.seed_group": "7", "problems.0.label": MARKUP}.items():
        expect(control(page, field)).to_have_value(text)
    control(page, "repeats").fill("1")
    page.get_by_role("button", name="Submit the sweep").click()
    page.get_by_role("link", name="Extend").click()
    control(page, "repeats").fill("2")
    page.get_by_role("button", name="Extend the sweep").click()
    expect(page.locator(".heading")).to_contain_text("3 repeats")
    assert server.wait(server.items("/sweeps")[0]["id"], "sweeps")["spec"] == repeated["spec"]


def test_a_live_page_rests_between_expensive_questions(visit, server, repeated):
    """The sweep seems to run on, with a new result at every look."""
    route, looks = f"/sweeps/{repeated['id']}", itertools.count(1)

    def running(request):
        request.fulfill(json=repeated | {"status": "running", "counts": repeated["counts"] | {"done": next(looks)}})

    def asked(part):
        return sum(f"{route}/{part}" in url for url in visit.requests)

    visit.page.add_init_script("performance.now = () => 0")
    visit.page.route(f"**/api/v1{route}", running)
    page = visit.open(route)
    expect(page.locator(".title .progress")).to_contain_text(re.compile(r"^([3-9]|\d\d) /"))
    assert asked("leaderboard") >= 3
    assert [asked(part) for part in ("ranking", "versus", "budgets", "tuning", "sensitivity")] == [1] * 5
    expect(page.locator(".advice")).to_have_count(0)

    page.unroute(f"**/api/v1{route}")
    expect(page.locator(".advice").first).to_be_visible()
    assert asked("ranking") == 2


def test_long_names_stay_distinct_in_a_legend(visit):
    names = [f"{'x' * 30} {word} {'y' * 30}" for word in ("<first>", "second")] + ["z" * 70, "sgd"]
    script = """async (names) => {
        const {legendNames} = await import(document.querySelector("[href$='figure.js']").href);
        return names.map((name) => legendNames(names)(name));
    }"""
    first, second, long, short = visit.open("/cluster").evaluate(script, names)
    assert ("&lt;first&gt;" in first, "second" in second, len(long), short) == (True, True, 44, "sgd")


def test_a_sweep_from_the_form(visit, server):
    visit.expect_failed_requests(422)
    page = visit.open("/new/sweep")
    control(page, "problems.0.kind").select_option(label="quadratic")
    page.get_by_role("button", name="Remove optimizer 2").click()
    control(page, "optimizers.0.name").select_option(label="sgd")
    control(page, "optimizers.0.step").fill("-1, 0.5")
    control(page, "optimizers.0.schedule").select_option(label="fixed")
    control(page, "budget.epochs").fill("")
    control(page, "budget.iterations").fill("1e3")
    control(page, "seeds").fill("4, 7")
    expect(page.locator('[data-field="optimizers.0.step"] .error')).to_contain_text("greater than 0")
    control(page, "optimizers.0.step").fill("0.5, 100, 1e3")
    expect(page.get_by_text("6 jobs: 3 trials on 1 problem.")).to_be_visible()

    text = page.get_by_label("The spec as JSON")
    spec = json.loads(text.input_value())
    spec["optimizers"].append({"name": "sgd", "step": 200, "schedule": "fixed", "label": MARKUP})
    text.fill(json.dumps(spec))
    expect(control(page, "optimizers.1.step")).to_have_value("200")
    page.get_by_role("button", name="Submit the sweep").click()

    expect(page.locator(".title .status")).to_have_text("succeeded")
    sent = server.items("/sweeps")[0]["spec"]
    assert (sent["seeds"], sent["optimizers"][0]["step"]) == ([4, 7], {"grid": [0.5, 100, 1000]})
    expect(standings(page).first).to_contain_text("at the edge")
    expect(standings(page).last).to_contain_text(MARKUP)
    expect(standings(page).last.locator("td").nth(2)).to_have_text("diverged")
    expect(Plot(page, "Convergence").legend.last).to_have_text(MARKUP)
    assert Plot(page, "Score against step").traces[-1]["x"] == [100, 1000]
    expect(page.get_by_role("button", name="Epochs")).to_have_count(0)


def test_plugins_enter_the_form_and_an_unknown_optimum_shows_the_objective(visit, server):
    page = visit.open("/new/sweep")
    control(page, "problems.0.kind").select_option(label="robust-regression (plug-in)")
    control(page, "optimizers.0.name").select_option(label="sign-sgd (plug-in)")
    control(page, "optimizers.0.momentum").fill("0, 0.9")
    control(page, "optimizers.1.name").select_option(label="breaking (plug-in)")
    control(page, "seeds").fill("1")
    page.get_by_role("button", name="Submit the sweep").click()
    expect(page.get_by_role("group", name="Standings").get_by_text("Median objective")).to_be_visible()
    sweep = server.wait(server.items("/sweeps")[0]["id"], "sweeps")
    expect(page.locator(".title .status")).to_have_text(sweep["status"])
    expect(standings(page).last).to_contain_text("1 failed")
    assert Plot(page, "Convergence").layout["yaxis"]["title"]["text"] == "Objective"
    assert Plot(page, "Score against momentum").line("sign-sgd")["x"] == [0, 0.9]

    ran, broke = (server.items("/jobs", optimizer=name)[0] for name in ("sign-sgd", "breaking"))
    plot = Plot(visit.open(f"/jobs/{ran['id']}"), "Objective")
    assert plot.traces[0]["y"][-1] == ran["result"]["objective"]
    expect(page.get_by_text("Gap", exact=True)).to_have_count(0)
    error = visit.open(f"/jobs/{broke['id']}").locator(".notice pre")
    expect(error).to_contain_text(f"RuntimeError: {MARKUP}")
    expect(error).to_contain_text("breaking_plugin.py")


def test_a_reported_target_has_its_costs_its_line_and_the_reports_axis(visit, server):
    sweep = server.wait(server.post("/sweeps", REPORTED)["id"], "sweeps")
    best, _ = server.items(f"/sweeps/{sweep['id']}/leaderboard")
    page = visit.open(f"/sweeps/{sweep['id']}")
    first, second = cells(page, "Standings")
    assert (float(first["Steps to target"]), second["Steps to target"]) == (best["score"], "not reached")
    assert {"Median test_loss", "test_accuracy", "Time to target", "Solver time"} <= first.keys()
    assert "holdout_loss" not in first and "Median holdout_loss" in cells(page, "Trials")[0]

    plot = Plot(page, "Convergence")
    with Client(server.url) as client:
        (axes,) = Report(client, sweep["id"]).plot_curves().axes
    layout = plot.layout
    assert (layout["xaxis"]["title"]["text"], layout["yaxis"]["type"]) == ("Iterations", axes.get_yscale())
    ends = [10**end if axes.get_yscale() == "log" else end for end in layout["yaxis"]["range"]]
    assert ends == pytest.approx(axes.get_ylim())
    expect(plot.canvas.get_by_text("target 0.55")).to_be_visible()
    plot.card.get_by_label("Quantity").select_option("holdout_loss")
    expect(plot.canvas.get_by_text("target 0.65")).to_be_visible()

    plot = Plot(visit.open(f"/jobs/{best['jobs'][0]}"), "Test loss")
    expect(plot.canvas.get_by_text("target 0.55")).to_be_visible()
    measured = server.get(f"/jobs/{best['jobs'][0]}")["result"]["peak_memory_bytes"] is not None
    expect(page.get_by_text("Peak memory", exact=True)).to_have_count(int(measured))


def test_caveats_are_shown_wherever_runs_are_ranked_or_drawn(visit, server):
    sweep = server.wait(server.post("/sweeps", MISLEADING)["id"], "sweeps")
    page, marked = visit.open(f"/sweeps/{sweep['id']}"), ["svrg-bay (no Hessian update)", "sign-sgd (Python loop)"]
    expect(standings(page).filter(has_text="svrg-bay")).to_contain_text("no Hessian update")
    expect(standings(page).filter(has_text="sign-sgd")).to_contain_text("Python loop")
    expect(Plot(page, "Performance profile").legend).to_have_text(["sgd", *marked])
    expect(Plot(page, "Convergence").legend).to_have_text(["sgd", marked[0], "sign-sgd"])  # against gradients

    jobs = [job["id"] for job in server.items("/jobs", sweep=sweep["id"], sort="created_at")]
    plot = Plot(visit.open(f"/compare?jobs={','.join(jobs)}&axis=seconds"), "Optimality gap")
    expect(plot.legend).to_have_text(["sgd", *marked])
    expect(visit.open(f"/jobs?sweep={sweep['id']}").get_by_text("Python loop")).to_have_count(1)
    expect(visit.open(f"/jobs/{jobs[1]}").get_by_text("No Hessian update was made")).to_be_visible()


def test_cancelling_a_sweep_from_the_list(visit, server):
    spec = {"problems": [{"kind": "quadratic"}], "optimizers": [{"name": "sgd"}], "budget": {"seconds": 600}}
    sweep = server.post("/sweeps", spec | {"name": "endless", "seeds": 3})
    page = visit.open("/cluster")
    expect(page.get_by_role("link", name="2 / 2 busy, 1 queued")).to_be_visible()
    expect(page.get_by_role("region", name="Running now").locator("tbody tr")).to_have_count(2)
    visit.open("/sweeps?status=running").get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Cancel the sweep").click()
    expect(page.get_by_text("No sweeps match.")).to_be_visible()
    assert server.get(f"/sweeps/{sweep['id']}")["counts"]["cancelled"] == 3
    expect(standings(visit.open(f"/sweeps/{sweep['id']}"))).to_contain_text("3 missing")


def test_a_drained_node_a_waiting_job_and_missing_runs_are_named(visit, server, tmp_path):
    (node,) = server.get("/cluster")["nodes"]
    optimizers = [{"name": name} for name in ("sgd", "adam", "olbfgs")]
    spec = {"problems": [{"kind": "quadratic"}], "optimizers": optimizers, "budget": {"iterations": 37}, "seeds": 3}
    with Client(server.url) as client:
        client.drain(node["id"])
        try:
            expect(visit.open("/cluster").get_by_text("It gets no new jobs.")).to_be_visible()
            sweep = client.sweep(spec)
            gone = [*server.items("/jobs", sweep=sweep.id, optimizer="olbfgs")]
            gone.append(server.items("/jobs", sweep=sweep.id, optimizer="sgd")[0])
            expect(visit.open(f"/jobs/{gone[0]['id']}").get_by_text("drained")).to_be_visible()
            for job in gone:
                client.cancel(job["id"])
        finally:
            client.undrain(node["id"])
        client.wait_sweep(sweep.id)
        Report(client, sweep.id).write(tmp_path)
    written = html.unescape((tmp_path / "report.html").read_text())
    assert ">missing<" in written and ">pending<" not in written
    page = visit.open(f"/sweeps/{sweep.id}")
    expect(standings(page).filter(has_text="sgd")).to_contain_text("1 missing")
    for sentence in ("with a run missing: 1 (problem, seed) pair.", "since all their runs are missing: olbfgs."):
        expect(page.get_by_role("region", name="Ranking")).to_contain_text(sentence)
        assert sentence in written


def test_every_view_fits_a_narrow_window_and_names_its_controls(visit, server, example):
    jobs = [job["id"] for job in server.get("/jobs", sweep=example["id"], optimizer="auto-bay")["items"]]
    views = {
        "/": "Recent single jobs",
        "/jobs": "Solver time",
        f"/jobs/{jobs[0]}": "The smallest and the largest",
        f"/compare?jobs={','.join(jobs)}": "Per-sample gradients",
        "/sweeps": "Lost runs",
        f"/sweeps/{example['id']}": "Lower is better",
        f"/sweeps/{example['id']}/extend": "More optimizers",
        "/code": "Code",
        "/datasets": "How to read it",
        "/datasets/digits": "How it was read",
        "/cluster": "Memory for jobs",
        "/new/job": "Submit the job",
        f"/new/sweep?from={example['id']}": f"{example['counts']['total']} jobs",
    }
    visit.page.set_viewport_size({"width": 400, "height": 800})
    visit.page.emulate_media(color_scheme="dark")
    for route, text in views.items():
        page = visit.open(route)
        expect(page.get_by_text(text).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 400, route
        unnamed = page.locator("input, select, textarea, button, a").evaluate_all(
            "all => all.filter(one => !(one.ariaLabel || one.labels?.length || one.matches('a, button') && "
            "one.textContent)).map(one => one.outerHTML)"
        )
        assert unnamed == [], route


def test_typed_values(visit):
    cases = [
        ("", "number", None),
        (" 1e-5 ", "number", 1e-5),
        ("1e999", "number", "1e999"),
        ("0.1, .3,", "number", {"grid": [0.1, 0.3]}),
        ("0.01..1", "number", {"uniform": [0.01, 1]}),
        ("1e-4 .. 1 log", "number", {"log_uniform": [1e-4, 1]}),
        ("1..64", "integer", {"int": [1, 64]}),
        ("1..64 log", "integer", {"log_int": [1, 64]}),
        ('{"grid": [null, 2]}', "number", {"grid": [None, 2]}),
        ("007", "string", "007"),
        ("1, 2", "array", [1, 2]),
        ("007", "string number", "007"),
        (".20", "string number", 0.2),
        ("paper", "texts", ["paper"]),
        ("007, a b", "texts", ["007", "a b"]),
    ]
    script = """async (cases) => {
        const {parse, write} = await import(document.querySelector("[href$='values.js']").href);
        const read = (text, type) => parse(text, new Set(type.split(" ")), true) ?? null;
        return cases.map(([text, type]) => [read(text, type), read(write(read(text, type)), type)]);
    }"""
    assert visit.open("/cluster").evaluate(script, cases) == [[value, value] for *_, value in cases]
