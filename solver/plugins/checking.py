"""Checks that a plug-in keeps its contract."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hessbench.core.errors import PluginError
from hessbench.solver.catalog import registry
from hessbench.solver.catalog.job import parse_job
from hessbench.solver.plugins.derivatives import Derivatives, check_gradients
from hessbench.solver.plugins.loading import Plugin, is_plugin_file, load_plugins, merged, using
from hessbench.solver.running.driver import build_problem, run
from hessbench.solver.running.summary import Outcome
from hessbench.solver.specs.base import Spec
from hessbench.solver.specs.entries import OptimizerEntry, ProblemEntry
from hessbench.solver.specs.problems import DataProblemSpec

_FINITE_SUM = {"kind": "logistic", "dataset": "digits", "normalize": True, "l2": 1e-3}
_EXPECTATION = {"kind": "quadratic", "condition_number": 10, "noise_scale": 0.1}

_TINY = 1e-4
_NETWORK_STEPS = 20

Check = tuple[str, Callable[[], str | None]]  # It raises to fail, and returns a reason if it does not apply.


class Finding(NamedTuple):
    plugin: str
    check: str
    passed: bool
    detail: str
    needs_tuning: bool = False  # whether other settings might pass


class _NoDescent(PluginError):
    """It ran as it should, and got no lower."""


def check_plugins(files: Sequence[Path | str] = ()) -> list[Finding]:
    """Check the plug-ins in `files`, or else all that are installed."""
    return check_loaded(load_plugins(files))


def check_loaded(plugins: Sequence[Plugin]) -> list[Finding]:
    """They need not be the process's own, and do not become so."""
    problems, optimizers = merged(plugins) if plugins else (registry.PROBLEMS.plugins, registry.OPTIMIZERS.plugins)
    checks = [
        *((name, _problem_checks(name, entry)) for name, entry in problems.items()),
        *((name, _optimizer_checks(name, entry)) for name, entry in optimizers.items()),
    ]
    with using(plugins, plugins):
        findings = [_attempt(name, *check) for name, own in checks for check in own]
    if not findings:
        names = ", ".join(plugin.source.name for plugin in plugins)
        raise PluginError(f"no plug-in is registered by {names or 'any installed package'}")
    return findings


def _attempt(plugin: str, title: str, check: Callable[[], str | None]) -> Finding:
    try:
        reason = check()
    except PluginError as error:
        return Finding(plugin, title, False, str(error), isinstance(error, _NoDescent))
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_plugin_file(frame.filename)]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno}: {frames[-1].line})" if frames else ""
        return Finding(plugin, title, False, f"{type(error).__name__}: {error}{place}")
    return Finding(plugin, title, True, f"not checked: {reason}" if reason else "")


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise PluginError(fault)


def _job(problem: dict[str, Any], optimizer: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {"problem": problem, "optimizer": optimizer, "budget": {"grad_evals": 20_000}, **more}


def _problem_checks(name: str, entry: ProblemEntry) -> Iterator[Check]:
    settings = {"kind": name} | ({"dataset": "digits"} if issubclass(entry.settings, DataProblemSpec) else {})
    job = _job(settings, {"name": "adam"})
    if "torch" in entry.libraries:  # Its gradients are autograd's.
        job = _job(settings, {"name": "torch.adamw"}, budget={"iterations": _NETWORK_STEPS})
        yield "a seed gives the same run twice", partial(_repeats, job)
        yield "torch.adamw lowers the objective", partial(_lowers, job)
        return

    def everywhere(check: Callable[[Derivatives], str | None]) -> str | None:
        reason = check(_derivatives(settings))
        for change in _changes(entry.settings):
            try:
                derivatives = _derivatives(settings | change)
            except Exception:
                continue  # The problem need not take every value that its settings' types allow.
            try:
                check(derivatives)
            except PluginError as error:
                raise PluginError(f"with {change}, {error}") from None
        return reason

    yield "gradients are finite, one a sample, and repeatable", lambda: check_gradients(build_problem(parse_job(job)))
    yield "gradients match finite differences of the losses", partial(everywhere, Derivatives.check_losses)
    yield "the mean gradient matches the objective's slope", partial(everywhere, Derivatives.check_objective)
    yield "a seed gives the same run twice", partial(_repeats, job)
    yield "auto-bay lowers the objective and stays above the optimum", partial(_descends, settings, "auto-bay")


def _derivatives(settings: dict[str, Any]) -> Derivatives:
    return Derivatives(build_problem(parse_job(_job(settings, {"name": "adam"}))))


def _changes(settings: type[Spec]) -> Iterator[dict[str, Any]]:
    """A default of 0 hides a term that the gradient forgot, one of 1 hides a factor, and a switch hides a branch."""
    for name, field in settings.model_fields.items():
        key, default = field.alias or name, field.default
        if field.annotation is bool:
            yield {key: not default}
        elif field.annotation is float and isinstance(default, int | float) and (abs(default) < _TINY or default == 1):
            yield {key: 0.3}


def _optimizer_checks(name: str, entry: OptimizerEntry) -> Iterator[Check]:
    yield "it lowers the objective of a finite sum", partial(_descends, _FINITE_SUM, name)
    if not entry.finite_sum_only:
        yield "it lowers the objective of an expectation", partial(_descends, _EXPECTATION, name)
    yield "a seed gives the same run twice", partial(_repeats, _job(_FINITE_SUM, {"name": name}))
    if entry.dense_hessian:
        yield "its pairs reach the Hessian", partial(_gives_pairs, name)


def _descends(problem: dict[str, Any], optimizer: str) -> None:
    _lowers(_job(problem, {"name": optimizer}))


def _lowers(job: dict[str, Any]) -> None:
    result = run(job)
    first = result.metrics["objective"][0]
    _require(result.grad_evals, "no gradient was taken through the oracle")
    if result.outcome is Outcome.DIVERGED:
        raise _NoDescent("the run diverged")
    if result.objective is None or not result.objective < first:
        raise _NoDescent(f"it went from {first} to {result.objective}")


def _repeats(job: dict[str, Any]) -> None:
    same = np.array_equal(run(job).x, run(job | {"record": {"every": 7}}).x, equal_nan=True)
    _require(same, "two runs differ: draw only from the given generator, and keep no state between runs")


def _gives_pairs(name: str) -> None:
    result = run(_job(_FINITE_SUM, {"name": name, "hessian": {"update_every_grad_evals": 8000}}))
    _require(any(update.pairs for update in result.hessian_updates), "no usable pair was given to `add_pair`")
