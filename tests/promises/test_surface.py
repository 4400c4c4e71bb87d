"""The first promise: what a release made public is still there, and takes the same calls."""

import copy
import json
import subprocess
import sys
import types
from pathlib import Path

import pytest
import typer
from typer.main import get_command

from support import surface
from support.needs import package, release

RECORDS = sorted((Path(__file__).parent / "surface").glob("*.json"))


@pytest.fixture(scope="module")
def recent_typer():
    release("typer", "0.29")  # The commands are read from its internals.


@pytest.fixture(scope="module")
def current(recent_typer):
    """From a process of its own, in which no other test has registered a plug-in."""
    return json.loads(subprocess.check_output([sys.executable, "-P", surface.__file__]))


def test_the_first_release_is_recorded():
    assert RECORDS[0].stem == "0.1.0"


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
@pytest.mark.parametrize("with_pytorch", [False, True])
def test_nothing_that_was_released_is_gone_or_changed(record, with_pytorch, current):
    if with_pytorch:
        package("torch")
    facts = json.loads(record.read_text())
    checked = {key: fact for key, fact in facts.items() if with_pytorch or not key.startswith(surface.NEEDS_PYTORCH)}
    assert surface.broken(checked, current) == []


def module_with(source):
    module = types.ModuleType("example")
    exec(f"__all__ = ['f']\n{source}", vars(module))
    return surface.python_facts(module)


@pytest.mark.parametrize(
    ("before", "after", "breaks"),
    [
        ("def f(a, b=1): ...", "def f(a, b=1, c=2, *, d=3): ...", False),
        ("def f(a, b=1): ...", "def f(a=0, b=1): ...", False),
        ("def f(a, b=1): ...", "def f(a, c=1): ...", True),
        ("def f(a, b=1): ...", "def f(a, b=2): ...", True),
        ("def f(a, b=1): ...", "def f(a, c=2, b=1): ...", True),
        ("def f(a, b=1): ...", "def f(a, *, b=1): ...", True),
        ("def f(a, b=1): ...", "def f(a, b=1, *, c): ...", True),
        ("def f(a, b=1): ...", "__all__ = []", True),
        ("class f:\n def g(self): ...", "class f:\n def g(self): ...\n def h(self): ...", False),
        ("class f:\n def g(self): ...", "class f:\n def h(self): ...", True),
        ("class f:\n def __init__(self): self.a = 1", "class f:\n def __init__(self): self.b = 1", True),
        ("class f(ValueError): ...", "class f(Exception): ...", True),
    ],
)
def test_the_guard_tells_a_break_from_an_addition_in_python(before, after, breaks):
    assert bool(surface.broken(module_with(before), module_with(after))) == breaks


def test_the_guard_sees_flags(recent_typer):
    def facts(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return surface.command_facts(get_command(app), "tool")

    def released(spec: str, wait: bool = False): ...
    def added(spec: str, wait: bool = False, quiet: bool = False): ...
    def renamed(spec: str, block: bool = False): ...

    assert not surface.broken(facts(released), facts(added))
    assert any("--wait" in line for line in surface.broken(facts(released), facts(renamed)))


@pytest.mark.parametrize(
    ("model", "change", "breaks"),
    [
        ("In", {"properties": {"n": {"type": "integer", "maximum": 99}, "more": {"type": "string"}}}, False),
        ("In", {"properties": {"n": {"type": "integer", "maximum": 5}}}, True),
        ("In", {"required": ["n"]}, True),
        ("Out", {"properties": {"id": {"type": "integer"}}}, True),
        ("Out", {"properties": {"id": {"anyOf": [{"type": "string"}, {"type": "null"}]}}}, True),
        ("Out", {"required": []}, True),
    ],
)
def test_the_guard_sees_fields(model, change, breaks):
    def body(name):
        return {"content": {"application/json": {"schema": {"$ref": f"#/components/schemas/{name}"}}}}

    schemas = {
        "In": {"type": "object", "properties": {"n": {"type": "integer", "maximum": 9}}},
        "Out": {"type": "object", "properties": {"id": {"type": "string"}}, "required": ["id"]},
    }
    operation = {"operationId": "make", "requestBody": body("In"), "responses": {"201": body("Out")}}
    released = {"paths": {"/things": {"post": operation}}, "components": {"schemas": schemas}}
    changed = copy.deepcopy(released)
    changed["components"]["schemas"][model] |= change
    assert bool(surface.broken(surface.route_facts(released), surface.route_facts(changed))) == breaks
    assert surface.broken(surface.route_facts(released), surface.route_facts(released | {"paths": {}}))
