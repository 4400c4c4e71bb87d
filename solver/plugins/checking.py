"""Checks that a plug-in keeps its contract."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hessbench.core.errors import PluginError
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.oracle.generic import NumpyOracle
from hessbench.solver.oracle.meter import new_meter
from hessbench.solver.plugins.loading import load_plugins
from hessbench.solver.problems.base import Problem
from hessbench.solver.running.driver import build_problem, run
from hessbench.solver.running.summary import Outcome
from hessbench.solver.specs.entries import Entry, OptimizerEntry, ProblemEntry
from hessbench.solver.specs.problems import DataProblemSpec

_FINITE_SUM = {"kind": "logistic", "dataset": "digits", "normalize": True, "l2": 1e-3}
_EXPECTATION = {"kind": "quadratic", "condition_number": 10, "noise_scale": 0.1}

E = TypeVar("E", bound=Entry)
Check = tuple[str, Callable[[], str | None]]  # It raises to fail, and returns a reason if it does not apply.


class Finding(NamedTuple):
    plugin: str
    check: str
    passed: bool
    detail: str


def check_plugins(files: Sequence[Path | str] = ()) -> list[Finding]:
    """Check the plug-ins in `files`, or else all that are installed, at their default settings."""
    names = {source.name for source in load_plugins(files)}
    checks = [
        *((name, _problem_checks(name, entry)) for name, entry in _from(names, registry.PROBLEMS)),
        *((name, _optimizer_checks(name, entry)) for name, entry in _from(names, registry.OPTIMIZERS)),
    ]
    findings = [_attempt(name, *check) for name, own in checks for check in own]
    if not findings:
        raise PluginError(f"no plug-in is registered by {', '.join(sorted(names)) or 'any installed package'}")
    return findings


def _from(files: set[str], entries: registry.Registry[E]) -> list[tuple[str, E]]:
    plugins = entries.plugins.items()
    return [(name, entry) for name, entry in plugins if not files or (entry.plugin and entry.plugin.file in files)]


def _attempt(plugin: str, title: str, check: Callable[[], str | None]) -> Finding:
    try:
        reason = check()
    except Exception as error:
        return Finding(plugin, title, False, f"{type(error).__name__}: {error}")
    return Finding(plugin, title, True, f"not checked: {reason}" if reason else "")


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise PluginError(fault)


def _job(problem: dict[str, Any], optimizer: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {"problem": problem, "optimizer": optimizer, "budget": {"grad_evals": 20_000}, **more}


def _problem_checks(name: str, entry: ProblemEntry) -> Iterator[Check]:
    settings = {"kind": name} | ({"dataset": "digits"} if issubclass(entry.settings, DataProblemSpec) else {})
    job = _job(settings, {"name": "adam"})

    def built(check: Callable[["_Probe"], str | None]) -> str | None:
        return check(_Probe(build_problem(parse_job(job))))

    yield "gradients are finite, one a sample, and repeatable", partial(built, _Probe.check_gradients)
    yield "gradients match finite differences of the losses", partial(built, _Probe.check_losses)
    yield "the mean gradient matches the objective's slope", partial(built, _Probe.check_objective)
    yield "a seed gives the same run twice", partial(_repeats, job)
    yield "auto-bay lowers the objective and stays above the optimum", partial(_descends, settings, "auto-bay")


class _Probe:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._oracle = problem, NumpyOracle(problem, new_meter().counts, 0)
        rng = np.random.default_rng(0)
        self._x = problem.start() + 0.01 * rng.standard_normal(problem.dim)
        self._s = 1e-6 * rng.standard_normal(problem.dim)
        self._keys = np.arange(min(problem.rows or 20_000, 20_000))
        self._slopes = self._oracle.gradients(self._x, self._keys) @ self._s

    def check_gradients(self) -> None:
        self._oracle.check_sampler()
        _require(np.isfinite(self._slopes).all(), "a gradient near the first iterate is not finite")
        again = self._oracle.gradients(self._x, self._keys) @ self._s
        _require(np.array_equal(self._slopes, again), "the same point and samples gave different gradients")

    def check_losses(self) -> str | None:
        after, before = (self._oracle.total_loss(self._x + sign * self._s, self._keys) for sign in (1, -1))
        return "there are no losses" if np.isnan(after) else self._compare((after - before) / len(self._keys), 0)

    def check_objective(self) -> str | None:
        after, before = (self._problem.objective(self._x + sign * self._s) for sign in (1, -1))
        if after is None or before is None:
            _require(not self._problem.rows, "a finite sum needs `losses` or `objective`, or its runs show nothing")
            raise PluginError("an expectation needs `objective`, or its runs show nothing")
        exact = len(self._keys) == self._problem.rows
        return self._compare(after - before, 0 if exact else 5 * self._slopes.std() / np.sqrt(len(self._keys)))

    def _compare(self, difference: float, noise: float) -> str | None:
        slope = self._slopes.mean()
        fault = f"over a short step the values change by {difference / 2:.6g}, but the gradients say {slope:.6g}"
        _require(abs(difference / 2 - slope) <= noise + 1e-4 * np.abs(self._slopes).mean(), fault)
        return None


def _optimizer_checks(name: str, entry: OptimizerEntry) -> Iterator[Check]:
    yield "it lowers the objective of a finite sum", partial(_descends, _FINITE_SUM, name)
    if not entry.finite_sum_only:
        yield "it lowers the objective of an expectation", partial(_descends, _EXPECTATION, name)
    yield "a seed gives the same run twice", partial(_repeats, _job(_FINITE_SUM, {"name": name}))
    if entry.dense_hessian:
        yield "its pairs reach the Hessian", partial(_gives_pairs, name)


def _descends(problem: dict[str, Any], optimizer: str) -> None:
    result = run(_job(problem, {"name": optimizer}))
    first = result.metrics["objective"][0]
    _require(result.outcome is not Outcome.DIVERGED, "the run diverged")
    _require(result.grad_evals, "no gradient was taken through the oracle")
    _require(result.objective is not None and result.objective < first, f"it went from {first} to {result.objective}")


def _repeats(job: dict[str, Any]) -> None:
    same = np.array_equal(run(job).x, run(job | {"record": {"every": 7}}).x, equal_nan=True)
    _require(same, "two runs differ: draw only from the given generator, and keep no state between runs")


def _gives_pairs(name: str) -> None:
    result = run(_job(_FINITE_SUM, {"name": name, "hessian": {"update_every_grad_evals": 8000}}))
    _require(any(update.pairs for update in result.hessian_updates), "no usable pair was given to `add_pair`")
