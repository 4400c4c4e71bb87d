"""Settings of the Bayesian Hessian and of its use as a preconditioner."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hessbench.core.errors import SpecError
from hessbench.solver.specs.base import MAX_COUNT, Spec

MAX_PAIR_BYTES = 2 * 2**30


class PosteriorSettings(Spec):
    """The posterior and the search for its mode."""

    rho: float = Field(2e-8, gt=0, le=1e12)
    """The weight of the Frobenius prior."""
    beta: float = Field(1e-2, gt=0, le=1e12)
    """The weight of the log barriers at the end of the central path."""
    floor: float | None = Field(None, gt=0)
    """The lower bound on the eigenvalues. By default the problem's mu."""
    relaxation: float = Field(1.05, ge=1, le=1e6)
    """The barriers stand at floor / relaxation and L * relaxation."""
    prior_weight: Literal["identity", "inverse-sqrt"] = "identity"
    """The prior's weight matrix: I, or the last estimate to the power -1/2."""
    precision: Literal["trace", "diagonal", "full"] = "trace"
    """How much of each pair's covariance weighs it."""
    precision_regularization: float = Field(1e-3, ge=0, le=1e12)
    """The share of a covariance's largest entry that is added to its diagonal."""
    variance_floor: float = Field(1e-8, ge=1e-100, le=1e100)
    """Added to every variance, so that exact pairs have a finite precision."""
    max_pairs: int | None = Field(None, ge=1, le=1_000_000)
    """How many of the newest pairs are kept. By default 10 x dim."""
    tolerance: float = Field(1e-6, gt=0, le=1e12)
    """The gradient norm at which the last step of the path ends."""
    step_tolerance: float = Field(1e-5, gt=0)
    """The last step also goes on until the next Newton step would change the estimate by less than this share."""
    path_steps: int = Field(1, ge=1, le=30)
    """Steps of the central path. The paper takes 6; every number gives the same mode."""
    path_factor: float = Field(2.0, gt=1, le=100)
    """What beta and the tolerance are divided by at each step of the path."""
    armijo: float = Field(1e-4, gt=0, lt=0.5)
    """The share of the predicted decrease that a Newton step must achieve."""
    backtrack: float = Field(0.5, ge=0.01, le=0.95)
    """What a refused step length is multiplied by."""
    cg_tolerance: float = Field(0.05, gt=0, lt=1)
    """The relative residual at which conjugate gradients stop."""
    max_cg_iterations: int = Field(200, ge=1, le=100_000)
    """The limit for one Newton step."""
    max_newton_iterations: int = Field(200, ge=1, le=10_000)
    """The limit for one step of the path."""
    inverse: Literal["direct", "newton-raphson"] = "direct"
    """Invert by eigendecomposition, or by Newton-Raphson from the last inverse."""
    inverse_tolerance: float = Field(1e-8, gt=0, lt=1)
    """Newton-Raphson ends when |B H - I| is below this."""


class HessianSettings(PosteriorSettings):
    """The Bayesian preconditioner. Give at most one `update_every_*`; the default suits the problem's size."""

    update_every_iterations: int | None = Field(None, ge=1, le=MAX_COUNT)
    """Update after this many iterations."""
    update_every_epochs: float | None = Field(None, gt=0, le=1e9)
    """Update after this many epochs."""
    update_every_grad_evals: int | None = Field(None, ge=1, le=MAX_COUNT)
    """Update after this many per-sample gradients."""
    start: Literal["plain", "midpoint"] = "plain"
    """The first estimate: the plain method's fixed scaling, or (L + mu) / 2 * I."""
    diagnostics: bool = False
    """Also report BFGS on the same pairs and the error against the true Hessian, off the clock."""

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        given = [name for name, value in self if name.startswith("update_every") and value is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        return self


def pair_bytes(settings: PosteriorSettings, dim: int) -> int:
    covariance = {"trace": 1, "diagonal": dim, "full": dim * dim}[settings.precision]
    return 8 * (settings.max_pairs or 10 * dim) * (2 * dim + covariance)


def check_pair_memory(settings: PosteriorSettings, dim: int, field: str) -> None:
    if (needed := pair_bytes(settings, dim)) > MAX_PAIR_BYTES:
        raise SpecError.at(
            field,
            f"the pairs would take {needed / 2**30:.1f} GiB with {settings.precision} precision, and the limit is "
            f"{MAX_PAIR_BYTES // 2**30} GiB; keep fewer pairs or use trace precision",
        )


def check_floor(settings: HessianSettings, smoothness: float) -> None:
    if settings.floor is not None and settings.floor >= smoothness:
        raise SpecError.at("optimizer.hessian.floor", f"must be below the problem's L, which is {smoothness:.6g}")
