"""Short names that tell a sweep's problems, and its optimizers, apart."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from hessbench.service.sweeps.space import KINDS, canonical


def distinct_labels(bases: Sequence[str], documents: Sequence[dict[str, Any]], fixed: Sequence[str] = ()) -> list[str]:
    """Each base name, and where it occurs more than once, the settings in which its documents differ.

    The first ones keep the labels that are `fixed`.
    """
    flat = [_flatten(document) for document in documents]
    groups = defaultdict(list)
    for index, base in enumerate(bases):
        groups[base].append(index)
    labels = list(bases)
    for base, members in groups.items():
        names = sorted({name for index in members for name in flat[index]})
        differing = [name for name in names if len({canonical(flat[index].get(name)) for index in members}) > 1]
        for index in members:
            parts = [_describe(name, flat[index][name]) for name in differing if flat[index].get(name) is not None]
            if parts:
                labels[index] = f"{base} ({', '.join(parts)})"
    labels[: len(fixed)] = fixed
    taken, seen = set(labels), Counter[str]()
    for index, label in enumerate(labels):
        seen[label] += 1
        if seen[label] > 1:
            while f"{label} #{seen[label]}" in taken:
                seen[label] += 1
            labels[index] = f"{label} #{seen[label]}"
    return labels


def _flatten(document: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in document.items():
        if isinstance(value, dict) and value.keys().isdisjoint(KINDS):
            flat.update(_flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _describe(name: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"{name} tuned"
    if isinstance(value, float):
        return f"{name}={value:g}"
    return f"{name}={value if isinstance(value, str) else canonical(value)}"
