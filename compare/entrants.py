"""Who enters a comparison: the file's optimizers, and their earlier versions."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

from hessbench.client import Client, Sweep
from hessbench.compare.conditions import conditions
from hessbench.compare.venue import TAG, Venue
from hessbench.core.wording import count
from hessbench.local.errors import UsageError
from hessbench.local.progress import hint
from hessbench.solver.catalog.ranges import search_ranges
from hessbench.solver.specs.base import canonical_name

if TYPE_CHECKING:
    from hessbench.solver.plugins.loading import Plugin

PREVIOUS = "previous"
_SWEEPS_LOOKED_AT = 200
_USUAL_EFFORT = {"search": {"method": "latin", "trials": 12}, "confirm_seeds": 5}  # where a suite names none

Spec = dict[str, Any]


def with_file(suite: Spec, plugin: "Plugin") -> Spec:
    """The suite with the file's optimizers before its baselines, but not those that it lists itself."""
    # Without a label, an entry would be named after its version's hash as soon as an earlier version joins it.
    listed = [
        {"label": name} | entry if (name := _name_of(entry)) in list(plugin.optimizers) else entry
        for entry in _listed(suite)
    ]
    baselines = _baselines(suite, plugin)
    own = [
        {"name": name, "label": name} | search_ranges(entry) | conditions(baselines, entry.settings.model_fields)
        for name, entry in plugin.optimizers.items()
        if name not in map(_name_of, listed)
    ]
    name = ", ".join(filter(None, [plugin.source.name.rstrip("/")[:100], suite.get("name")]))
    tags = suite.get("tags", [])
    tags = [*tags, TAG] if isinstance(tags, list) else tags
    return _USUAL_EFFORT | suite | {"name": name[:200], "optimizers": own + listed, "tags": tags}


def pinned(spec: Spec, plugin: "Plugin") -> Spec:
    """For a service that knows the file only by its version."""

    def named(value: Any, own: Collection[str]) -> Any:
        if isinstance(value, dict) and isinstance(value.get("grid"), list):
            return value | {"grid": [named(each, own) for each in value["grid"]]}
        return f"{value}@{plugin.source.version}" if isinstance(value, str) and canonical_name(value) in own else value

    def entries(listed: Any, key: str, own: Collection[str]) -> Any:
        if not (isinstance(listed, list) and all(isinstance(entry, dict) and key in entry for entry in listed)):
            return listed  # The service will say what is wrong with it.
        return [entry | {key: named(entry[key], own)} for entry in listed]

    return spec | {
        "problems": entries(spec.get("problems"), "kind", plugin.problems),
        "optimizers": entries(spec["optimizers"], "name", plugin.optimizers),
    }


def with_earlier_versions(
    venue: Venue, spec: Spec, plugin: "Plugin", most: int, against: str | None
) -> tuple[Spec, list[tuple[str, str]]]:
    """The spec with the file's earlier versions, and the pairs of labels that `against` asks a verdict on."""
    client = venue.client
    versions = {
        each["version"]: each
        for each in client.code_versions(plugin.source.name, owner=venue.owner if venue.was_sent else None)
        if each["version"] != plugin.source.version and (venue.was_sent or each.get("origin", "offered") == "offered")
    }
    sweeps = client.sweeps(status="succeeded", tag=TAG, owner=venue.owner, limit=_SWEEPS_LOOKED_AT) if versions else []
    sweeps = [sweep for sweep in sweeps if not sweep.imported_at]
    kept = _kept(client, spec, sweeps, versions, most)
    if against == PREVIOUS:
        asked = [_previous(sweeps, versions, plugin)]
    else:  # A label such as `mine v2` brings its version in, however old.
        asked = [key for key, each in versions.items() if against and against.endswith(_suffix(each))]
    earlier = {key: _entries(each, spec, plugin) for key, each in versions.items() if key in (*kept, *asked)}
    whole = spec | {"optimizers": [*spec["optimizers"], *chain(*earlier.values())]}
    if against is None:
        return whole, []

    plan = client.plan_sweep(whole)

    def labels_of(version: str) -> list[str]:
        return [label for label, code in plan.code.items() if code == version and label != against]

    own = labels_of(plugin.source.version)
    if against == PREVIOUS:
        return whole, _with_their_past(own, labels_of(asked[0]), versions[asked[0]])
    if against not in plan.optimizers:
        choices = ", ".join([PREVIOUS, *plan.optimizers])
        raise UsageError(f"There is no {against!r} to compare against; choose from {choices}.")
    if not own:
        raise UsageError(f"{plugin.source.name} has no other optimizer to set against {against!r}.")
    return whole, [(label, against) for label in own]


def _kept(client: Client, spec: Spec, sweeps: Sequence[Sweep], versions: Mapping[str, Any], most: int) -> list[str]:
    """The last versions that have been through these problems, and the best. Their jobs are reused."""
    if not (most and versions):
        return []
    same = _task(client.plan_sweep(spec).spec)
    sweeps = [sweep for sweep in sweeps if _task(sweep.spec) == same and versions.keys() & sweep.code.values()]
    if not sweeps:
        return []
    compared = [version for version in versions if any(version in sweep.code.values() for sweep in sweeps)]
    goal = sweeps[0].spec["goal"]
    # The usual ranking would be by the reported split, which may choose nothing.
    by = {"metric": goal.get("target_metric") or goal["metric"]} if goal.get("report") else {}
    best = next((item["code"] for item in client.ranking(sweeps[0], **by)["items"] if item["code"] in versions), None)
    kept = [version for version in compared if version in compared[:most] or version == best]
    if left_out := len(compared) - len(kept):
        hint(f"Left out: {count(left_out, 'older version')}. --earlier {len(compared)} takes all in.")
    return kept


def _task(spec: Spec) -> tuple[list[Spec], Spec]:
    """The problems, whatever the version of their code, and the budget."""
    return [each | {"kind": str(each["kind"]).partition("@")[0]} for each in spec["problems"]], spec["budget"]


def _previous(sweeps: Sequence[Sweep], versions: Mapping[str, Any], plugin: "Plugin") -> str:
    """The last other version that was compared as the file's own. After an undo, that is not the newest."""
    for sweep in sweeps:
        # A comparison lists the file's own optimizers before its earlier versions.
        own = next((code for code in sweep.code.values() if code in versions or code == plugin.source.version), None)
        if own in versions:
            return str(own)
    raise UsageError(
        f"No other version of {plugin.source.name} has been compared in this home, so there is no previous one. "
        "Compare the version before your edit first, without --against."
    )


def _with_their_past(own: Sequence[str], past: Sequence[str], version: Mapping[str, Any]) -> list[tuple[str, str]]:
    if len(own) == len(past) == 1:  # even if the edit has renamed it
        return [(own[0], past[0])]
    if pairs := [(now, then) for now in own for then in past if then.replace(_suffix(version), "", 1) == now]:
        return pairs
    raise UsageError(f"The previous version has none of this one's optimizers. It has: {', '.join(past) or 'none'}.")


def _suffix(version: Mapping[str, Any]) -> str:
    return f" v{version['number']}"


def _entries(version: Mapping[str, Any], spec: Spec, plugin: "Plugin") -> list[Spec]:
    """Where the suite has its own settings for an optimizer that has not changed its ranges, those hold."""
    entries = []
    for name, offered in version["offers"]["optimizers"].items():
        unchanged = name in plugin.optimizers and offered["search"] == search_ranges(plugin.optimizers[name])
        now = (
            [each for each in _listed(spec) if _name_of(each) in (name, f"{name}@{plugin.source.version}")]
            if unchanged
            else []
        )
        for entry in now or [offered["search"] | conditions(_baselines(spec, plugin), offered.get("settings", ()))]:
            label = entry.get("label", name) + _suffix(version)
            entries.append(entry | {"name": f"{name}@{version['version']}", "label": label})
    return entries


def _listed(suite: Spec) -> list[Any]:
    listed = suite.get("optimizers", [])
    return listed if isinstance(listed, list) else [listed]


def _baselines(suite: Spec, plugin: "Plugin") -> list[Any]:
    return [entry for entry in _listed(suite) if str(_name_of(entry)).partition("@")[0] not in plugin.optimizers]


def _name_of(entry: Any) -> Any:
    return entry.get("name") if isinstance(entry, dict) else None
