"""What names mean at one moment: the plug-ins as their files are now, and the stored versions beside them."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal

from hessbench.core.errors import PluginError, SpecError
from hessbench.service.errors import NotFound
from hessbench.solver.catalog import registry
from hessbench.solver.plugins.loading import Plugin, using
from hessbench.solver.specs.base import canonical_name

Role = Literal["problem", "optimizer"]
NAME_KEYS: dict[Role, str] = {"problem": "kind", "optimizer": "name"}
_SHORTEST_VERSION = 6


def _none_stored(version: str, among: Sequence[str] | None) -> Plugin:
    raise NotFound(f"There is no stored plug-in version {version!r}.")


def _names(plugin: Plugin, role: Role) -> dict[str, Any]:
    return plugin.problems if role == "problem" else plugin.optimizers


@dataclass(frozen=True)
class Offer:
    plugins: Sequence[Plugin] = ()
    faults: Sequence[tuple[Plugin, str]] = ()  # of edits that do not load, each with the last version that did
    stored: Callable[[str, Sequence[str] | None], Plugin] = _none_stored  # by version, and of one of these files

    @property
    def versions(self) -> list[str]:
        return [plugin.source.version for plugin in self.plugins]

    def pin(self, role: Role, document: Any, field: str) -> tuple[Any, str | None]:
        """A problem's or an optimizer's document without any `@VERSION`, and the version that it is to run."""
        key = NAME_KEYS[role]
        if not isinstance(document, dict) or not isinstance(document.get(key), str):
            return document, None
        given, has_version, version = document[key][:200].partition("@")
        name = canonical_name(given)
        try:
            plugin = self._earlier(role, name, version.strip().lower()) if has_version else self._current(role, name)
        except (NotFound, PluginError) as error:
            raise SpecError.at(f"{field}.{key}", str(error)) from None
        return document | {key: given} if has_version else document, plugin.source.version if plugin else None

    def using(self, problem: str | None, optimizer: str | None) -> AbstractContextManager[None]:
        """The scope in which to read a spec with these pins."""
        return using(*([self._version(version)] if version else self.plugins for version in (problem, optimizer)))

    def _current(self, role: Role, name: str) -> Plugin | None:
        offering = next((plugin for plugin in self.plugins if name in _names(plugin, role)), None)
        unknown = not offering and name not in (registry.PROBLEMS if role == "problem" else registry.OPTIMIZERS)
        for last, fault in self.faults:
            if unknown or last is offering:
                raise PluginError(fault)
        return offering

    def _earlier(self, role: Role, name: str, version: str) -> Plugin:
        if len(version) < _SHORTEST_VERSION:
            raise PluginError(f"give at least {_SHORTEST_VERSION} characters of the version after the @")
        plugin = self._version(version, offered=True)
        if name not in _names(plugin, role):
            raise PluginError(f"version {version} of {plugin.source.name} has no {role} '{name}'")
        return plugin

    def _version(self, version: str, offered: bool = False) -> Plugin:
        current = next((plugin for plugin in self.plugins if plugin.source.version.startswith(version)), None)
        return current or self.stored(version, [plugin.source.name for plugin in self.plugins] if offered else None)
