"""The problems and optimizers that a spec can name. A built-in one's code is imported when it is first asked for."""

import pkgutil
import warnings
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import TypeVar

from hessbench.core.errors import PluginError
from hessbench.solver.specs.entries import Entry, OptimizerEntry, ProblemEntry

_PROBLEMS = {
    "logistic": "problems.losses.logistic:LOGISTIC",
    "least-squares": "problems.losses.least_squares:LEAST_SQUARES",
    "quadratic": "problems.quadratic:QUADRATIC",
    "huber": "problems.losses.huber:HUBER",
}

_OPTIMIZERS = {
    "auto-bay": "methods.auto_bay.method:AUTO_BAY",
    "sgd": "methods.sgd:SGD",
    "sgd-bay": "methods.sgd:SGD_BAY",
    "sgd-mice": "methods.mice.method:MICE",
    "sgd-mice-bay": "methods.mice.method:MICE_BAY",
    "svrg": "methods.svrg.method:SVRG",
    "svrg-bay": "methods.svrg.method:SVRG_BAY",
    "sarah": "methods.sarah:SARAH",
    "sarah-bay": "methods.sarah:SARAH_BAY",
    "adam": "methods.adam:ADAM",
    "saga": "methods.saga:SAGA",
    "olbfgs": "methods.olbfgs:OLBFGS",
    "lbfgs": "methods.lbfgs:LBFGS",
}

# The first release's names. No plug-in can have had one of them, so none may take one. Never add to these.
_RESERVED_PROBLEMS = "logistic least-squares quadratic"
_RESERVED_OPTIMIZERS = "auto-bay sgd sgd-bay sgd-mice sgd-mice-bay svrg svrg-bay sarah sarah-bay adam saga olbfgs lbfgs"

ENTRY_POINT_GROUP = "hessbench.plugins"

E = TypeVar("E", bound=Entry)


class Registry(Mapping[str, E]):
    """Entries by name. A plug-in hides a built-in one of its name, which may have come in a later release than it."""

    def __init__(self, noun: str, built_in: Mapping[str, str], reserved: str) -> None:
        self.noun, self.built_in, self._reserved = noun, built_in, reserved.split()
        self.plugins: dict[str, E] = {}

    def __getitem__(self, name: str) -> E:
        load_entry_points()
        entry: E = self.plugins.get(name) or pkgutil.resolve_name(f"hessbench.solver.{self.built_in[name]}")
        return entry

    def __iter__(self) -> Iterator[str]:
        load_entry_points()
        return iter({**self.built_in, **self.plugins})

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def is_built_in(self, name: str) -> bool:
        load_entry_points()
        return name in self.built_in and name not in self.plugins

    def may_be_hidden(self, name: str) -> bool:
        return name in self.built_in and name not in self._reserved

    def add(self, name: str, entry: E) -> None:
        assert entry.plugin
        earlier = self.plugins[name].plugin if name in self.plugins else None
        # An edited file may replace its own earlier version.
        if name in self._reserved or (earlier and earlier.file != entry.plugin.file):
            raise PluginError(f"the name '{name}' is taken, by {earlier.file if earlier else 'hessbench itself'}")
        if name in self.built_in:
            warnings.warn(
                f"The plug-in {entry.plugin.file} hides the built-in {self.noun} '{name}'. Rename it to use both.",
                stacklevel=4,  # the plug-in's decorator
            )
        self.plugins[name] = entry


PROBLEMS = Registry[ProblemEntry]("problem", _PROBLEMS, _RESERVED_PROBLEMS)
OPTIMIZERS = Registry[OptimizerEntry]("optimizer", _OPTIMIZERS, _RESERVED_OPTIMIZERS)

_entry_points_loaded = False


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
