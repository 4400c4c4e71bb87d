"""Stochastic optimizers with Bayesian Hessian preconditioning, without a service.

The names below are the public ones. They load on first use, so that importing a spec does not import Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hessbench.core.errors import DataError, SpecError
    from hessbench.data.dataset import Dataset
    from hessbench.data.intake import read_dataset
    from hessbench.data.options import ReadOptions
    from hessbench.solver.catalog.job import JobSpec
    from hessbench.solver.hessian.paper.standalone import BayesianHessian
    from hessbench.solver.hessian.reports import HessianUpdate
    from hessbench.solver.running.driver import run
    from hessbench.solver.running.minimizing import minimize
    from hessbench.solver.running.results import Result
    from hessbench.solver.running.summary import Outcome

_MODULES = {
    "BayesianHessian": "solver.hessian.paper.standalone",
    "DataError": "core.errors",
    "Dataset": "data.dataset",
    "HessianUpdate": "solver.hessian.reports",
    "JobSpec": "solver.catalog.job",
    "Outcome": "solver.running.summary",
    "ReadOptions": "data.options",
    "Result": "solver.running.results",
    "SpecError": "core.errors",
    "minimize": "solver.running.minimizing",
    "read_dataset": "data.intake",
    "run": "solver.running.driver",
}

__all__ = [
    "BayesianHessian",
    "DataError",
    "Dataset",
    "HessianUpdate",
    "JobSpec",
    "Outcome",
    "ReadOptions",
    "Result",
    "SpecError",
    "minimize",
    "read_dataset",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"hessbench.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
