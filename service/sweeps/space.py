"""A search space: a problem's or optimizer's document, with some settings left open."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hessbench.core.errors import SpecError

Settings = dict[str, Any]  # by dotted name, such as "hessian.rho"

KINDS = ("grid", "uniform", "log_uniform", "int", "log_int")
_MAX_DEPTH = 16


def canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


@dataclass(frozen=True)
class Choice:
    values: tuple[Any, ...]

    @property
    def size(self) -> float:
        return len(self.values)

    def at(self, position: float) -> Any:
        """The value at a position in [0, 1). A uniform position gives a draw."""
        return self.values[int(position * len(self.values))]


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool
    whole: bool

    @property
    def size(self) -> float:
        return self.high - self.low + 1 if self.whole else math.inf

    @property
    def values(self) -> range:
        return range(int(self.low), int(self.high) + 1)

    def at(self, position: float) -> float:
        low, high = (self.low - 0.5, self.high + 0.5) if self.whole else (self.low, self.high)
        if self.log:
            value = math.exp((1 - position) * math.log(low) + position * math.log(high))
        else:
            value = (1 - position) * low + position * high
        return min(max(round(value) if self.whole else value, self.low), self.high)


@dataclass(frozen=True)
class Space:
    document: dict[str, Any]
    dimensions: dict[str, Choice | Range]  # sorted by name: the order of a document's keys means nothing

    @classmethod
    def of(cls, document: dict[str, Any], field: str) -> "Space":
        """`field` is the document's place in the sweep spec, for errors."""
        return cls(document, dict(sorted(_dimensions(document, field, ()), key=lambda item: item[0])))

    @property
    def size(self) -> float:
        """The number of points, found without listing them. Infinite if a range is continuous."""
        return math.prod(float(dimension.size) for dimension in self.dimensions.values())

    def points(self) -> Iterator[Settings]:
        for values in itertools.product(*(dimension.values for dimension in self.dimensions.values())):
            yield dict(zip(self.dimensions, values, strict=True))

    def fill(self, settings: Settings) -> dict[str, Any]:
        # Only the path to each setting is copied: a deep copy would take the whole grid along for each of its points.
        document = dict(self.document)
        for name, value in settings.items():
            *parents, last = name.split(".")
            node = document
            for parent in parents:
                node[parent] = dict(node[parent])
                node = node[parent]
            node[last] = value
        return document


def _dimensions(node: dict[str, Any], field: str, path: tuple[str, ...]) -> Iterator[tuple[str, Choice | Range]]:
    for key, value in node.items():
        if not isinstance(value, dict):
            continue
        name = ".".join((*path, key))
        if "." in key or len(path) >= _MAX_DEPTH:
            raise SpecError.at(f"{field}.{name}", "no such setting; write a nested one as an object inside an object")
        kinds = [kind for kind in KINDS if kind in value]
        if not kinds:
            yield from _dimensions(value, field, (*path, key))
        elif len(value) > 1:
            raise SpecError.at(f"{field}.{name}", f"`{kinds[0]}` must stand alone, but here are {', '.join(value)}")
        else:
            try:
                yield name, _choice(value["grid"]) if kinds == ["grid"] else _range(kinds[0], value[kinds[0]])
            except ValueError as error:
                raise SpecError.at(f"{field}.{name}", str(error)) from None


def _choice(values: Any) -> Choice:
    if not isinstance(values, list) or not values:
        raise ValueError("`grid` takes a list of one value or more")
    seen = set()
    for value in values:
        key = value if isinstance(value, int | float) else canonical(value)
        if key in seen:
            raise ValueError(f"`grid` lists {canonical(value)} twice")
        seen.add(key)
    return Choice(tuple(values))


def _range(kind: str, ends: Any) -> Range:
    if not isinstance(ends, list) or len(ends) != 2 or any(type(end) not in (int, float) for end in ends):
        raise ValueError(f"`{kind}` takes two numbers, [low, high]")
    low, high = ends
    whole, log = kind.endswith("int"), kind.startswith("log")
    limit = 1e12 if whole else 1e300
    if not (abs(low) <= limit and abs(high) <= limit):
        raise ValueError(f"the ends of `{kind}` must lie within {limit:g} of zero")
    if low > high or (low == high and not whole):
        raise ValueError(f"`{kind}` needs low < high, not {ends}")
    if not whole and high - low < 1e9 * math.ulp(max(abs(low), abs(high))):
        raise ValueError(f"the range {ends} is too narrow to draw distinct values from")
    if log and low <= 0:
        raise ValueError(f"`{kind}` needs positive ends, not {ends}")
    if whole and (low % 1 or high % 1):
        raise ValueError(f"`{kind}` needs whole ends, not {ends}")
    return Range(int(low), int(high), log, whole) if whole else Range(float(low), float(high), log, whole)
