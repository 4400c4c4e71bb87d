"""Stochastic optimizers with Bayesian Hessian preconditioning, without a service.

The names below are the public ones. They load on first use, so that importing a spec does not import Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hessbench.solver.data.dataset import Dataset
    from hessbench.solver.data.intake import read_dataset
    from hessbench.solver.data.options import ReadOptions
    from hessbench.solver.driver import run
    from hessbench.solver.errors import DataError, SpecError
    from hessbench.solver.hessian.estimate import BayesianHessian
    from hessbench.solver.minimizing import minimize
    from hessbench.solver.results import HessianUpdate, Outcome, Result
    from hessbench.solver.specs import JobSpec

_MODULES = {
    "BayesianHessian": "hessian.estimate",
    "DataError": "errors",
    "Dataset": "data.dataset",
    "HessianUpdate": "results",
    "JobSpec": "specs",
    "Outcome": "results",
    "ReadOptions": "data.options",
    "Result": "results",
    "SpecError": "errors",
    "minimize": "minimizing",
    "read_dataset": "data.intake",
    "run": "driver",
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
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
