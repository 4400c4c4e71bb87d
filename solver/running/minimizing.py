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
from hessbench.solver.running.judge import Judge
from hessbench.solver.running.loop import Run
from hessbench.solver.running.results import Result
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
    tol: float | None = None,
) -> OptimizeResult:
    """Minimise the mean of f(x, sample), given per-sample gradients.

    Args:
        grad: `grad(x, samples)` gives an array of shape `(len(samples), dim)`.
        x0: The first iterate.
        sampler: For an expectation, `sampler(rng, n)` draws n samples from `rng`. For a finite sum, the array of
            all samples, one in each row. Samples may also be a tuple of arrays, such as `(X, y)`.
        method: Any optimizer's name.
        loss: `loss(x, samples)` gives f for each sample. It is optional, and makes line searches and the verdict safer.
        max_grad_evals: The most per-sample gradients. With no limit of any kind: 10^6, or 100 epochs if that is more.
        max_iterations: The most iterations.
        max_seconds: The most solver time.
        mu: A lower bound on the Hessian's eigenvalues, if one is known.
        L: An upper bound. Methods that need one estimate it otherwise.
        options: The method's settings, as in a job's `optimizer`.
        callback: Called after each iteration, as in SciPy: with x, or with an `OptimizeResult` if its one parameter
            is named `intermediate_result`. It may raise `StopIteration`.
        seed: Draws the samples.
        tol: Stop when no entry of the mean gradient is larger than this. For an expectation, that is judged on
            samples, with three standard errors to spare.

    Returns:
        `x`, `fun` (NaN unless `loss` is given for a finite sum), `nit`, `njev` (per-sample gradients), `hess` (the
        last estimate, or None), `solver_seconds`, `success`, `message` and `status`: 0 at a minimum or within `tol`,
        1 at the budget, 2 if the run diverged, got stuck, got nowhere or ended worse than it began, and 99 if the
        callback ended it. With `tol`, `success` means that it was met. Without, a run that spent its budget on
        getting somewhere is a success too.
    """
    problem = _Functions(grad, loss, x0, sampler)
    if not 0 <= (mu or 0) < np.inf or (L is not None and not (L > 0 and (mu or 0) <= L < np.inf)):
        raise ValueError(f"the bounds must satisfy 0 <= mu <= L < infinity, but mu is {mu} and L is {L}")
    if tol is not None and not 0 <= tol < np.inf:
        raise ValueError(f"tol must be a finite number, and not negative, but is {tol}")
    problem.mu, problem.L = mu, L
    budget = {"grad_evals": max_grad_evals, "iterations": max_iterations, "seconds": max_seconds}
    if all(limit is None for limit in budget.values()):
        budget["grad_evals"] = max(10**6, 100 * (problem.rows or 0))
    # A run reads everything from the spec but its problem, which only has to be valid.
    job = {"problem": {"kind": "quadratic"}, "optimizer": {**(options or {}), "name": method}, "budget": budget}
    spec = parse_job(job | {"seed": seed})
    run = Run(spec, problem)
    judge = Judge(run, tol, loss is not None, spec.budget.grad_evals)
    stops = _watcher(callback) if callback else None
    stopped_by_callback = False

    def watch(method: Method) -> bool:
        nonlocal stopped_by_callback
        stopped_by_callback = bool(stops and stops(method))
        return stopped_by_callback or judge.meets_tolerance()

    run.watch = watch if stops or tol is not None else None
    result = gather(run.events())
    with np.errstate(all="ignore"):
        if stopped_by_callback and result.outcome is not Outcome.DIVERGED:
            success, status, message = False, 99, "`callback` raised `StopIteration`."
        else:
            success, status, message = _verdict(result, judge, tol, loss is not None and bool(problem.rows))
    return OptimizeResult(
        x=result.x,
        fun=np.nan if result.objective is None else result.objective,
        nit=result.iterations,
        njev=result.grad_evals + judge.spent,
        hess=result.hessian,
        solver_seconds=result.solver_seconds,
        success=success,
        status=status,
        message=message,
    )


def _verdict(result: Result, judge: Judge, tol: float | None, has_objective: bool) -> tuple[bool, int, str]:
    first, last = result.metrics["objective"][[0, -1]]
    if result.outcome is Outcome.DIVERGED:
        return False, 2, judge.not_finite or "The iterates, their gradients or the objective blew up."
    if has_objective and not np.isfinite(first):
        return False, 2, judge.name_a_bad_loss() or "The objective is not finite at x0."
    if result.outcome is Outcome.PRUNED or judge.meets_tolerance(final=True):
        return True, 0, f"The gradient's largest entry is at most {judge.gradient_size:.3g}, which meets tol."
    if not result.iterations and not result.stopped_early:
        return False, 1, "The budget is too small for a single iteration."
    shortfall = judge.shortfall(first, last)
    at_a_minimum = (
        not (shortfall and shortfall.is_worse) and (result.stopped_early or shortfall) and judge.is_at_a_minimum()
    )
    if shortfall and not at_a_minimum:
        return False, 2, shortfall.message
    if result.stopped_early and not at_a_minimum:
        return False, 2, "No further step was found, but the gradient is not small. Check it, and the scale of x."
    status, message = (0, "No further step was found.") if result.stopped_early else (1, "The budget is spent.")
    if tol is None:
        return True, status, message
    size = f"is {judge.gradient_size:.3g}, which is above" if judge.gradient_size < np.inf else "was not shown to meet"
    return False, status or 2, f"{message} The gradient's largest entry {size} tol."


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
