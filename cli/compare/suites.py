"""The standard suites. Each is a sweep's spec, whose optimizers are the baselines."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from hessbench.cli.terminal import CommandError
from hessbench.data.specfile import load_document, parse_document

_FOLDER = files(__package__) / "standard"


def names() -> list[str]:
    return sorted(file.name.removesuffix(".yaml") for file in _FOLDER.iterdir() if file.name.endswith(".yaml"))


def text_of(name: str) -> str:
    if name not in names():
        raise CommandError(f"There is no standard suite {name!r}; there are {', '.join(names())}.")
    return (_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")


def load(suite: str) -> dict[str, Any]:
    """A standard one by its name, or else a file."""
    if suite in names():
        return parse_document(text_of(suite).encode(), "yaml")
    if not Path(suite).exists():
        raise CommandError(f"--suite: {suite!r} is neither a file nor one of {', '.join(names())}.")
    return load_document(suite)
