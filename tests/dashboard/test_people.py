"""A service that several people share, with named tokens only, behind a proxy with a prefix and a password."""

import io
import re
import zipfile
from contextlib import closing

import pytest
from playwright.sync_api import expect

from hessbench.service.bundles.writing import write_bundle
from hessbench.service.settings import sqlite_url
from hessbench.service.store import tokens
from hessbench.service.store.database import Store
from support.browser import Plot, Visit, downloaded
from support.editions import TEXT
from support.prefix_proxy import CREDENTIALS, PrefixProxy
from support.scripted_sweeps import Bench, Script
from support.server import Api, Server

MARKUP = "<img src=x onerror=alert(1)>"
JOB = {"problem": {"kind": "quadratic"}, "budget": {"iterations": 20}}
SWEEP = {"problems": [JOB["problem"]], "seeds": 1, "confirm_seeds": 0, "budget": JOB["budget"]}


@pytest.fixture(scope="module")
def server(browser):
    with Server(workers=1, env={"HESSBENCH_ACCEPT_CODE": 1}) as server:
        server.get("/optimizers")  # The first answer is slow, and a page that reloads would ask for it twice.
        yield server


@pytest.fixture(scope="module")
def store(server):
    with closing(Store(sqlite_url(server.home), exclusive=False)) as store:
        yield store


@pytest.fixture(scope="module")
def people(server, store):
    roles = {"ada": "member", "bob": "member", "root": "admin"}
    return {name: Api(server.url, tokens.add(store, name, role, True)) for name, role in roles.items()}


@pytest.fixture(scope="module")
def work(people):
    """Ada sends two versions of a `mine.py`, and Bob one of his own in between. Each then runs a sweep."""
    versions = {}
    for edition, name in enumerate(["ada", "bob", "ada"], 1):
        sent = people[name].post("/code", {"name": "mine.py", "files": {"mine.py": TEXT.format(edition=edition)}})
        versions.setdefault(name, sent["version"])
    sweeps = {}
    for name, version in versions.items():
        spec = SWEEP | {"name": f"{name} {MARKUP}", "optimizers": [{"name": f"mine@{version}"}]}
        sweeps[name] = people[name].post("/sweeps", spec)["id"]
    people["bob"].upload("bobs", b"a,label\n1,0\n2,1\n")
    return {name: people[name].wait(sweep_id, "sweeps")["id"] for name, sweep_id in sweeps.items()}


@pytest.fixture
def proxy(server):
    with PrefixProxy(server.port) as proxy:
        yield proxy


@pytest.fixture
def visit(browser, server, proxy):
    visit = Visit(browser, proxy.url, http_credentials=CREDENTIALS)
    yield visit
    faults = visit.faults()
    visit.close()
    assert faults == [], server.log[-5000:]


def sign_in(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.get_by_role("button", name="Sign in").click()
    return page


def column(page, table, place=1):
    return page.get_by_role("group", name=table).locator(f"tbody td:nth-child({place})")


def actions(page):
    return page.locator(".heading .actions .button:visible")


def test_a_member_sees_owners_filters_by_them_and_is_offered_only_what_is_allowed(visit, people, work):
    page = sign_in(visit.open("/sweeps"), people["ada"].token)
    expect(page.locator(".person > *")).to_have_text(["ada", "member", "Sign out"])
    page.get_by_role("button", name="Mine").click()
    expect(column(page, "Sweeps")).to_have_text([f"ada {MARKUP}"])
    assert page.url.endswith("#/sweeps?owner=ada")
    page.reload()
    expect(page.get_by_role("button", name="Mine")).to_have_attribute("aria-pressed", "true")
    page.get_by_label("Filter by owner").fill("bob")
    page.get_by_role("link", name=f"bob {MARKUP}").click()
    expect(page.get_by_role("link", name="by bob")).to_be_visible()
    expect(actions(page)).to_have_text(["Its jobs", "Bundle", "Edit as new"])
    with zipfile.ZipFile(io.BytesIO(downloaded(page, page.get_by_role("button", name="Bundle")))) as bundle:
        assert bundle.testzip() is None
        assert work["bob"] in bundle.read("manifest.json").decode()
    expect(visit.open(f"/sweeps/{work['bob']}/extend").get_by_role("alert")).to_contain_text("Only its owner, bob,")
    everything = ["Its jobs", "Bundle", "Name and tags", "Extend", "Edit as new", "Delete"]
    expect(actions(visit.open(f"/sweeps/{work['ada']}"))).to_have_text(everything)

    visit.open("/jobs?owner=bob").get_by_role("link", name="trial 0").click()
    expect(actions(page)).to_have_text(["Edit as new"])
    expect(column(visit.open("/datasets?owner=bob"), "Data sets")).to_have_text(["bobs"])
    page.get_by_label("name", exact=True).fill("bobs")
    expect(page.get_by_text("The data set of that name belongs to bob.")).to_be_visible()
    expect(actions(visit.open("/datasets/bobs"))).to_have_text(["Its jobs", "New job", "New sweep"])
    expect(page.get_by_role("button", name="Read it again")).to_be_hidden()

    page.get_by_role("button", name="Sign out").click()
    sign_in(page, people["root"].token)
    expect(actions(page)).to_have_text(["Its jobs", "Delete", "New job", "New sweep"])


def test_two_peoples_files_of_one_name_are_two_histories(visit, people, work):
    page = sign_in(visit.open("/code"), people["bob"].token)
    expect(column(page, "Versions")).to_have_text(["ada/mine.py v2", "ada/mine.py v1", "bob/mine.py v1"])
    expect(column(page, "Versions", 4)).to_have_text(["since v1", "", ""])
    page.get_by_role("link", name="since v1").click()
    expect(page.get_by_role("region", name="Changes from ada/mine.py v1")).to_contain_text("-EDITION = 1")

    jobs = [people["bob"].items("/jobs", sweep=sweep_id)[0]["id"] for sweep_id in work.values()]
    lines = people["bob"].get("/legend", job=jobs)["items"]
    assert [(line["optimizer"], line["version"]) for line in lines] == [("mine", 1)] * 2
    assert lines[0]["color"] != lines[1]["color"]
    visit.open(f"/compare?jobs={','.join(jobs)}")
    expect(Plot(page, "Optimality gap").legend).to_have_text(["ada/mine", "bob/mine"])


def test_an_extension_whose_answer_was_lost_is_added_once(visit, proxy, people, work):
    visit.expect_failed_requests(502)
    ada, route = people["ada"], f"/sweeps/{work['ada']}"
    page = sign_in(visit.open(f'{route}/extend?spec={{"optimizers":[{{"name":"mine@{version_of(ada)}"}}]}}'), ada.token)
    proxy.loses_answers = True
    page.get_by_role("button", name="Extend the sweep").click()
    expect(page.get_by_text("status 502")).to_be_visible()
    proxy.loses_answers = False
    once = ada.wait(work["ada"], "sweeps")["optimizers"]
    page.reload()
    page.get_by_role("button", name="Extend the sweep").click()
    expect(page).to_have_url(re.compile(f"#{route}$"))
    assert ada.get(route)["optimizers"] == once
    assert len(once) == 2


def version_of(person):
    return person.get("/code", owner="ada")["items"][0]["version"]


def test_an_imported_sweep_offers_no_extension_or_retry_and_a_bound_is_called_one(visit, people, tmp_path):
    def script(spec):
        if spec["optimizer"]["name"] == "adam":
            return Script([9, 8], "failed")
        return Script([9, 1e-9, 1e-9, 1e-9] if spec["optimizer"]["name"] == "sgd" else [9, 8, 7, 6])

    with closing(Store(sqlite_url(tmp_path))) as elsewhere:
        bench, optimizers = Bench(elsewhere), [{"name": name} for name in ("sgd", "olbfgs", "adam")]
        goal = {"metric": "grad_evals", "target_gap": 1e-3}
        sweep_id = bench.submit(optimizers=optimizers, seeds=6, confirm_seeds=0, goal=goal)
        bench.finish(sweep_id, script)
        with elsewhere.read() as tx:
            write_bundle(tx, sweep_id, file := io.BytesIO())
    root = people["root"]
    headers = {"Content-Type": "application/octet-stream"}
    assert root.api.post("/bundles", content=file.getvalue(), headers=headers).status_code == 201
    page = sign_in(visit.open(f"/sweeps/{sweep_id}?a=olbfgs&b=sgd"), root.token)
    expect(actions(page)).to_have_text(["Its jobs", "Bundle", "Name and tags", "Edit as new", "Delete"])
    versus = root.get(f"/sweeps/{sweep_id}/versus", a="olbfgs", b="sgd")
    expect(column(page, "Effects", 3)).to_have_text([f"at least {versus['effect']:.3g}"])
    expect(Plot(page, "Head to head").card.locator(".textpoint")).to_have_text(["at least"])
    visit.open(f"/jobs?sweep={sweep_id}&status=failed")
    expect(column(page, "Jobs")).to_have_count(6)
    expect(page.get_by_role("button", name="Retry")).to_be_hidden()
    page.get_by_role("link", name="trial").first.click()
    expect(actions(page)).to_have_text(["Name and tags", "Edit as new"])


def test_a_revoked_token_is_told_so_and_the_next_person_starts_afresh(visit, store, people):
    visit.expect_failed_requests(401)
    page = sign_in(visit.open("/new/job"), tokens.add(store, "eve", "reader"))
    expect(page.locator(".person > *")).to_have_text(["eve", "read-only", "Sign out"])
    tokens.revoke(store, "eve")
    expect(page.get_by_role("dialog")).to_contain_text("That token was revoked.")
    sign_in(page, people["bob"].token)
    expect(page.locator(".person strong")).to_have_text("bob")
    expect(page.get_by_role("button", name="Submit the job")).to_be_visible()
