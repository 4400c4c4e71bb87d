"""Typed specs. This package is light: it imports pydantic and nothing numerical."""

from hessbench.solver.specs.base import Spec, canonical_name, faults_of
from hessbench.solver.specs.job import Budget, JobSpec, Record, parse_job
from hessbench.solver.specs.optimizers import OptimizerSpec
from hessbench.solver.specs.problems import ProblemSpec

__all__ = [
    "Budget",
    "JobSpec",
    "OptimizerSpec",
    "ProblemSpec",
    "Record",
    "Spec",
    "canonical_name",
    "faults_of",
    "parse_job",
]
