"""Names, tags and notes, of jobs and of sweeps."""

import pytest

from support.specs import TINY

SWEEP = {"problems": [TINY["problem"]], "optimizers": [TINY["optimizer"]], "budget": TINY["budget"]}


@pytest.mark.parametrize(("route", "spec"), [("/api/v1/jobs", TINY), ("/api/v1/sweeps", SWEEP)])
def test_they_are_edited_and_filtered(idle_service, empty_url, route, spec):
    client = idle_service(database=empty_url)
    first = client.post(route, json=spec | {"name": "a", "tags": ["paper", "50%"], "notes": "Größe"}).json()
    second = client.post(route, json=spec | {"tags": ["papers"]}).json()

    def found(**filters):
        return [item["id"] for item in client.get(route, params=filters).json()["items"]]

    assert found(tag="paper") == found(tag=["50%", "paper"]) == found(notes="röß") == [first["id"]]
    assert found(tag="%") == found(tag=["paper", "papers"]) == []

    edited = client.patch(f"{route}/{second['id']}", json={"name": "<b>", "tags": [" paper ", "paper"]}).json()
    assert (edited["name"], edited["tags"], edited["spec"]) == ("<b>", ["paper"], second["spec"])
    assert found(tag="paper") == [second["id"], first["id"]]
    cleared = client.patch(f"{route}/{first['id']}", json={"notes": None}).json()
    assert (cleared["name"], cleared["tags"], found(notes="röß")) == ("a", ["paper", "50%"], [])

    for bad in ({"tags": ["a,b"]}, {"tags": "a"}, {"name": "x" * 201}, {"notes": "\0"}, {"seed": 1}):
        assert client.patch(f"{route}/{first['id']}", json=bad).status_code == 422, bad
    assert client.patch(f"{route}/none", json={"name": "a"}).status_code == 404
    client.app.state.context.close()
