"""Where compiled kernels and reference optima are kept. Deleting the folder loses nothing but time."""

import os
from pathlib import Path


def cache_folder() -> Path:
    if chosen := os.environ.get("HESSBENCH_CACHE_DIR"):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hessbench"
