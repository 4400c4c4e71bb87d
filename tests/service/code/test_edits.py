"""Editing a plug-in under a real service, on both databases."""

from contextlib import ExitStack
from itertools import count

import pytest

from support.editions import write_edition
from support.postgres import temporary_database
from support.server import Server, wait_for

PROBLEM = {"kind": "quadratic", "condition_number": 10}
_editions = count(1)


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def server(request, tmp_path_factory):
    plugin = write_edition(tmp_path_factory.mktemp("plugins") / "mine.py", next(_editions))
    with ExitStack() as stack:
        database = stack.enter_context(temporary_database()) if request.param == "postgres" else None
        server = stack.enter_context(Server(database, workers=1, plugins=[plugin]))
        server.plugin = plugin
        yield server


def edit(server):
    write_edition(server.plugin, edition := next(_editions))
    return edition


def job(name="mine", **settings):
    return {"problem": PROBLEM, "optimizer": {"name": name, **settings}, "budget": {"iterations": 5}}


def sweep(*optimizers, **more):
    return {"problems": [PROBLEM], "optimizers": list(optimizers), "seeds": 2, "budget": {"iterations": 5}} | more


def finished(server, spec):
    return server.wait(server.post("/sweeps", spec)["id"], "sweeps")


def editions(server, sweep):
    """By optimizer: those that its runs say that they are."""
    found = {}
    for run in server.items(f"/sweeps/{sweep['id']}/runs"):
        found.setdefault(run["optimizer"], set()).add(run["final_metrics"].get("edition"))
    return found


def test_between_sweeps(server):
    spec, old = sweep({"name": "mine"}, {"name": "sgd"}), edit(server)
    first, new = finished(server, spec), edit(server)
    second = finished(server, spec)
    assert (editions(server, first)["mine"], editions(server, second)["mine"]) == ({old}, {new})
    assert second["counts"]["reused"] == 2  # those of sgd
    write_edition(server.plugin, old)
    assert finished(server, spec)["counts"]["reused"] == 4

    before, after = first["code"]["mine"], second["code"]["mine"]
    both = finished(server, sweep({"name": "mine"}, {"name": f"mine@{after[:7]}"}, seeds=3))
    assert editions(server, both) == {f"mine@{before[:7]}": {old}, f"mine@{after[:7]}": {new}}
    assert f"-EDITION = {old}\n+EDITION = {new}\n" in server.get(f"/code/{after}/diff", against=before)["diff"]
    assert [each["version"] for each in server.items("/code", name="mine.py")][:2] == [after, before]


def test_in_the_middle_of_a_sweep_and_across_a_restart(server, tmp_path):
    (gate := tmp_path / "gate").touch()
    old, optimizer = edit(server), {"name": "mine", "step": {"log_uniform": [1e-3, 0.1]}, "gate": str(gate)}
    started = server.post(
        "/sweeps", sweep(optimizer, search={"method": "tpe", "trials": 3, "batch": 1}, confirm_seeds=2)
    )
    wait_for(lambda: any(each["rows"] for each in server.items("/jobs", sweep=started["id"])))
    middle = edit(server)
    single = server.submit(job())
    last = edit(server)
    server.kill()
    server.start()
    gate.unlink()

    ended = server.wait(started["id"], "sweeps")
    assert ended["counts"]["succeeded"] == 8 > started["counts"]["queued"] + started["counts"]["running"]
    assert editions(server, ended) == {"mine": {old}}
    jobs = server.items("/jobs", sweep=ended["id"])
    assert max(each["attempt"] for each in jobs) == 2
    assert len({each["provenance"]["code_version"] for each in jobs}) == 1
    assert server.wait(single)["result"]["final_metrics"] == {"edition": middle}
    assert server.run(job())["result"]["final_metrics"] == {"edition": last}
    (code,) = server.items(f"/jobs/{single}/code")
    assert (code["roles"], f"EDITION = {middle}\n" in code["files"]["mine.py"]) == (["optimizer"], True)

    server.post(f"/sweeps/{ended['id']}/extend", {"seeds": 1, "optimizers": [{"name": "mine", "label": "now"}]})
    assert editions(server, server.wait(ended["id"], "sweeps")) == {"mine": {old}, "now": {last}}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1\n1 / 0\n", ['mine.py", line 2', "ZeroDivisionError"]),
        ("import os\nos._exit(1)\n", ["ended the process"]),
    ],
)
def test_an_edit_that_does_not_load_harms_nothing(server, tmp_path, text, words):
    (gate := tmp_path / "gate").touch()
    old = edit(server)
    running, retried = server.submit(job(gate=str(gate))), server.submit(job())
    server.post(f"/jobs/{retried}/cancel")
    server.plugin.write_text(text)
    refusal = server.api.post("/jobs", json=job())
    assert refusal.status_code == 422 and all(word in refusal.json()["detail"] for word in words)
    built_in = server.submit(job("sgd"))
    server.post(f"/jobs/{retried}/retry")
    gate.unlink()
    assert [server.wait(each)["result"]["final_metrics"] for each in (running, retried, built_in)] == [
        {"edition": old},
        {"edition": old},
        {},
    ]
    assert server.get(f"/jobs/{retried}/log")["text"] == f"edition {old} <b>\n"


@pytest.mark.parametrize(("name", "words"), [("mine@abc", "at least 6"), ("mine@0123456", "no stored plug-in version")])
def test_a_version_that_is_not_there_is_refused(server, name, words):
    edit(server)
    assert words in server.api.post("/jobs", json=job(name)).json()["detail"]
