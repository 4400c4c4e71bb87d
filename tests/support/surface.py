"""The public surface as a flat mapping of facts, and what of a recorded one is broken.

At a release, with PyTorch installed, record it with
    `python -P tests/support/surface.py > tests/promises/surface/VERSION.json`.
"""

import dataclasses
import dis
import enum
import importlib
import importlib.util
import inspect
import json
import re
import sys
import tempfile
from contextlib import closing

from pydantic import BaseModel
from typer.main import get_command

from hessbench.cli.app import app
from hessbench.data.options import Limits
from hessbench.service.app import create_app
from hessbench.service.context import Context
from hessbench.service.settings import Settings

PUBLIC_MODULES = [
    "hessbench.bundles",
    "hessbench.client",
    "hessbench.compare",
    "hessbench.linear_model",
    "hessbench.networks",
    "hessbench.reports",
    "hessbench.solver",
    "hessbench.solver.plugins",
]
NEEDS_PYTORCH = "hessbench.networks"
_SPECIAL_METHODS = ["__enter__", "__exit__", "__iter__"]
_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def broken(recorded, current):
    """A sentence for each recorded fact that no longer holds. Additions, and limits that were widened, pass."""
    return [
        f"{key}: was {value!r}, and is {repr(current[key]) if key in current else 'gone'}"
        for key, value in recorded.items()
        if not _holds(key, value, current)
    ]


def _holds(key, recorded, current):
    aspect = key.rpartition(" ")[2]
    if key not in current:
        return aspect in (*_LOWER_BOUNDS, *_UPPER_BOUNDS, "enum")
    if aspect == "requires":
        return set(current[key]) <= set(recorded)
    if aspect in _LOWER_BOUNDS:
        return current[key] <= recorded
    if aspect in _UPPER_BOUNDS:
        return current[key] >= recorded
    if isinstance(recorded, list) and aspect != "default":
        return all(item in current[key] for item in recorded)
    return current[key] == recorded


def surface(openapi):
    facts = {}
    for name in PUBLIC_MODULES:
        if name != NEEDS_PYTORCH or importlib.util.find_spec("torch"):
            facts |= python_facts(importlib.import_module(name))
    facts |= variable_facts() | route_facts(openapi)
    return json.loads(json.dumps(facts | command_facts(get_command(app), "hessbench")))


# Python


def python_facts(module):
    """The names in `__all__`, and the classes that their fields hand out, by the path that leads to them."""
    exported = {name: getattr(module, name) for name in module.__all__}
    facts = {}
    for name, value in exported.items():
        path = f"{module.__name__}.{name}"
        facts |= _class_facts(path, value, exported.values()) if inspect.isclass(value) else _call_facts(path, value)
    return facts


def _call_facts(path, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    facts = {
        f"{path}() takes": [p.name if p in named else p.kind.description for p in parameters],
        f"{path}() requires": [p.name for p in named if p.default is p.empty],
    }
    for position, p in enumerate(named):
        if p.kind is not p.KEYWORD_ONLY:
            facts[f"{path}({p.name}) position"] = position
        if p.default is not p.empty:
            facts[f"{path}({p.name}) default"] = repr(p.default)
    return facts


def _is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("hessbench.")


def _class_facts(path, kind, exported):
    ours = [base for base in kind.__mro__ if _is_ours(base) or base is kind]
    members = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for base in ours:
        if inspect.isfunction(start := vars(base).get("__init__")):
            members |= {step.argval for step in dis.get_instructions(start) if step.opname == "STORE_ATTR"}
    members = sorted(name for name in members if not name.startswith(("_", "model_")) or name in _SPECIAL_METHODS)
    facts = {
        f"{path} is": [
            base.__name__
            for base in kind.__mro__[1:-1]
            if base in exported or base.__module__ == "builtins" or base is BaseModel
        ],
        f"{path} has": members,
        f"{path} subclass requires": sorted(getattr(kind, "__abstractmethods__", ())),
    }
    if issubclass(kind, enum.Enum):
        return facts | {f"{path}.{member.name} value": member.value for member in kind}
    if issubclass(kind, BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
        facts[f"{path}() requires"] = [name for name, field in kind.model_fields.items() if field.is_required()]
        for name, field in kind.model_fields.items():
            if not field.is_required() and not isinstance(field.default, BaseModel):
                facts[f"{path}.{name} default"] = repr(field.default)
    else:
        fields = (
            {field.name: field.type for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
        )
        if any({"__init__", "__new__"} & vars(base).keys() for base in ours):
            facts |= _call_facts(path, kind)
    for name in members:
        member = inspect.getattr_static(kind, name, None)
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            facts |= _call_facts(f"{path}.{name}", getattr(kind, name))
        for inner in _classes_in(fields.get(name)):
            if inner not in exported:
                facts |= _class_facts(f"{path}.{name}", inner, exported)
    return facts


def _classes_in(annotation):
    if _is_ours(annotation):
        return [annotation]
    return [kind for argument in getattr(annotation, "__args__", ()) for kind in _classes_in(argument)]


# Commands and variables


def command_facts(command, path):
    def spelling(parameter):
        return max(parameter.opts, key=len)

    arguments = [p for p in command.params if p.param_type_name == "argument"]
    facts = {f"{path} requires": [spelling(p) for p in command.params if p.required]}
    for p in command.params:
        key = f"{path} {spelling(p)}"
        kind = p.type_descriptor.annotation
        chosen = isinstance(kind, enum.EnumType)
        facts[f"{key} kind"] = "choice" if chosen else re.sub(r"[a-z_.]+\.|<class '|'>", "", str(kind))
        facts[f"{key} default"] = getattr(p.default, "value", None if p.default is None else str(p.default))
        if p in arguments:
            facts[f"{key} position"] = arguments.index(p)
        else:
            facts[f"{key} spellings"] = [*p.opts, *p.secondary_opts, *([p.envvar] if p.envvar else [])]
        if chosen:
            facts[f"{key} choices"] = [choice.value for choice in kind]
    for name, inner in getattr(command, "commands", {}).items():
        facts |= command_facts(inner, f"{path} {name}")
    return facts


def variable_facts():
    return {"variables": sorted(f"HESSBENCH_{name.upper()}" for name in Settings.model_fields | Limits.model_fields)}


# Routes


def route_facts(document):
    schemas, facts = document["components"]["schemas"], {}
    bodies = []
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            route, parameters = f"{verb.upper()} {path}", operation.get("parameters", [])
            facts[f"{route} id"] = operation["operationId"]
            facts[f"{route} requires"] = [p["name"] for p in parameters if p.get("required")]
            for p in parameters:
                facts |= _schema_facts(f"{route} {p['in']}:{p['name']}", p["schema"], sent=True)
            for media, content in operation.get("requestBody", {}).get("content", {}).items():
                facts |= _schema_facts(f"{route} body {media}", content["schema"], sent=True)
                bodies.append(content["schema"])
            for status, response in operation["responses"].items():
                facts[f"{route} {status} gives"] = sorted(response.get("content", {}))
                for media, content in response.get("content", {}).items():
                    if status.isdigit() and content.get("schema"):
                        facts |= _schema_facts(f"{route} {status} {media}", content["schema"], sent=False)
    sent = _reachable(bodies, schemas)
    for name, schema in schemas.items():
        facts |= _schema_facts(name, schema, sent=name in sent)
    return facts


def _reachable(roots, schemas):
    found, waiting = set(), list(roots)
    while waiting:
        for name in set(re.findall(r'#/components/schemas/([^"]+)', json.dumps(waiting.pop()))) - found:
            found.add(name)
            waiting.append(schemas[name])
    return found


def _schema_facts(path, schema, sent):
    """What a client sends may come to require less. What it is given must go on holding as much."""
    choices = schema.get("anyOf") or schema.get("oneOf") or [schema]
    kinds = sorted(each.get("$ref", each.get("type", "any")).rpartition("/")[2] for each in choices)
    facts = {f"{path} type": kinds if sent else " or ".join(kinds)}
    if sent and "default" in schema and not isinstance(schema["default"], dict):
        facts[f"{path} default"] = schema["default"]
    for choice in choices:
        limits = (*_LOWER_BOUNDS, *_UPPER_BOUNDS, "pattern") if sent else ()
        facts |= {f"{path} {word}": choice[word] for word in ("enum", "const", *limits) if word in choice}
        if "properties" in choice:
            facts[f"{path} {'requires' if sent else 'holds'}"] = choice.get("required", [])
        for name, inner in choice.get("properties", {}).items():
            facts |= _schema_facts(f"{path}.{name}", inner, sent)
        for word in ("items", "additionalProperties"):
            if isinstance(choice.get(word), dict):
                facts |= _schema_facts(f"{path}[]", choice[word], sent)
    return facts


def current():
    with (
        tempfile.TemporaryDirectory() as home,
        closing(Context(Settings(home=home, database=None, plugin=[]))) as context,
    ):
        return surface(create_app(context).openapi())


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(current().items())]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
