"""What someone sees who edits a plug-in: its versions, metrics and log, the ranking, and labels."""

import pytest
from playwright.sync_api import expect

from support.browser import Plot
from support.editions import write_edition
from support.server import Server

MARKUP = "<img src=x onerror=alert(1)>"
SWEEP = {
    "problems": [{"kind": "logistic", "dataset": "digits", "holdout": 0.2, "l2": {"grid": [1e-3, 1e-2]}}],
    "optimizers": [{"name": "mine"}, {"name": "sgd"}],
    "seeds": 5,
    "budget": {"epochs": 1},
    "goal": {"metric": "holdout_accuracy"},
}


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    plugin = write_edition(tmp_path_factory.mktemp("plugins") / "mine.py", 1)
    with Server(plugins=[plugin]) as server:
        server.first = server.wait(server.post("/sweeps", SWEEP | {"name": "before"})["id"], "sweeps")
        plugin.write_text(write_edition(plugin, 2).read_text() + f"# {MARKUP}\n")
        server.second = server.wait(server.post("/sweeps", SWEEP)["id"], "sweeps")
        yield server


def test_from_the_ranking_to_the_diff(visit, server):
    route = f"/sweeps/{server.second['id']}"
    page, ranking = visit.open(route), server.items(f"{route}/ranking")
    rows = page.get_by_role("group", name="Ranks").locator("tbody tr")
    expect(rows.locator(".optimizer")).to_have_text([item["optimizer"] for item in ranking])
    expect(rows.locator(".ranked")).to_have_text([f"{item['mean_rank']:.2f}" for item in ranking])
    expect(page.get_by_role("group", name="Standings").get_by_text("Median holdout_accuracy")).to_be_visible()

    plot = Plot(page, "Convergence")
    page.get_by_label("Overlay").select_option(server.first["id"])
    expect(plot.legend).to_have_text(["mine", "sgd", "mine [before]"])
    (band, *_) = server.items(f"{route}/curves", quantity="holdout_accuracy")
    assert plot.line("mine")["y"] == band["median"]

    rows.get_by_title("Its source").click()
    expect(page.get_by_role("region", name="mine.py")).to_contain_text(MARKUP)
    page.get_by_label("Compare with").select_option(label="mine.py v1")
    expect(page.locator("del")).to_have_text(["-EDITION = 1"])
    expect(page.locator("ins")).to_have_text(["+EDITION = 2", f"+# {MARKUP}"])


def test_a_version_has_one_colour_and_its_label_in_every_view(visit, server):
    versions = [{"name": "mine", "label": "mine"}, {"name": f"mine@{server.first['code']['mine']}", "label": "mine v1"}]
    problems = [{"label": "weak penalty", "kind": "logistic", "dataset": "digits", "holdout": 0.2, "l2": 1e-3}]
    both = server.wait(server.post("/sweeps", SWEEP | {"optimizers": versions, "problems": problems})["id"], "sweeps")

    def colors(route, title, legend):
        plot = Plot(visit.open(route), title)
        expect(plot.legend).to_have_text(legend)
        return [plot.line(name)["line"]["color"] for name in legend]

    old, new = (server.items(f"/sweeps/{sweep['id']}/ranking") for sweep in (server.first, server.second))
    old, new = (next(item["color"] for item in ranking if item["optimizer"] == "mine") for ranking in (old, new))
    assert old != new
    # The overlay's `mine` is the very runs of `mine v1`.
    overlaid = f"/sweeps/{both['id']}?overlay={server.first['id']}"
    assert colors(overlaid, "Convergence", ["mine", "mine v1", "sgd [before]"])[:2] == [new, old]

    jobs = {run["optimizer"]: run["job_id"] for run in server.items(f"/sweeps/{both['id']}/runs")}
    compared = f"/compare?jobs={jobs['mine v1']},{jobs['mine']}"
    assert colors(compared, "Holdout accuracy", ["mine v1", "mine"]) == [old, new]
    expect(visit.page.get_by_role("cell", name="weak penalty")).to_have_count(2)
    assert colors(f"/jobs/{jobs['mine']}", "Holdout accuracy", ["mine"]) == [new]
    expect(visit.page.locator(".heading")).to_contain_text("weak penalty: logistic on digits")
    rows = visit.open(f"/jobs?sweep={both['id']}").get_by_role("row").filter(has_text="weak penalty")
    for label, color in {"mine": new, "mine v1": old}.items():
        tags = rows.locator(f".optimizer[style*='{color}']")
        expect(tags).to_have_text([label] * 5)


def test_a_link_to_a_metric_or_an_overlay_that_is_not_there_still_shows_the_sweep(visit, server):
    visit.expect_failed_requests(404, 422)
    page = visit.open(f"/sweeps/{server.first['id']}?y=nothing&overlay=none")
    expect(Plot(page, "Convergence").legend).to_have_text(["mine", "sgd"])


def test_a_jobs_metrics_and_log_and_ten_runs_in_ten_colours(visit, server):
    jobs = server.items("/jobs", sweep=server.first["id"], optimizer="mine")
    page = visit.open(f"/jobs/{jobs[0]['id']}?y=holdout_loss")
    expect(page.get_by_role("region", name="What it printed")).to_contain_text("edition 1 <b>")
    assert Plot(page, "Holdout loss").traces[0]["y"][-1] == jobs[0]["result"]["final_metrics"]["holdout_loss"]
    plot = Plot(visit.open(f"/compare?jobs={','.join(job['id'] for job in jobs)}"), "Holdout accuracy")
    expect(plot.legend).to_have_count(10)
    assert len({trace["line"]["color"] for trace in plot.traces}) == 10


def test_labelling_and_extending_a_sweep(visit, server):
    sweep = server.wait(server.post("/sweeps", SWEEP)["id"], "sweeps")
    page = visit.open(f"/sweeps/{sweep['id']}")
    page.get_by_role("button", name="Name and tags").click()
    for label, text in {"Name": "Figure 2", "Tags": "paper, a b", "Notes": MARKUP}.items():
        page.get_by_role("dialog").get_by_label(label, exact=True).fill(text)
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_role("heading", name="Figure 2")).to_be_visible()
    expect(page.get_by_text(MARKUP)).to_be_visible()

    page.get_by_role("link", name="Extend").click()
    page.get_by_role("button", name="Add an optimizer").click()
    page.locator('[data-field="optimizers.0.name"] select').select_option(label="adam")
    page.get_by_role("button", name="Extend the sweep").click()
    expect(page.get_by_role("group", name="Ranks").locator("tbody tr")).to_have_count(3)
    page.get_by_role("link", name="a b").click()
    expect(page.get_by_role("group", name="Sweeps").locator("tbody tr")).to_have_count(1)


def test_a_holdout_and_a_tag_from_the_form(visit, server):
    page = visit.open("/new/job")
    for field, text in {"problem.holdout": "0.25", "tags": "one", "budget.grad_evals": "500"}.items():
        page.locator(f'[data-field="{field}"] input').fill(text)
    page.locator('[data-field="optimizer.name"] select').select_option(label="sgd")
    page.get_by_role("button", name="Submit the job").click()
    expect(page.locator(".tiles").get_by_text("Holdout accuracy")).to_be_visible()
    (job,) = server.items("/jobs", tag="one")
    assert job["spec"]["problem"]["holdout"] == 0.25
