"""Running plug-in code, from files, from source text sent to a worker, and from entry points."""

import hashlib
import linecache
import sys
import tokenize
import traceback
import types
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

ENTRY_POINT_GROUP = "hessbench.plugins"


class PluginError(ValueError):
    """A plug-in that cannot be loaded, or that breaks its contract."""


class PluginSource(NamedTuple):
    name: str
    text: str


_PREFIX = "hessbench_plugin_"
_installed: dict[str, str] = {}  # the module that each file name last gave
_entry_points_loaded = False


def read(path: Path) -> PluginSource:
    try:
        with tokenize.open(path) as file:
            return PluginSource(path.name, file.read())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise PluginError(f"cannot read the plug-in {path}: {error}") from None


def module_name(source: PluginSource) -> str:
    return f"{_PREFIX}{hashlib.sha256(source.text.encode()).hexdigest()[:12]}"


def install(source: PluginSource) -> None:
    """Run a plug-in's text once, under a name of its own, so that it shadows no module."""
    name = module_name(source)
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


def load_entry_points() -> None:
    global _entry_points_loaded
    if _entry_points_loaded:
        return
    _entry_points_loaded = True
    for entry_point in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry_point.load()
        except Exception as error:
            raise PluginError(f"the installed plug-in '{entry_point.name}' failed to load: {error!r}") from error


def digest_of(plugin: type) -> str:
    """A hash of the code behind a plug-in: its file, or all of the package that holds it."""
    if plugin.__module__.startswith(_PREFIX):
        return plugin.__module__.removeprefix(_PREFIX)
    top = sys.modules.get(plugin.__module__.partition(".")[0])
    files = [path for folder in getattr(top, "__path__", ()) for path in sorted(Path(folder).rglob("*.py"))]
    if not files and (file := getattr(top, "__file__", None)) and Path(file).is_file():
        files = [Path(file)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
