"""Running plug-in code, from files and from source text sent to a worker."""

import hashlib
import linecache
import sys
import tokenize
import traceback
import types
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hessbench.core.errors import PluginError
from hessbench.solver.catalog.registry import load_entry_points


class PluginSource(NamedTuple):
    name: str
    text: str


_PREFIX = "hessbench_plugin_"
_installed: dict[str, str] = {}  # the module that each file name last gave


def load_plugins(files: Sequence[Path | str] = ()) -> list[PluginSource]:
    """Load installed plug-ins and those in `files`. Returns the files' sources, for `install_plugins` elsewhere."""
    sources = [_read(Path(file)) for file in files]
    if len({source.name for source in sources}) < len(set(sources)):
        raise PluginError("two plug-in files have the same name; rename one")
    install_plugins(sources)
    return sources


def install_plugins(sources: Sequence[PluginSource]) -> None:
    load_entry_points()
    for source in sources:
        _install(source)


def _read(path: Path) -> PluginSource:
    try:
        with tokenize.open(path) as file:
            return PluginSource(path.name, file.read())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise PluginError(f"cannot read the plug-in {path}: {error}") from None


def _module_name(source: PluginSource) -> str:
    return f"{_PREFIX}{hashlib.sha256(source.text.encode()).hexdigest()[:12]}"


def _install(source: PluginSource) -> None:
    """Run a plug-in's text once, under a name of its own, so that it shadows no module."""
    name = _module_name(source)
    if _installed.get(source.name) == name:
        return
    module = types.ModuleType(name)
    module.__file__ = f"{name}/{source.name}"
    # Tracebacks and pydantic's field descriptions read the source, which a worker has on no disk.
    linecache.cache[module.__file__] = (len(source.text), None, source.text.splitlines(True), module.__file__)
    sys.modules[name] = module
    try:
        exec(compile(source.text, module.__file__, "exec"), module.__dict__)
    except Exception as error:
        del sys.modules[name]
        raise PluginError(f"the plug-in {source.name} failed to load:\n{traceback.format_exc()}") from error
    _installed[source.name] = name


def digest_of(plugin: type) -> str:
    """A hash of the code behind a plug-in: its file, or all of the package that holds it."""
    if plugin.__module__.startswith(_PREFIX):
        return plugin.__module__.removeprefix(_PREFIX)
    top = sys.modules.get(plugin.__module__.partition(".")[0])
    files = [path for folder in getattr(top, "__path__", ()) for path in sorted(Path(folder).rglob("*.py"))]
    if not files and (file := getattr(top, "__file__", None)) and Path(file).is_file():
        files = [Path(file)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
