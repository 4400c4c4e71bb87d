"""Every route in the schema, asked by each kind of person. A new route that changes something must be listed here."""

import io
import re

import pytest

from hessbench.service.bundles.writing import write_bundle
from hessbench.service.errors import Refusal
from hessbench.service.store import tokens
from support.editions import TEXT
from support.specs import TINY

SWEEP = {"problems": [TINY["problem"]], "optimizers": [TINY["optimizer"]], "budget": TINY["budget"]}
ROWS = b"1 1:1\n-1 1:2\n"
PUBLIC = {"/healthz", "/readyz"}
PEOPLE = {"reader": ("reader", False), "other": ("member", False), "owner": ("member", True), "boss": ("admin", True)}

MEMBERS, OWNERS, CODERS, ADMINS = {"other", "owner", "boss"}, {"owner", "boss"}, {"owner", "boss"}, {"boss"}
ALLOWED = {
    **dict.fromkeys(["submit_job", "submit_sweep", "import_sweep"], MEMBERS),
    **dict.fromkeys(["edit_job", "cancel_job", "retry_job", "delete_job"], OWNERS),
    **dict.fromkeys(["edit_sweep", "extend_sweep", "cancel_sweep", "delete_sweep"], OWNERS),
    **dict.fromkeys(["upload_dataset", "delete_dataset"], OWNERS),
    "send_code": CODERS,
}


class Lab:
    def __init__(self, client):
        self.client, self.store = client, client.app.state.context.store
        self.tokens = {name: tokens.add(self.store, name, *rights) for name, rights in PEOPLE.items()}

    def ask(self, who, method, path, headers=(), **request):
        bearer = {"Authorization": f"Bearer {self.tokens[who]}"} if who else {}
        prefix = "" if path.startswith(("/api", "/metrics")) else "/api/v1"
        return self.client.request(method, prefix + path, headers=bearer | dict(headers), **request)

    def make(self, who, method, path, **request):
        response = self.ask(who, method, path, **request)
        assert response.is_success, response.text
        return response.json()


@pytest.fixture(scope="module")
def lab(idle_service):
    return Lab(idle_service(accept_code=True))


def test_every_route_as_nobody_a_reader_another_member_the_owner_and_an_admin(lab):
    def things():
        """The owner's. They have ended, so that a stream of events ends too."""
        job, sweep = (
            lab.make("owner", "POST", path, json=spec)["id"] for path, spec in (("/jobs", TINY), ("/sweeps", SWEEP))
        )
        for path in (f"/jobs/{job}", f"/sweeps/{sweep}"):
            lab.make("owner", "POST", f"{path}/cancel")
        lab.make("owner", "PUT", "/datasets/rows", content=ROWS)
        return {"job_id": job, "sweep_id": sweep, "name": "rows"}

    paths, ids, seen = lab.client.get("/openapi.json").json()["paths"], things(), set()
    for template, method in ((path, method) for path in paths.keys() - PUBLIC for method in paths[path]):
        name = paths[template][method]["operationId"]
        allowed = set(PEOPLE) if method == "get" else ADMINS if "/cluster" in template else ALLOWED[name]
        seen.add(name)
        for who in (None, *PEOPLE):
            path = re.sub(r"{(\w+)}", lambda found, ids=ids: ids.get(found[1], "x"), template)
            status = lab.ask(who, method, path, content=None if method == "get" else b"{}").status_code
            if who in allowed:
                assert status not in (401, 403, 500), (who, method, template)
                ids = things() if method != "get" and status < 300 else ids
            else:
                assert status == (403 if who else 401), (who, method, template)
    assert seen > ALLOWED.keys()


def test_a_route_that_nobody_thought_about_is_for_admins(lab):
    lab.client.app.add_api_route("/api/v1/later", lambda: "done", methods=["POST"], include_in_schema=False)
    assert [lab.ask(who, "POST", "/later").status_code for who in ("owner", "boss")] == [403, 200]


def test_what_is_made_has_its_owner_and_lists_filter_by_it(lab):
    key = {"Idempotency-Key": "same"}
    made = {who: lab.make(who, "POST", "/sweeps", json=SWEEP, headers=key) for who in ("other", "boss")}
    assert [each["owner"] for each in made.values()] == list(made)
    assert lab.make("other", "POST", "/sweeps", json=SWEEP, headers=key)["id"] == made["other"]["id"]
    job = lab.make("other", "POST", "/jobs", json=TINY, headers=key)
    lab.make("other", "PUT", "/datasets/theirs", content=ROWS)
    assert lab.make("boss", "PUT", "/datasets/theirs", content=2 * ROWS)["owner"] == "other"

    def listed(path, key):
        return [item[key] for item in lab.make("reader", "GET", path, params={"owner": "other"})["items"]]

    assert (listed("/sweeps", "id"), listed("/datasets", "name")) == ([made["other"]["id"]], ["theirs"])
    assert listed("/jobs", "sweep_id") == [job["sweep_id"], made["other"]["id"]]
    assert lab.make("reader", "GET", "/datasets/digits")["owner"] is None


def test_nobody_takes_data_from_under_anothers_job(lab):
    lab.make("owner", "PUT", "/datasets/shared", content=3 * ROWS)
    spec = TINY | {"problem": {"kind": "logistic", "dataset": "shared"}}
    fingerprint = lab.make("other", "POST", "/jobs", json=spec)["dataset"]["fingerprint"]
    assert lab.ask("owner", "DELETE", "/datasets/shared").status_code == 409
    lab.make("owner", "PUT", "/datasets/shared", content=4 * ROWS)
    assert lab.ask("owner", "DELETE", "/datasets/shared").status_code == 204
    assert lab.client.app.state.context.library.archive(fingerprint).exists()


def test_a_token_is_stored_as_a_hash_and_ends_when_it_is_revoked(lab):
    lab.tokens["guest"] = first = tokens.add(lab.store, "guest")
    assert lab.make("guest", "GET", "/me") == {
        "name": "guest",
        "role": "member",
        "may_send_code": False,
        "accepts_code": True,
    }
    assert not any(
        first[3:].encode() in path.read_bytes()
        for path in lab.store.file.parent.glob("hessbench.db*")
        if path.is_file()
    )
    job = lab.make("guest", "POST", "/jobs", json=TINY)["id"]
    for name in ("guest", "Guest", "two words", ""):
        with pytest.raises(Refusal):
            tokens.add(lab.store, name)
    tokens.revoke(lab.store, "guest")
    assert "revoked" in lab.ask("guest", "GET", "/me").json()["detail"]
    lab.tokens["guest"], lab.tokens["old"] = tokens.add(lab.store, "guest"), first
    assert [lab.ask(who, "POST", f"/jobs/{job}/cancel").status_code for who in ("old", "guest")] == [401, 200]


def test_sent_code_is_its_senders_alone_and_shadows_nothing(lab):
    text = TEXT.format(edition=1).replace('"mine"', '"newton-cg"')
    sent = lab.make("owner", "POST", "/code", json={"name": "mine.py", "files": {"mine.py": text}})
    assert (sent["number"], sent["origin"], sent["owners"]) == (1, "sent", ["owner"])
    theirs = lab.make("boss", "POST", "/code", json={"name": "mine.py", "files": {"mine.py": text + "\n"}})
    assert (theirs["number"], theirs["version"] == sent["version"]) == (1, False)

    doomed = lab.make("other", "POST", "/jobs", json=TINY)["id"]
    lab.make("other", "POST", f"/jobs/{doomed}/cancel")
    assert (
        lab.ask("other", "DELETE", f"/jobs/{doomed}").status_code == 204
    )  # That drops the versions that nothing uses.
    pinned = TINY | {"optimizer": {"name": f"newton-cg@{sent['version']}"}}
    assert lab.make("owner", "POST", "/jobs", json=pinned)["code"]["optimizer"] == sent["version"]
    assert all("was sent by owner" in lab.ask(who, "POST", "/jobs", json=pinned).text for who in ("other", "boss"))
    plain = TINY | {"problem": {"kind": "logistic", "dataset": "digits"}, "optimizer": {"name": "newton-cg"}}
    assert lab.make("owner", "POST", "/jobs", json=plain)["code"]["optimizer"] is None

    sweep = lab.make("owner", "POST", "/sweeps", json=SWEEP | {"optimizers": [pinned["optimizer"]]})["id"]
    lab.make("owner", "POST", f"/sweeps/{sweep}/cancel")
    with lab.store.read() as tx:
        write_bundle(tx, sweep, file := io.BytesIO())
    assert lab.ask("other", "POST", "/bundles", content=file.getvalue()).json()["owner"] == "owner"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"name": "a.py", "files": {"a.py": "1 / 0"}}, "ZeroDivisionError"),
        ({"name": "a.py", "files": {"a.py": "import os; os._exit(1)"}}, "ended the process"),
        ({"name": "a.py", "files": {"b.py": ""}}, "single file"),
        ({"name": "../a.py", "files": {"../a.py": ""}}, "name"),
        ({"name": "a/", "files": {}}, "files"),
    ],
)
def test_code_that_does_not_load_is_refused(lab, body, words):
    response = lab.ask("owner", "POST", "/code", json=body)
    assert (response.status_code, words in response.text) == (422, True), response.text


@pytest.mark.parametrize(
    ("settings", "words"), [({"token": "t" * 20}, "--accept-code"), ({"accept_code": True}, "--code")]
)
def test_code_needs_both_the_flag_and_a_token(idle_service, settings, words):
    response = idle_service(**settings).post("/api/v1/code", json={}, headers={"Authorization": f"Bearer {'t' * 20}"})
    assert (response.status_code, words in response.text) == (403, True)
