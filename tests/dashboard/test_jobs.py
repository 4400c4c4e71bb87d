"""Data sets and jobs, in a real browser on a real service."""

import csv
import io
import json
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import Plot, downloaded
from support.files import passengers
from support.server import Server

MARKUP = "<img src=x onerror=alert(1)>"
PLOTLY_MARKUP = '<a href="//x">%{y}</a> &amp; <b>b</b>'
QUADRATIC = {"problem": {"kind": "quadratic"}, "optimizer": {"name": "sgd"}, "budget": {"iterations": 50}}


@pytest.fixture(scope="module")
def server(browser):
    with Server(workers=1) as server:
        yield server


@pytest.fixture(scope="module")
def preconditioned(server):
    optimizer = {"name": "svrg-bay", "hessian": {"update_every_epochs": 4}}
    problem = {"kind": "logistic", "dataset": "breast-cancer", "normalize": True}
    return server.run({"problem": problem, "optimizer": optimizer, "budget": {"epochs": 20}})


def job_id(page):
    page.wait_for_url("**/#/jobs/*")
    return page.url.rpartition("/")[2].partition("?")[0]


def field(page, path):
    return page.locator(f'[data-field="{path}"]')


def control(page, path):
    return field(page, path).locator("input, select")


def test_upload_submit_watch_cancel_and_retry(visit, server, tmp_path):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(300, 4))
    labels = np.where(features[:, 0] + rng.normal(size=300) > 0, "spam", "ham")
    lines = [",".join([*map(str, row), label]) for row, label in zip(features, labels, strict=True)]
    (tmp_path / "mail.csv").write_text("\n".join(["a,b,c,d,kind", *lines]))

    page = visit.open("/datasets")
    page.get_by_label("file", exact=True).set_input_files(tmp_path / "mail.csv")
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("mail")
    expect(page.get_by_text("ham → −1, spam → +1")).to_be_visible()  # noqa: RUF001

    page.get_by_role("link", name="New job").click()
    control(page, "optimizer.name").select_option(label="sgd")
    control(page, "optimizer.step").fill("0.5")
    control(page, "budget.grad_evals").fill("")
    control(page, "budget.seconds").fill("600")
    control(page, "name").fill(MARKUP)
    page.get_by_role("button", name="Submit the job").click()
    spec = server.get(f"/jobs/{job_id(page)}")["spec"]
    assert (spec["problem"]["dataset"], spec["optimizer"]["step"], spec["budget"]["seconds"]) == ("mail", 0.5, 600)
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)

    plot = Plot(page, "Optimality gap")
    for _ in range(2):
        plot.wait_until(f"data[0].x.at(-1) > {plot.traces[0]['x'][-1]}")
    assert plot.layout["yaxis"]["type"] == "log"
    assert any("/events" in url for url in visit.requests)

    status = page.locator(".title .status")
    page.get_by_role("button", name="Cancel").click()
    expect(status).to_have_text("cancelled")
    assert server.get(f"/jobs/{job_id(page)}")["status"] == "cancelled"
    page.get_by_role("button", name="Retry").click()
    expect(page.get_by_text("This is attempt 2.")).to_be_visible()

    page.get_by_role("navigation", name="Sections").get_by_role("link", name="Jobs").click()
    row = page.get_by_role("row").filter(has_text=MARKUP)
    expect(row.get_by_role("progressbar")).to_be_visible()
    row.get_by_role("button", name="Cancel").click()
    expect(row).to_contain_text("cancelled")
    assert page.locator("main img").count() == 0


def test_a_refused_table_shows_its_columns_whose_roles_can_be_changed(visit, server, tmp_path):
    visit.expect_failed_requests(422)
    (tmp_path / "ship.csv").write_text(passengers().replace("Cabin", MARKUP))
    page = visit.open("/datasets")
    page.get_by_label("file", exact=True).set_input_files(tmp_path / "ship.csv")
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_role("listitem").filter(has_text="'K/7 500' is not a number")).to_be_visible()
    expect(page.get_by_label("Role of Survived")).to_have_value("label")
    expect(page.get_by_label("Role of Name")).to_have_value("dropped")
    assert page.locator("main img").count() == 0

    page.get_by_label("Role of PassengerId").select_option("feature")
    page.get_by_role("button", name="Upload").click()
    expect(page.locator(".notice.warn")).to_contain_text("look like identifiers: column 1 ('PassengerId')")
    assert server.get("/datasets/ship")["features"] == 6

    page.get_by_label("Role of Age").select_option("label")
    expect(page.get_by_label("Role of Survived")).to_have_value("feature")
    page.get_by_label("Role of PassengerId").select_option("dropped")
    page.get_by_role("button", name="Read it again").click()
    expect(page.locator('[data-key="Label column"]')).to_contain_text("Age")
    expect(page.locator(".notice.warn")).to_have_count(0)

    page.reload()
    page.get_by_label("Role of Survived").select_option("categorical")
    page.get_by_label("file", exact=True).set_input_files(tmp_path / "ship.csv")
    page.get_by_role("button", name="Read it again").click()
    expect(page.locator('[data-key="One-hot columns"]')).to_contain_text("Survived, Port")
    assert server.get("/datasets/ship")["features"] == 6


def test_only_text_labels_are_called_classes(visit, server):
    server.upload("prices", "".join(f"{1000 + 10.5 * k} 1:{k}\n" for k in range(59)).encode())
    server.upload("pets", b"size,label\n1.5,cat\n2.5,dog\n0.1,eel\n1.2,cat\n2.2,dog\n0.3,eel\n")
    rows = visit.open("/datasets").get_by_role("row")
    expect(rows.filter(has_text="prices")).to_contain_text("numbers from 1000 to 1609, with 59 distinct values")
    expect(rows.filter(has_text="pets")).to_contain_text("3 classes: cat, dog, eel")


def test_errors_stand_beside_their_fields(visit, server, tmp_path):
    visit.expect_failed_requests(422)
    before = len(server.items("/jobs"))
    page = visit.open("/new/job")
    control(page, "optimizer.name").select_option(label="svrg-bay")
    control(page, "optimizer.step").fill("-1")
    control(page, "budget.grad_evals").fill("")
    page.get_by_text("hessian ·").click()
    control(page, "optimizer.hessian.rho").fill("much")
    page.get_by_text("hessian ·").click()
    page.get_by_role("button", name="Submit the job").click()

    expect(field(page, "optimizer.step").locator(".error")).to_contain_text("greater than 0")
    expect(control(page, "optimizer.step")).to_be_focused()
    expect(control(page, "optimizer.step")).to_have_attribute("aria-invalid", "true")
    expect(field(page, "optimizer.hessian.rho").get_by_text("'much'")).to_be_visible()
    expect(field(page, "budget").locator("> .error")).to_contain_text("at least one")
    assert len(server.items("/jobs")) == before

    page.wait_for_url("**much**")
    page.reload()
    expect(control(page, "optimizer.hessian.rho")).to_have_value("much")

    (tmp_path / "broken.libsvm").write_text("1 1:0.5\n-1 2:0.25\n1 x:y\n")
    visit.open("/datasets").get_by_label("file", exact=True).set_input_files(tmp_path / "broken.libsvm")
    page.get_by_role("button", name="Upload").click()
    expect(field(page, "file").locator(".error")).to_contain_text("line 3")


def test_a_job_shows_the_stored_rows_and_updates(visit, server, preconditioned):
    rows = [row for row in server.rows(preconditioned["id"]) if row["gap"] is not None]
    updates = server.items(f"/jobs/{preconditioned['id']}/hessian-updates")
    assert len(updates) > 1
    page = visit.open(f"/jobs/{preconditioned['id']}")
    plot = Plot(page, "Optimality gap")
    assert plot.line("svrg-bay")["customdata"] == [row["gap"] for row in rows]
    assert plot.line("svrg-bay")["x"] == [row["grad_evals"] for row in rows]

    page.get_by_role("button", name="Epochs").click()
    page.get_by_label("Hessian update", exact=True).press("Home")
    page.reload()
    assert plot.line("svrg-bay")["x"] == [row["epochs"] for row in rows]
    assert plot.traces[-1]["x"] == pytest.approx([update["grad_evals"] / 569 for update in updates])
    eigenvalues = [trace["y"] for trace in Plot(page, "Hessian eigenvalues").traces]
    assert eigenvalues == [[update[f"{end}_eigenvalue"] for update in updates] for end in ("min", "max")]
    trace = Plot(page, "Newton-CG trace")
    assert trace.line("Gradient norm")["y"] == [step["gradient_norm"] for step in updates[0]["trace"]]
    assert json.loads(page.get_by_role("region", name="Spec").locator("pre").inner_text()) == preconditioned["spec"]

    assert "Hessian update" in ElementTree.fromstring(plot.save("SVG")).itertext()
    picture = matplotlib.image.imread(io.BytesIO(plot.save("PNG")))
    style = next(entry for entry in server.items("/optimizers") if entry["name"] == "svrg-bay")
    assert np.isclose(picture[..., :3], matplotlib.colors.to_rgb(style["color"])).all(axis=-1).sum() > 1000
    table = downloaded(page, page.get_by_role("button", name="Download all rows as CSV"))
    assert len(list(csv.DictReader(io.StringIO(table.decode())))) == preconditioned["rows"]

    page.get_by_role("button", name="Switch between light and dark").click()
    plot.wait_until(f"data[0].line.color === '{style['dark_color']}'")

    page.get_by_role("link", name="Edit as new").click()
    page.get_by_role("button", name="Submit the job").click()
    assert server.wait(job_id(page))["spec"] == preconditioned["spec"]


def test_a_long_curve_is_thinned_and_says_so(visit, server):
    job = server.run(QUADRATIC | {"budget": {"iterations": 50_000}, "record": {"every": 1}})
    page = visit.open(f"/jobs/{job['id']}?axis=epochs")
    plot = Plot(page, "Optimality gap")
    expect(plot.notes).to_contain_text("Thinned to 2,000 of 50,001 rows")
    assert plot.traces[0]["x"][-1] == job["result"]["grad_evals"]
    expect(page.get_by_role("button", name="Epochs")).to_have_count(0)

    frame = plot.canvas.locator(".nsewdrag").bounding_box()
    page.mouse.move(frame["x"] + 0.5 * frame["width"], frame["y"] + 100)
    page.mouse.down()
    page.mouse.move(frame["x"] + 0.525 * frame["width"], frame["y"] + 100, steps=3)
    page.mouse.up()
    expect(plot.notes).to_contain_text("In this range, every row is drawn.")
    low, high = plot.layout["xaxis"]["range"]
    assert 0 < high - low < 2000
    assert [x for x in plot.traces[0]["x"] if low < x < high] == [x for x in range(50_000) if low < x < high]


def test_zeros_and_divergence_are_not_hidden(visit, server):
    # At zero the two rows' gradients cancel, so the first iterate is the optimum to the last bit.
    server.upload("balanced", b"1 1:1\n-1 1:1\n")
    solved = server.run(QUADRATIC | {"problem": {"kind": "logistic", "dataset": "balanced"}})
    lost = server.run(QUADRATIC | {"optimizer": {"name": "sgd", "step": 100, "schedule": "fixed"}})
    page = visit.open(f"/jobs/{lost['id']}")
    expect(page.locator(".title .status")).to_have_text("diverged")

    assert server.rows(solved["id"])[0]["gap"] == 0
    visit.open(f"/compare?jobs={solved['id']},{lost['id']},gone")
    visit.expect_failed_requests(404)
    expect(page.get_by_text("These jobs do not exist, or no longer: gone.")).to_be_visible()
    plot = Plot(page, "Optimality gap")
    expect(plot.notes).to_contain_text("A gap of exactly 0 is drawn at")
    assert plot.traces[0]["customdata"][0] == 0 < plot.traces[0]["y"][0]
    assert 10 ** plot.layout["yaxis"]["range"][1] < max(plot.traces[1]["y"])


def test_filter_page_choose_and_compare(visit, server):
    names = [f"batch {number}" for number in range(25)] + [f"batch {MARKUP}", f"batch {PLOTLY_MARKUP}"]
    ids = [server.submit(QUADRATIC | {"name": name, "seed": seed}) for seed, name in enumerate(names)]
    server.wait(ids[-1])
    page = visit.open("/jobs")
    rows = page.locator("tbody tr")
    page.get_by_label("Search names").fill("BATCH")
    page.wait_for_url("**name=BATCH")
    for name in names[-2:]:
        page.get_by_label(f"Choose {name}").check()
    page.get_by_role("button", name="Next").click()
    expect(rows.locator("a")).to_have_text(["batch 1", "batch 0"])
    page.get_by_label("Choose batch 0").check()
    page.get_by_role("button", name="Previous").click()
    expect(rows).to_have_count(25)

    page.get_by_role("button", name="Gap").click()
    best = server.get("/jobs", name="batch", sort="gap")["items"][:25]
    expect(rows.locator("a")).to_have_text([job["name"] for job in best])
    page.get_by_label("Filter by origin").select_option(label="sweeps' jobs")
    expect(page.get_by_text("No jobs match.")).to_be_visible()

    page.get_by_role("button", name="Compare 3").click()
    plot = Plot(page, "Optimality gap")
    expect(plot.legend).to_have_text([*names[-2:], "batch 0"])
    assert len({trace["line"]["color"] for trace in plot.traces}) == len(plot.traces)
    expect(page.get_by_role("columnheader", name="seed")).to_be_visible()
    plot.canvas.evaluate("plot => Plotly.Fx.hover(plot, [{curveNumber: 1, pointNumber: 9}])")
    expect(plot.card.locator(".hovertext")).to_contain_text(names[-1])
    assert plot.card.locator("a, img").count() == 0

    twins = [server.run(QUADRATIC | {"seed": seed})["id"] for seed in (0, 0, 1)]
    visit.open(f"/compare?jobs={','.join(twins)}")
    expect(plot.legend).to_have_text([f"sgd (seed=0, {twins[0]})", f"sgd (seed=0, {twins[1]})", "sgd (seed=1)"])


def test_the_keyboard_is_enough_and_live_updates_keep_its_focus(visit, server):
    page = visit.open("/new/job")
    control(page, "optimizer.name").wait_for()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    for _ in range(40):
        page.keyboard.press("Tab")
        if control(page, "name").evaluate("input => input === document.activeElement"):
            break
    page.keyboard.type("by keyboard\n")
    assert server.wait(job_id(page))["name"] == "by keyboard"

    link = visit.open("/jobs").get_by_role("link", name="by keyboard")
    link.focus()
    server.run(QUADRATIC | {"name": "a newcomer"})
    expect(page.get_by_role("row").filter(has_text="a newcomer")).to_contain_text("succeeded")
    expect(link).to_be_focused()


def test_deleting_asks_first(visit, server):
    visit.expect_failed_requests(404)
    job = server.run(QUADRATIC)
    page = visit.open(f"/jobs/{job['id']}")
    page.get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Keep it").click()
    expect(page.get_by_text("admin")).to_have_count(0)  # Without tokens there is one user, who needs no name.
    assert server.api.get(f"/jobs/{job['id']}").status_code == 200
    page.get_by_role("main").get_by_role("button", name="Delete").click()
    page.get_by_role("dialog").get_by_role("button", name="Delete").click()
    page.wait_for_url("**/#/jobs")
    expect(page.get_by_label("Search names")).to_be_visible()
    expect(page.get_by_role("button", name="Mine")).to_be_hidden()
    expect(visit.open(f"/jobs/{job['id']}").get_by_role("heading", level=1)).to_have_text("Not found")
