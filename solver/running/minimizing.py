"""Every optimizer, for a gradient that is written in NumPy."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import OptimizeResult

from hessbench.core.arrays import Floats
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.methods.shared.base import Method
from hessbench.solver.oracle import meter as m
from hessbench.solver.problems.base import Problem
from hessbench.solver.running.driver import gather
from hessbench.solver.running.loop import Run
from hessbench.solver.running.summary import Outcome

PerSample = Callable[[Floats, Any], ArrayLike]


class _Functions(Problem):
    def __init__(self, grad: PerSample, loss: PerSample | None, x0: ArrayLike, sampler: Any) -> None:
        self._grad, self._loss, self._x0 = grad, loss, np.atleast_1d(np.asarray(x0, dtype=np.float64))
        if self._x0.ndim != 1 or not self._x0.size:
            raise ValueError(f"x0 must be a vector, but has shape {self._x0.shape}")
        self.dim, self._sampler = len(self._x0), sampler
        if not callable(sampler):
            parts = sampler if isinstance(sampler, tuple) else (sampler,)
            self._parts = [part.tocsr() if sparse.issparse(part) else np.asarray(part) for part in parts]
            lengths = {part.shape[:1] for part in self._parts}
            if len(lengths) != 1 or lengths & {(), (0,)}:
                shapes = " and ".join(str(part.shape) for part in self._parts)
                raise ValueError(f"sampler must be a function, or non-empty arrays of equal length, not {shapes}")
            self.rows = self._parts[0].shape[0]

    def start(self) -> Floats:
        return self._x0

    def sample(self, rng: np.random.Generator, n: int) -> Any:
        return self._sampler(rng, n)

    def gradients(self, x: Floats, samples: Any) -> Any:
        gradients: Any = self._grad(x, self._chosen(samples))
        return gradients.toarray() if sparse.issparse(gradients) else gradients

    def losses(self, x: Floats, samples: Any) -> Any:
        return self._loss(x, self._chosen(samples)) if self._loss else None

    def _chosen(self, samples: Any) -> Any:
        if not self.rows:
            return samples
        parts = tuple(part[samples] for part in self._parts)
        return parts if isinstance(self._sampler, tuple) else parts[0]


def minimize(
    grad: PerSample,
    x0: ArrayLike,
    sampler: Any,
    *,
    method: str = "auto-bay",
    loss: PerSample | None = None,
    max_grad_evals: int | None = None,
    max_iterations: int | None = None,
    max_seconds: float | None = None,
    mu: float | None = None,
    L: float | None = None,
    options: Mapping[str, Any] | None = None,
    callback: Callable[..., object] | None = None,
    seed: int = 0,
) -> OptimizeResult:
    """Minimise the mean of f(x, sample), given per-sample gradients.

    Args:
        grad: `grad(x, samples)` gives an array of shape `(len(samples), dim)`.
        x0: The first iterate.
        sampler: For an expectation, `sampler(rng, n)` draws n samples from `rng`. For a finite sum, the array of
            all samples, one in each row. Samples may also be a tuple of arrays, such as `(X, y)`.
        method: Any optimizer's name.
        loss: `loss(x, samples)` gives f for each sample. It is optional, and makes line searches safer.
        max_grad_evals: The most per-sample gradients. With no limit of any kind: 10^6, or 100 epochs if that is more.
        max_iterations: The most iterations.
        max_seconds: The most solver time.
        mu: A lower bound on the Hessian's eigenvalues, if one is known.
        L: An upper bound. Methods that need one estimate it otherwise.
        options: The method's settings, as in a job's `optimizer`.
        callback: Called after each iteration, as in SciPy: with x, or with an `OptimizeResult` if its one parameter
            is named `intermediate_result`. It may raise `StopIteration`.
        seed: Draws the samples.

    Returns:
        `x`, `fun` (NaN unless `loss` is given for a finite sum), `nit`, `njev` (per-sample gradients), `hess` (the
        last estimate, or None), `solver_seconds`, `success`, `message` and `status`: 0 if no further step was found,
        1 at the budget, 2 if the run diverged, 99 if the callback ended it.
    """
    problem = _Functions(grad, loss, x0, sampler)
    if not 0 <= (mu or 0) < np.inf or (L is not None and not (L > 0 and (mu or 0) <= L < np.inf)):
        raise ValueError(f"the bounds must satisfy 0 <= mu <= L < infinity, but mu is {mu} and L is {L}")
    problem.mu, problem.L = mu, L
    budget = {"grad_evals": max_grad_evals, "iterations": max_iterations, "seconds": max_seconds}
    if all(limit is None for limit in budget.values()):
        budget["grad_evals"] = max(10**6, 100 * (problem.rows or 0))
    # A run reads everything from the spec but its problem, which only has to be valid.
    job = {"problem": {"kind": "quadratic"}, "optimizer": {**(options or {}), "name": method}, "budget": budget}
    run = Run(parse_job(job | {"seed": seed}), problem, _watcher(callback) if callback else None)
    result = gather(run.events())

    if result.outcome is Outcome.DIVERGED:
        status, message = 2, "The iterates, their gradients or the objective blew up."
    elif result.outcome is Outcome.PRUNED:
        status, message = 99, "`callback` raised `StopIteration`."
    elif not result.iterations and not result.stopped_early:
        status, message = 1, "The budget is too small for a single iteration."
    else:
        status, message = (0, "No further step was found.") if result.stopped_early else (1, "The budget is spent.")
    return OptimizeResult(
        x=result.x,
        fun=np.nan if result.objective is None else result.objective,
        nit=result.iterations,
        njev=result.grad_evals,
        hess=result.hessian,
        solver_seconds=result.solver_seconds,
        success=status == 0 or (status == 1 and result.iterations > 0),
        status=status,
        message=message,
    )


def _watcher(callback: Callable[..., object]) -> Callable[[Method], bool]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions
        wants_result = False

    def watch(method: Method) -> bool:
        x, counts = method.x.copy(), method.meter.counts
        try:
            if wants_result:
                so_far = OptimizeResult(x=x, nit=int(counts[m.ITERATION]), njev=int(counts[m.GRAD_EVALS]))
                callback(intermediate_result=so_far)
            else:
                callback(x)
        except StopIteration:
            return True
        return False

    return watch
