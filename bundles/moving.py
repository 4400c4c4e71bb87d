"""Saving a sweep as a bundle, and importing its results elsewhere."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hessbench.client import Client, Sweep
from hessbench.data.options import Limits
from hessbench.local.errors import UsageError
from hessbench.local.reading import find_sweep, reach
from hessbench.service.bundles.format import Bundle, BundleError

Location = str | os.PathLike[str]


def save(
    sweep: Sweep | str, file: Location, *, home: Location | None = None, url: str | None = None, solutions: bool = True
) -> Sweep:
    """Write a sweep that has ended, given by its id or as "latest", to a zip file.

    It holds the spec, the plug-ins' sources, the data sets' digests, the packages' versions and the results, with
    every job's curve and log. It does not hold the data. `solutions` are the reported runs' iterates and weights.
    The sweep is read from `home`, or else from the service at `url`.
    """
    path = Path(file).expanduser()
    if path.is_dir() or not os.access(path.absolute().parent, os.W_OK):
        raise UsageError(f"Cannot write {path}: its folder is missing or read-only, or it is a folder itself.")
    with reach(url, home) as client:
        found = find_sweep(client, sweep if isinstance(sweep, str) else sweep.id)
        client.save_bundle(found, path, solutions=solutions)
    return found


def import_results(
    file: Location, *, home: Location | None = None, database: str | None = None, url: str | None = None
) -> Sweep:
    """Store a bundle's results in a `home` or a `database`, or else in the service at `url`, and return the sweep.

    None of its code runs. Importing it again adds nothing.
    """
    with opened(file) as bundle:
        if home is None and database is None:
            with Client(url) as client:
                return client.import_bundle(Path(file).expanduser())

        from hessbench.local.stores import open_store
        from hessbench.service.bundles.importing import import_bundle
        from hessbench.service.people import LOCAL_USER
        from hessbench.service.settings import Settings

        with open_store(home, database) as store:
            sweep, _ = import_bundle(store, bundle, LOCAL_USER, Settings())
        return Sweep.model_validate(sweep.model_dump())


@contextmanager
def opened(file: Location) -> Iterator[Bundle]:
    """A fault of the bundle is raised with the file's name."""
    try:
        with Path(file).expanduser().open("rb") as stream:
            yield Bundle(stream, Limits())
    except BundleError as error:
        raise BundleError(f"{os.fspath(file)}: {error}") from None
