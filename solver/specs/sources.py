"""The text of a plug-in file or folder, which is what has a version."""

import hashlib
import json
import os
import tokenize
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hessbench.core.errors import PluginError

MAX_FOLDER_FILES = 200
MAX_FOLDER_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Source:
    name: str  # of the file or the folder
    files: dict[str, str]  # by path within the folder; a single file is under `name`

    @property
    def is_folder(self) -> bool:
        return list(self.files) != [self.name]

    @cached_property
    def version(self) -> str:
        text = json.dumps(self.files, sort_keys=True) if self.is_folder else self.files[self.name]
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def read_source(path: Path | str) -> Source:
    path = Path(path).absolute()
    try:
        if not path.is_dir():
            return Source(path.name, {path.name: _text(path)})
        return Source(
            f"{path.resolve().name}/", {file.relative_to(path).as_posix(): _text(file) for file in _listed(path)}
        )
    except (OSError, SyntaxError, UnicodeError) as error:
        raise PluginError(f"cannot read the plug-in {path}: {error}") from None


def _text(path: Path) -> str:
    with tokenize.open(path) as file:
        return file.read()


def _listed(folder: Path) -> list[Path]:
    """The Python files that an import could name, and so none of an editor's or of a virtual environment."""
    files: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name.isidentifier() and not Path(parent, name, "pyvenv.cfg").exists()]
        files += [Path(parent, name) for name in names if name.endswith(".py") and not name.startswith((".", "#"))]
        if len(files) > MAX_FOLDER_FILES:
            raise PluginError(f"the plug-in folder {folder} has more than {MAX_FOLDER_FILES} Python files")
    if sum(file.stat().st_size for file in files) > MAX_FOLDER_BYTES:
        raise PluginError(f"the plug-in folder {folder} has more than {MAX_FOLDER_BYTES // 2**20} MiB of Python")
    return sorted(files)
