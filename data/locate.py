"""Finding a data set's file by name in the user's data folder."""

import os
from pathlib import Path

from hessbench.core.cache import cache_folder
from hessbench.data.detection import ENDINGS, PACKED_ENDINGS


def download_folder() -> Path:
    """Where `hessbench datasets fetch` saves."""
    return cache_folder() / "data"


def find_data_file(name: str) -> Path | None:
    """`name` with any usual ending, in HESSBENCH_DATA_DIR or else among the downloads."""
    chosen = os.environ.get("HESSBENCH_DATA_DIR")
    wanted = [f"{name}{form}{packing}".casefold() for form in ("", *ENDINGS) for packing in ("", *PACKED_ENDINGS)]
    for folder in ([Path(chosen).expanduser()] if chosen else []) + [download_folder()]:
        # Names are compared with the folder's listing, so none can lead out of it.
        files = {path.name.casefold(): path for path in folder.glob("*") if path.is_file()}
        for candidate in wanted:
            if candidate in files:
                return files[candidate]
    return None
