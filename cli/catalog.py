"""`hessbench optimizers` and `hessbench problems`."""

import json
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from hessbench.cli.connection import Plugins, connect
from hessbench.cli.terminal import AsJson, CommandError, print_json, print_table, say

Name = Annotated[str | None, typer.Argument(help="Show this one's settings.", show_default=False)]
AskedUrl = Annotated[str | None, typer.Option("--url", help="Ask this service, with its plug-ins.", show_default=False)]
Entry = dict[str, Any]

_BOUNDS = {"exclusiveMinimum": ">", "minimum": ">=", "exclusiveMaximum": "<", "maximum": "<="}


def optimizers(name: Name = None, plugin: Plugins = None, as_json: AsJson = False, url: AskedUrl = None) -> None:
    """List the optimizers, or show one's settings and the ranges in which they are tuned.

    Example: hessbench optimizers svrg-bay
    """
    _show("optimizer", _entries("optimizer", plugin or [], url), name, as_json)


def problems(name: Name = None, plugin: Plugins = None, as_json: AsJson = False, url: AskedUrl = None) -> None:
    """List the kinds of problem, or show one's settings.

    Example: hessbench problems logistic
    """
    _show("problem", _entries("problem", plugin or [], url), name, as_json)


def _entries(noun: str, plugins: list[Path], url: str | None) -> list[Entry]:
    if url:
        with connect(url) as client:
            return client.optimizers() if noun == "optimizer" else client.problems()

    from hessbench.solver.catalog.listing import optimizer_catalog, problem_catalog
    from hessbench.solver.plugins.loading import load_plugins

    with redirect_stdout(sys.stderr):
        load_plugins(plugins)
        entries = optimizer_catalog() if noun == "optimizer" else problem_catalog()
    return [entry.model_dump(mode="json", by_alias=True) for entry in entries]


def _show(noun: str, entries: list[Entry], name: str | None, as_json: bool) -> None:
    from hessbench.solver.specs.base import advice, canonical_name

    by_name = {entry["name"]: entry for entry in entries}
    if name is not None and canonical_name(name) not in by_name:
        raise CommandError(f"There is no {noun} {name!r}; {advice(name, by_name)}")
    entry = None if name is None else by_name[canonical_name(name)]
    if as_json:
        print_json(entry or entries)
    elif entry:
        say(f"{entry['name']}: {_summary(entry)}\n")
        rows = _settings(entry["schema"], entry["schema"].get("$defs", {}), entry.get("search", {}))
        print_table(["setting", "default", "values", "meaning"], rows)
    else:
        print_table([noun, "what it is"], ([each["name"], _summary(each)] for each in entries))


def _summary(entry: Entry) -> str:
    unsaid = entry["finite_sum_only"] and "finite sums" not in entry["summary"]
    return str(entry["summary"] + " For finite sums." * unsaid + " A plug-in." * entry["plugin"])


def _settings(schema: Entry, definitions: Entry, search: Entry, prefix: str = "") -> Iterator[list[str]]:
    for name, setting in schema["properties"].items():
        referred = definitions.get(setting.get("$ref", "").rpartition("/")[2], {})
        if "properties" in referred and not prefix:
            yield from _settings(referred, definitions, {}, f"{name}.")
        elif prefix or name not in ("name", "kind"):
            default = json.dumps(setting["default"]).strip('"') if "default" in setting else ""
            tuned = "".join(
                f" Tuned over {kind} {json.dumps(values)}." for kind, values in search.get(name, {}).items()
            )
            meaning = f"{setting.get('description', '')}{tuned}".strip()
            yield [
                prefix + name,
                "required" if name in schema.get("required", ()) else default,
                _values(referred or setting),
                meaning,
            ]


def _values(schema: Entry) -> str:
    if "anyOf" in schema:
        return " or ".join(_values(each) for each in schema["anyOf"] if each.get("type") != "null")
    if "enum" in schema:
        return ", ".join(map(str, schema["enum"]))
    bounds = [f"{sign} {schema[key]:g}" for key, sign in _BOUNDS.items() if key in schema]
    return " ".join([schema.get("type", ""), ", ".join(bounds)]).strip()
