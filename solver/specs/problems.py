"""Settings of the built-in problems."""

from typing import Literal

from pydantic import Field

from hessbench.solver.specs.base import MAX_COUNT, Spec

MAX_DENSE_DIM = 2048
"""The largest dimension for which a dim x dim matrix is formed."""


class ProblemSpec(Spec):
    """The base of every problem's settings."""

    kind: str


class DataProblemSpec(ProblemSpec):
    """The base of the settings of a problem that reads a data set."""

    dataset: str = Field(min_length=1, max_length=1024)
    """A built-in or uploaded data set. Without a service it may also be a path."""


class LinearSpec(DataProblemSpec):
    l2: float = Field(1e-5, ge=0, le=1e12)
    """The weight of the penalty l2 / 2 * |x|^2."""
    intercept: bool = False
    """Append a constant feature, which is penalised like the others."""
    normalize: bool = False
    """Scale each row to unit length, before any intercept is appended."""


class LogisticSpec(LinearSpec):
    """Binary logistic regression with an l2 penalty."""

    kind: Literal["logistic"] = "logistic"
    positive_label: str | float | None = None
    """The class to set against the rest, for data with more than two."""


class LeastSquaresSpec(LinearSpec):
    """Half the mean squared error of a linear model, with an l2 penalty."""

    kind: Literal["least-squares"] = "least-squares"


class QuadraticSpec(ProblemSpec):
    """A random quadratic with noisy gradients: an expectation, not a finite sum."""

    kind: Literal["quadratic"] = "quadratic"
    dim: int = Field(10, ge=2, le=MAX_DENSE_DIM)
    """The number of variables."""
    condition_number: float = Field(1e3, ge=1, le=1e12)
    """The eigenvalues are 1, this number, and uniform draws between them."""
    noise: Literal["additive", "multiplicative"] = "additive"
    """Add normal noise to the gradient, or multiply each eigenvalue by a Uniform(0, 2) draw."""
    noise_scale: float = Field(1.0, ge=0, le=1e12)
    """Scales either noise about its mean; 0 gives exact gradients."""
    start: float = Field(0.01, ge=-1e12, le=1e12)
    """Every coordinate of the first iterate."""
    seed: int = Field(0, ge=0, le=MAX_COUNT)
    """Draws the matrix. The noise follows the job's seed."""
