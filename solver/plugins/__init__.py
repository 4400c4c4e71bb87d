"""Add a problem, a gradient estimator or a whole optimizer, written in NumPy."""

from hessbench.core.errors import PluginError
from hessbench.solver.plugins.methods import Estimator, Optimizer, Oracle
from hessbench.solver.plugins.registering import register_estimator, register_optimizer, register_problem
from hessbench.solver.problems.base import Problem
from hessbench.solver.specs.optimizers import EstimatorSpec, OptimizerSpec, searched
from hessbench.solver.specs.problems import DataProblemSpec, ProblemSpec

__all__ = [
    "DataProblemSpec",
    "Estimator",
    "EstimatorSpec",
    "Optimizer",
    "OptimizerSpec",
    "Oracle",
    "PluginError",
    "Problem",
    "ProblemSpec",
    "register_estimator",
    "register_optimizer",
    "register_problem",
    "searched",
]
