"""The problems and optimizers that a spec can name. Their code is imported only when one runs."""

import hashlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from hessbench.solver import plugin_loading
from hessbench.solver.plugin_loading import PluginSource
from hessbench.solver.specs import JobSpec, Spec
from hessbench.solver.specs import optimizers as o
from hessbench.solver.specs import problems as p


@dataclass(frozen=True)
class Entry:
    settings: type[Spec]
    builder: str | Callable[..., Any]  # a callable, or "module:name" below hessbench.solver
    finite_sum_only: bool = False
    dense_hessian: bool = False
    plugin_file: str | None = None
    plugin_digest: str | None = None

    def build(self, *arguments: Any) -> Any:
        if isinstance(self.builder, str):
            return pkgutil.resolve_name(f"hessbench.solver.{self.builder}")(*arguments)
        return self.builder(*arguments)


PROBLEMS = {
    "logistic": Entry(p.LogisticSpec, "problems.linear:LinearProblem"),
    "least-squares": Entry(p.LeastSquaresSpec, "problems.linear:LinearProblem"),
    "quadratic": Entry(p.QuadraticSpec, "problems.quadratic:Quadratic"),
}

OPTIMIZERS = {
    "auto-bay": Entry(o.AutoBaySpec, "methods.auto_bay:AutoBay", dense_hessian=True),
    "sgd": Entry(o.SgdSpec, "methods.sgd:Sgd"),
    "sgd-bay": Entry(o.SgdBaySpec, "methods.sgd:Sgd", dense_hessian=True),
    "sgd-mice": Entry(o.MiceSpec, "methods.mice:Mice"),
    "sgd-mice-bay": Entry(o.MiceBaySpec, "methods.mice:Mice", dense_hessian=True),
    "svrg": Entry(o.SvrgSpec, "methods.svrg:Svrg", finite_sum_only=True),
    "svrg-bay": Entry(o.SvrgBaySpec, "methods.svrg:Svrg", finite_sum_only=True, dense_hessian=True),
    "sarah": Entry(o.SarahSpec, "methods.sarah:Sarah", finite_sum_only=True),
    "sarah-bay": Entry(o.SarahBaySpec, "methods.sarah:Sarah", finite_sum_only=True, dense_hessian=True),
    "adam": Entry(o.AdamSpec, "methods.adam:Adam"),
    "saga": Entry(o.SagaSpec, "methods.saga:Saga", finite_sum_only=True),
    "olbfgs": Entry(o.OnlineLbfgsSpec, "methods.olbfgs:OnlineLbfgs"),
    "lbfgs": Entry(o.LbfgsSpec, "methods.lbfgs:Lbfgs", finite_sum_only=True),
}


def problems() -> Mapping[str, Entry]:
    plugin_loading.load_entry_points()
    return PROBLEMS


def optimizers() -> Mapping[str, Entry]:
    plugin_loading.load_entry_points()
    return OPTIMIZERS


def load_plugins(files: Sequence[Path | str] = ()) -> list[PluginSource]:
    """Load installed plug-ins and those in `files`. Returns the files' sources, for `install_plugins` elsewhere."""
    sources = [plugin_loading.read(Path(file)) for file in files]
    if len({source.name for source in sources}) < len(set(sources)):
        raise plugin_loading.PluginError("two plug-in files have the same name; rename one")
    install_plugins(sources)
    return sources


def install_plugins(sources: Sequence[PluginSource]) -> None:
    plugin_loading.load_entry_points()
    for source in sources:
        plugin_loading.install(source)


class CatalogEntry(BaseModel):
    """A problem or an optimizer, with the JSON schema and defaults of its settings."""

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    name: str
    summary: str
    json_schema: dict[str, Any] = Field(alias="schema")
    defaults: dict[str, Any]
    plugin: bool
    finite_sum_only: bool


def problem_catalog() -> list[CatalogEntry]:
    return [_describe(name, entry) for name, entry in problems().items()]


def optimizer_catalog() -> list[CatalogEntry]:
    return [_describe(name, entry) for name, entry in optimizers().items()]


def _describe(name: str, entry: Entry) -> CatalogEntry:
    return CatalogEntry(
        name=name,
        summary=(entry.settings.__doc__ or "").strip().partition("\n")[0],
        json_schema=entry.settings.model_json_schema(),
        defaults=entry.settings.model_construct().model_dump(mode="json"),
        plugin=entry.plugin_digest is not None,
        finite_sum_only=entry.finite_sum_only,
    )


@cache
def solver_version() -> str:
    """The release and a hash of the solver's source, so that results of edited code are never reused."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{metadata.version('hessbench')}+{digest.hexdigest()[:12]}"


def code_version(spec: JobSpec) -> str:
    """`solver_version`, and a hash of each plug-in that the spec uses."""
    used = (problems()[spec.problem.kind], optimizers()[spec.optimizer.name])
    return ".".join([solver_version(), *(entry.plugin_digest for entry in used if entry.plugin_digest)])
