"""What is reported of an update of the estimate."""

from pydantic import BaseModel


class NewtonStep(BaseModel):
    """One point of the search for the posterior's mode. The last of each path step has no CG and no step."""

    path_step: int
    beta: float
    tolerance: float
    gradient_norm: float
    cg_iterations: int
    step_length: float


class HessianUpdate(BaseModel):
    """One update of the Hessian estimate. `seconds` is its cost, `solver_seconds` the run's clock after it."""

    iteration: int
    grad_evals: int
    solver_seconds: float
    pairs: int
    seconds: float
    min_eigenvalue: float
    max_eigenvalue: float
    converged: bool
    trace: list[NewtonStep]
    bfgs_min_eigenvalue: float | None = None
    bfgs_max_eigenvalue: float | None = None
    true_min_eigenvalue: float | None = None
    true_max_eigenvalue: float | None = None
    error: float | None = None
