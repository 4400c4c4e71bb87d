"""What problems' settings are made of."""

from pydantic import Field

from hessbench.solver.specs.base import Spec

MAX_DENSE_DIM = 2048
"""The largest dimension for which a dim x dim matrix is formed."""


class ProblemSpec(Spec):
    """The base of every problem's settings."""

    kind: str


class DataProblemSpec(ProblemSpec):
    """The base of the settings of a problem that reads a data set."""

    dataset: str = Field(min_length=1, max_length=1024)
    """A built-in or uploaded data set. Without a service it may also be a path."""
