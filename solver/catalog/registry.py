"""The problems and optimizers that a spec can name. A built-in one's code is imported when it is first asked for."""

import pkgutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from typing import Any, Protocol, TypeVar, cast

from hessbench.core.errors import PluginError
from hessbench.solver.specs.entries import Entry, OptimizerEntry, ProblemEntry

_PROBLEMS = {
    "logistic": "solver.problems.losses.logistic:LOGISTIC",
    "least-squares": "solver.problems.losses.least_squares:LEAST_SQUARES",
    "quadratic": "solver.problems.quadratic:QUADRATIC",
    "huber": "solver.problems.losses.huber:HUBER",
    "softmax": "solver.problems.losses.softmax:SOFTMAX",
    "poisson": "solver.problems.losses.poisson:POISSON",
    "mlp": "networks.built_in.entries:MLP",
    "convnet": "networks.built_in.entries:CONVNET",
    "autoencoder": "networks.built_in.entries:AUTOENCODER",
    "transformer": "networks.built_in.entries:TRANSFORMER",
    "pinn": "networks.built_in.entries:PINN",
    "pretrained": "networks.built_in.entries:PRETRAINED",
}

_OPTIMIZERS = {
    "auto-bay": "solver.methods.auto_bay.forms:AUTO_BAY",
    "sgd": "solver.methods.sgd:SGD",
    "sgd-bay": "solver.methods.sgd:SGD_BAY",
    "sgd-mice": "solver.methods.mice.method:MICE",
    "sgd-mice-bay": "solver.methods.mice.method:MICE_BAY",
    "svrg": "solver.methods.svrg.method:SVRG",
    "svrg-bay": "solver.methods.svrg.method:SVRG_BAY",
    "sarah": "solver.methods.sarah:SARAH",
    "sarah-bay": "solver.methods.sarah:SARAH_BAY",
    "adam": "solver.methods.adam:ADAM",
    "saga": "solver.methods.saga.plain:SAGA",
    "olbfgs": "solver.methods.olbfgs:OLBFGS",
    "lbfgs": "solver.methods.lbfgs:LBFGS",
    "newton-cg": "solver.methods.newton_cg:NEWTON_CG",
    "sketchy-saga": "solver.methods.saga.sketchy:SKETCHY_SAGA",
}

# Other packages' optimizers, which are named FAMILY.NAME.
_FAMILIES = {
    "torch": "networks.optimizers.libraries:TORCH",
    "pytorch-optimizer": "networks.optimizers.libraries:PYTORCH_OPTIMIZER",
}

# The first release's names. No plug-in can have had one of them, so none may take one. Never add to these.
_RESERVED_PROBLEMS = "logistic least-squares quadratic"
_RESERVED_OPTIMIZERS = "auto-bay sgd sgd-bay sgd-mice sgd-mice-bay svrg svrg-bay sarah sarah-bay adam saga olbfgs lbfgs"

ENTRY_POINT_GROUP = "hessbench.plugins"

E = TypeVar("E", bound=Entry)


class Family(Protocol):
    def entries(self) -> Mapping[str, Any]:
        """By their whole names. There are none if the package is missing."""

    def why_missing(self, name: str) -> str | None: ...


class Registry(Mapping[str, E]):
    """Entries by name. A plug-in hides a built-in one of its name, which may have come in a later release than it.

    The process's own plug-ins are always there. Others are seen only `within` a scope, so that two versions of a file
    can be in use at once.
    """

    def __init__(self, noun: str, built_in: Mapping[str, str], reserved: str, families: Mapping[str, str]) -> None:
        self.noun, self.built_in, self._reserved = noun, built_in, reserved.split()
        self._families = families
        self.installed: dict[str, E] = {}
        self._scope: ContextVar[dict[str, E] | None] = ContextVar(f"{noun}s", default=None)

    @property
    def plugins(self) -> dict[str, E]:
        load_entry_points()
        return self.installed | (self._scope.get() or {})

    def __getitem__(self, name: str) -> E:
        if entry := self.plugins.get(name):
            return entry
        return cast(E, _resolve(self.built_in[name])) if name in self.built_in else self._relatives(name)[name]

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self.plugins or name in self._relatives(str(name))

    def __iter__(self) -> Iterator[str]:
        others = (name for family in self._families for name in self._relatives(f"{family}."))
        return iter(dict.fromkeys([*self.built_in, *self.plugins, *others]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def own(self) -> dict[str, E]:
        """Without the families."""
        return {name: self[name] for name in (*self.built_in, *self.plugins)}

    def why_missing(self, name: str) -> str | None:
        """Why a name of a family is not offered, if that is known."""
        family = self._family(name)
        return None if family is None else family.why_missing(name)

    def _family(self, name: str) -> Family | None:
        prefix, dot, _ = name.partition(".")
        return _resolve(self._families[prefix]) if dot and prefix in self._families else None

    def _relatives(self, name: str) -> Mapping[str, E]:
        family = self._family(name)
        return {} if family is None else family.entries()

    @contextmanager
    def within(self, entries: dict[str, E]) -> Iterator[None]:
        before = self._scope.get()
        self._scope.set(entries)
        try:
            yield
        finally:
            self._scope.set(before)

    def add(self, name: str, entry: E) -> None:
        """One from a plug-in's source goes to the scope in which that is being loaded."""
        assert entry.plugin
        self.check_free(name, entry, self.plugins)
        if name in self.built_in or name in self._relatives(name):
            warnings.warn(
                f"The plug-in {entry.plugin.file} hides the built-in {self.noun} '{name}'. Rename it to use both.",
                stacklevel=4,  # the plug-in's decorator
            )
        scope = self._scope.get()
        (scope if entry.plugin.source and scope is not None else self.installed)[name] = entry

    def check_free(self, name: str, entry: E, taken: Mapping[str, E]) -> None:
        """An edited file may replace its own earlier version."""
        earlier = taken[name].plugin if name in taken else None
        if name in self._reserved or (earlier and entry.plugin and earlier.file != entry.plugin.file):
            raise PluginError(f"the name '{name}' is taken, by {earlier.file if earlier else 'hessbench itself'}")


def _resolve(place: str) -> Any:
    return pkgutil.resolve_name(f"hessbench.{place}")


PROBLEMS = Registry[ProblemEntry]("problem", _PROBLEMS, _RESERVED_PROBLEMS, {})
OPTIMIZERS = Registry[OptimizerEntry]("optimizer", _OPTIMIZERS, _RESERVED_OPTIMIZERS, _FAMILIES)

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
