"""Specs as people save them: JSON, YAML or TOML, in any usual encoding."""

import json
import math
import os
import re
import tomllib
from collections.abc import Callable
from datetime import date, time
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from hessbench.core.errors import SpecError
from hessbench.data.options import Limits
from hessbench.data.parsing.encoding import marked_encoding

_SUFFIXES = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}
_TOML_LINE = re.compile(r"""\[{1,2}\s*[\w.-]+\s*\]{1,2}\s*(#.*)?$|[\w."'-]+\s*=""")


class SpecTooLarge(SpecError):
    """A spec past the limit on size or nesting."""


def load_document(path: str | os.PathLike[str], limits: Limits | None = None) -> dict[str, Any]:
    """Read a spec file. Its ending names the format; without a known one, its content does."""
    limits = limits or Limits()
    try:
        with open(path, "rb") as file:
            content = file.read(limits.max_spec_bytes + 1)
    except OSError as error:
        raise SpecError.at("", f"cannot read {os.fspath(path)}: {error.strerror}") from error
    return parse_document(content, _SUFFIXES.get(Path(path).suffix.lower()), limits)


def parse_document(content: bytes, format: str | None = None, limits: Limits | None = None) -> dict[str, Any]:
    """The document as plain JSON values. `format` is json, yaml or toml, or None to detect it."""
    limits = limits or Limits()
    if len(content) > limits.max_spec_bytes:
        raise _too_large(limits, "max_spec_bytes", "the spec's size in bytes")
    text = _decode(content)
    format = format or _detect(text)
    try:
        document = _PARSERS[format](text, limits) if text.strip() else None
    except RecursionError:
        raise _too_large(limits, "max_spec_depth", "the spec's nesting") from None
    except SpecError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise SpecError.at("", f"not valid YAML{line}: {error.problem}{advice}{_unseen(text)}") from error
    except (ValueError, yaml.YAMLError) as error:
        raise SpecError.at("", f"not valid {format.upper()}: {_explained(error)}{_unseen(text)}") from error
    if not isinstance(document, dict | _Pairs):
        found = "is empty" if document is None else f"is a {'list' if isinstance(document, list) else 'single value'}"
        raise SpecError.at("", f"a spec maps keys such as problem and budget to values, but this one {found}")
    plain: dict[str, Any] = _plain(document, (), limits)
    return plain


def _too_large(limits: Limits, limit: str, what: str) -> SpecError:
    return SpecTooLarge.at("", str(limits.error(limit, what)))


def _decode(content: bytes) -> str:
    encoding = marked_encoding(content) or "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        # A guessed code page could change a name or a label, and a spec is easily saved again.
        line = content.count(b"\n", 0, error.start) + 1
        raise SpecError.at("", f"line {line} is not valid {encoding.upper()}; save the spec as UTF-8") from error
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _detect(text: str) -> str:
    first = next((line for line in map(str.strip, text.split("\n")) if line and not line.startswith("#")), "")
    if _TOML_LINE.match(first):
        return "toml"
    return "json" if re.match(r'\s*(\{\s*["}]|\[)', text) else "yaml"


def _unseen(text: str) -> str:
    """Text copied from a web page fails for a reason that the eye cannot find."""
    found = re.search("[\xa0\u200b\u202f]", text)
    line = text.count("\n", 0, found.start()) + 1 if found else 0
    return f"; line {line} has a no-break or zero-width space, which is not an ordinary one" if found else ""


def _explained(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        rest, advice = error.doc[error.pos :], ""
        if rest.startswith(("//", "/*", "#")):
            advice = "; JSON has no comments, but YAML and TOML have"
        elif rest.startswith(("}", "]", ",")) and error.doc[: error.pos + 1].rstrip("}] \n\t").endswith(","):
            advice = "; JSON allows no comma before a closing bracket"
        elif rest.startswith(("'", "\u201c", "\u201d")):
            advice = '; JSON needs plain double quotes (")'
        return f"{error.msg} on line {error.lineno}, column {error.colno}{advice}"
    return str(error).replace("Cannot overwrite a value", "a key is repeated")[:300]


class _Pairs:
    """A JSON object before its keys are checked, which needs its place in the document."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        self._pairs = pairs

    def items(self) -> list[tuple[str, Any]]:
        return self._pairs


class _Loader(yaml.SafeLoader):
    """YAML 1.2's scalars: 1e-5 is a number, 010 is ten, and no, on and 1:30 are text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def __init__(self, text: str, limits: Limits) -> None:
        super().__init__(text)
        self._limits, self._depth = limits, 0
        self._sizes: dict[Any, float] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > self._limits.max_spec_depth + 1:
            raise _too_large(self._limits, "max_spec_depth", "the spec's nesting")
        is_alias = self.check_event(yaml.AliasEvent)
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        # Aliases of aliases can double a document at every step. One inside its own anchor has no size at all.
        if isinstance(node, yaml.ScalarNode):
            self._sizes[node] = 1 + len(node.value)
        elif not is_alias:
            children = chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value
            self._sizes[node] = 1 + sum(self._sizes[child] for child in children)
        if self._sizes.get(node, math.inf) > self._limits.max_spec_bytes:
            raise _too_large(self._limits, "max_spec_bytes", "the spec's size with its aliases written out")
        return node

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise SpecError.at(key.value, f"this key is repeated on line {key.start_mark.line + 1}")
                seen.add(key.value)
        return node


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+(_[0-9]+)*",
    "float": r"[-+]?(([0-9]+(_[0-9]+)*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(str(node.value)))


def _parse_yaml(text: str, limits: Limits) -> Any:
    try:
        return _Loader(text, limits).get_single_data()
    except (KeyError, IndexError, AttributeError) as error:  # PyYAML's answer to `!!bool maybe` and the like
        raise ValueError("a value does not fit its !!tag") from error


def _parse_toml(text: str, limits: Limits) -> Any:
    # tomllib takes quadratic time over a long dotted key.
    if re.search(
        rf"""(?m)^[ \t\[]*(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{limits.max_spec_depth}}}""", text
    ):
        raise _too_large(limits, "max_spec_depth", "the spec's nesting")
    return tomllib.loads(text)


_PARSERS: dict[str, Callable[[str, Limits], Any]] = {
    "json": lambda text, _: json.loads(text, object_pairs_hook=_Pairs),
    "yaml": _parse_yaml,
    "toml": _parse_toml,
}


def _plain(value: Any, path: tuple[str, ...], limits: Limits) -> Any:
    if len(path) > limits.max_spec_depth:
        raise _too_large(limits, "max_spec_depth", "the spec's nesting")
    if isinstance(value, dict | _Pairs):
        mapping = {}
        for given, item in value.items():
            key = _plain(str(given), path, limits)
            if key in mapping:
                raise SpecError.at(".".join((*path, key)), "this key is repeated")
            mapping[key] = _plain(item, (*path, key), limits)
        return mapping
    if isinstance(value, list):
        return [_plain(item, (*path, str(position)), limits) for position, item in enumerate(value)]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
        raise SpecError.at(".".join(path), "text may not hold a zero character or half of a surrogate pair")
    if value is None or isinstance(value, str | int | float):
        return value
    raise SpecError.at(".".join(path), f"a spec cannot hold {type(value).__name__} values")
