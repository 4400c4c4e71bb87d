"""Getting the user's data files into a service."""

import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hessbench.client import Client, DatasetEntry
from hessbench.data.builtin import RESERVED_NAMES
from hessbench.data.detection import ENDINGS, PACKED_ENDINGS
from hessbench.data.locate import find_data_file
from hessbench.data.options import ReadOptions
from hessbench.local.fetch import PUBLISHED, fetch, unpacked_sha256
from hessbench.local.progress import hint, progress_bar
from hessbench.solver.specs.splits import SPLITS

_ENDINGS = re.compile(f"(?i)({'|'.join(map(re.escape, ENDINGS + PACKED_ENDINGS))})+$")
_AS_DETECTED = ReadOptions()


def name_for(file: Path) -> str:
    return _ENDINGS.sub("", file.name)


def stored_name(file: Path) -> str:
    """For an upload that the user did not name."""
    return re.sub(r"[^A-Za-z0-9._-]+", "-", name_for(file)).strip("._-")[:60] or "data"


def upload_file(client: Client, name: str, file: Path, options: ReadOptions | None = None) -> DatasetEntry:
    """With a progress bar."""
    with progress_bar(f"Uploading {name}") as bar:

        def show(sent: int, size: int) -> None:
            if sent < size:
                bar.show_bytes(sent, size)
            else:
                bar.show(1, "being read")

        return client.upload(name, file, on_progress=show, **(options.model_dump() if options else {}))


def provide_file(client: Client, name: str, path: Path, options: ReadOptions = _AS_DETECTED) -> str:
    """Upload it unless the service has it, and never over another data set. Returns the name that it has there."""
    # Another person may have read the same file with other options.
    stored = {
        entry.name: (entry.sha256, ReadOptions.model_validate(entry.reading.options)) for entry in client.datasets()
    }
    how = hashlib.sha256(options.model_dump_json().encode()).hexdigest()[:6]
    name += f"-{how}" * (options != _AS_DETECTED)
    if name in stored:
        same = (unpacked_sha256(path), options)
        for suffix in (f"-{same[0][:12]}", f"-{how}"):
            name += suffix * (stored.get(name, same) != same)
        if stored.get(name) == same:
            return name
    for warning in upload_file(client, name, path, options).reading.warnings:
        hint(f"{path.name}: {warning}")
    return name


def with_data(
    client: Client, spec: dict[str, Any], folder: Path, options: ReadOptions = _AS_DETECTED
) -> dict[str, Any]:
    """The spec with each path of a data set replaced by an upload's name. `folder` is where the spec's file is."""
    provided: dict[str, str] = {}

    def provide(name: str) -> str:
        if name not in provided:
            found = _locate(name, folder, lambda: name in {entry.name for entry in client.datasets()})
            provided[name] = provide_file(client, *found, options) if found else name
        return provided[name]

    def replaced(value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("grid"), list):
            return value | {"grid": [replaced(each) for each in value["grid"]]}
        return provide(value) if isinstance(value, str) else value

    if not isinstance(problems := spec.get("problems"), list) or not all(isinstance(each, dict) for each in problems):
        return spec  # The service will say what is wrong with it.
    problems = [each | {key: replaced(each[key]) for key in ("dataset", *SPLITS) if key in each} for each in problems]
    return spec | {"problems": problems}


def _locate(name: str, folder: Path, is_stored: Callable[[], bool]) -> tuple[str, Path] | None:
    """The name to give it, and its file. None for a name that is the service's to know."""
    if name in RESERVED_NAMES:
        return None
    for path in (Path(os.path.expanduser(name)), folder / name):
        if os.path.isfile(path):
            return stored_name(path), path
    if found := find_data_file(name):
        return name, found
    if name in PUBLISHED and not is_stored():
        fetched = fetch(name)
        return fetched.name, fetched.path
    return None
