"""Opening a store directly, whether or not a service is using it."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hessbench.local.errors import UsageError
from hessbench.service.errors import Refusal, StartError
from hessbench.service.settings import default_home, sqlite_url
from hessbench.service.store.database import UNAVAILABLE, Store, cause_of


@contextmanager
def open_store(home: str | os.PathLike[str] | None, database: str | None, must_exist: bool = False) -> Iterator[Store]:
    """The one that `hessbench serve` has with these settings."""
    folder = Path(home or default_home()).expanduser().absolute()
    if must_exist and not (database or (folder / "hessbench.db").is_file()):
        raise UsageError(f"{folder} holds no store. Give the service's --home or --database.")
    try:
        with closing(Store(database or sqlite_url(folder), exclusive=False)) as store:
            yield store
    except (StartError, Refusal) as error:
        raise UsageError(str(error)) from None
    except UNAVAILABLE as error:
        raise UsageError(f"The store cannot be used just now: {cause_of(error)}") from None
