"""Finding the data that a bundle names, and making sure that it is the same."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hessbench.client import ApiError, Client
from hessbench.core.errors import DataError
from hessbench.data.builtin import GENERATED
from hessbench.data.locate import find_data_file
from hessbench.data.options import ReadOptions
from hessbench.local.datasets import provide_file, stored_name
from hessbench.local.errors import UsageError
from hessbench.local.fetch import PUBLISHED, fetch
from hessbench.service.bundles.format import DataDigest, damage_in
from hessbench.solver.specs.splits import SPLITS


def find_files(
    wanted: Sequence[DataDigest], given: Mapping[str, str | os.PathLike[str]], folders: Sequence[Path]
) -> dict[str, list[Path]]:
    """By each data set's name, the files that may hold it."""
    names = [data.name for data in wanted if not data.builtin]
    if unknown := given.keys() - set(names):
        raise UsageError(f"The bundle needs no data set {min(unknown)!r}. It needs: {', '.join(names) or 'none'}.")
    return {name: [Path(given[name]).expanduser()] if name in given else _namesakes(name, folders) for name in names}


def _namesakes(name: str, folders: Sequence[Path]) -> list[Path]:
    """An upload's name is its file's, with a hash after it if it was read with options or the name was taken."""
    files = [path for folder in dict.fromkeys(folders) for path in sorted(folder.iterdir()) if path.is_file()]
    found = [path for path in files if f"{name}-".startswith(f"{stored_name(path)}-") or path.name == name]
    return found + list(filter(None, [find_data_file(name)]))


def provide(client: Client, data: DataDigest, files: Sequence[Path]) -> str:
    """The name under which the service has these very numbers."""
    if data.builtin and data.name in GENERATED:
        client.dataset(data.name)  # A service lists it only once it has been asked for.
    entries = client.datasets()
    if same := [entry.name for entry in entries if entry.fingerprint == data.fingerprint]:
        return data.name if data.name in same else same[0]
    if data.builtin:
        maker = "hessbench" if data.name in GENERATED else "scikit-learn"
        raise DataError(
            f"The built-in data set {data.name!r} has changed since the bundle was made. It comes with {maker}: "
            "install the version that the bundle's manifest.json names, and rerun in a new home."
        )
    with damage_in(f"the options of {data.name}"):
        options = ReadOptions.model_validate(data.options)
    faults = []
    for path in files or ([fetch(data.name).path] if data.name in PUBLISHED else []):
        try:
            entry = client.dataset(provide_file(client, stored_name(path), path, options))
        except ApiError as error:
            faults.append(f"{path} cannot be read as it was then: {error}")
            continue
        if entry.fingerprint == data.fingerprint:
            return entry.name
        shape = f"{entry.rows:,} rows of {entry.features:,} features"
        faults.append(f"{path} has {shape}, with the fingerprint {entry.fingerprint[:12]}")
    was = f"{data.rows:,} rows of {data.features:,} features, with the fingerprint {data.fingerprint[:12]}"
    advice = f"Name its file with --data {data.name}=PATH."
    if faults:
        raise DataError(f"The data set {data.name!r} has changed. It had {was}, and {'; '.join(faults)}. {advice}")
    raise DataError(f"The bundle needs the data set {data.name!r} ({was}), and does not hold it. {advice}")


def renamed(problem: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    own = {key: problem.get(key) for key in ("dataset", *SPLITS)}
    return {**problem, **{key: names[name] for key, name in own.items() if isinstance(name, str) and name in names}}
