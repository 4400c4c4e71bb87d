"""Signs that an optimizer does not run as its author meant it to, or that a setting does nothing."""

import inspect
from collections import UserDict
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

import torch

from hessbench.core.errors import PluginError, SpecError
from hessbench.networks.optimizers.ensemble import Ensemble
from hessbench.networks.optimizers.gradients import Closure
from hessbench.networks.optimizers.recipe import Recipe
from hessbench.networks.optimizers.settings import TorchSpec


def idle_settings(loop: TorchSpec, parameters: list[torch.Tensor]) -> Iterator[str]:
    """These are not refused, since a sweep may try them with several schedules and networks."""
    if loop.min_lr_ratio and loop.schedule == "fixed":
        yield "min_lr_ratio had no effect, because the schedule is fixed."
    if loop.decay_share != TorchSpec.model_fields["decay_share"].default and loop.schedule != "wsd":
        yield "decay_share had no effect, because the schedule is not wsd."
    if loop.autocast and all(each.dtype == torch.float64 for each in parameters):
        yield "autocast had no effect, because the network is in double precision."


def explain(error: Exception, name: str, parameters: list[torch.Tensor]) -> None:
    """Raise an error that names the cause of a failed step, if that is known."""
    gradients = [each.grad for each in parameters if each.grad is not None]
    if any(each.is_sparse for each in gradients) and "sparse" in repr(error).lower():
        why = f"{name} takes no sparse gradients; make the model's embeddings with sparse=False"
        raise SpecError.at("optimizer.name", why) from error
    if parameters[0].dtype == torch.float64 and "expected dtype float" in str(error):
        raise SpecError.at("optimizer.name", f"{name} does not work in this problem's double precision") from error
    if gradients and not any(each.requires_grad for each in gradients) and "does not require grad" in str(error):
        raise PluginError(
            f"{name} differentiates what has no graph. The closure makes the backward pass itself, and only "
            "Usage(create_graph=True) lets the gradient be differentiated"
        ) from error


class Observer:
    """Watches the first step of an optimizer that is not in the table, and more until it reads a scheduled rate."""

    def __init__(self, ensemble: Ensemble, recipe: Recipe, is_scheduled: bool) -> None:
        is_known = bool(recipe.place)
        self._ensemble, self._title = ensemble, type(ensemble.main).__name__
        self.is_watching, self._is_first = not is_known, True
        self._owes_rate = is_scheduled and not is_known
        self._notes: list[str] = []
        called = ["__init__", "step", "zero_grad", *recipe.usage.calls, *["train", "eval"] * ensemble.switches]
        if not is_known and (hooks := _uncalled(type(ensemble.main), called)):
            self._notes.append(
                f"The loop never calls {self._title}'s {', '.join(hooks)}. If the method needs that, call it in step "
                "or register it with Usage(calls=...)."
            )

    def notes(self) -> list[str]:
        unread = f"{self._title} never read its groups' lr, so schedule and warmup had no effect on it."
        return self._notes + [unread] * (self._owes_rate and not self._is_first)

    def watch(self, step: Callable[[Closure], None], closure: Closure) -> None:
        main, parameters = self._ensemble.main, self._ensemble.own_parameters()
        watched = {id(group): _WatchedGroup(group) for group in main.param_groups}
        optimizers = [main, *(each for each in vars(main).values() if isinstance(each, torch.optim.Optimizer))]
        for each in optimizers:
            each.param_groups[:] = [watched.get(id(group), group) for group in each.param_groups]
        gradients: list[tuple[torch.Tensor, torch.Tensor]] = []

        def remember() -> None:
            gradients[:] = [(each, each.grad.detach().clone()) for each in parameters if each.grad is not None]

        closure.on_gradient = remember if self._is_first and not closure.keeps_grad else None
        try:
            step(closure)
        finally:
            closure.on_gradient = None
            for each in optimizers:
                each.param_groups[:] = [g.data if isinstance(g, _WatchedGroup) else g for g in each.param_groups]
        asked = {key for group in watched.values() for key in group.asked}
        if self._is_first:
            self._judge_first_step(asked, gradients)
        self._owes_rate &= "lr" not in asked
        self.is_watching, self._is_first = self._owes_rate, False

    def _judge_first_step(self, asked: set[str], gradients: list[tuple[torch.Tensor, torch.Tensor]]) -> None:
        present = {"param_names"}.union(*self._ensemble.main.param_groups)
        if absent := sorted(map(str, asked - present)):
            self._notes.append(
                f"{self._title} looked for {', '.join(absent)} in its parameter groups, and none has that. If the "
                "method needs it, give it by Usage(matrix_settings=...) or by the network's groups."
            )
        if _has_decayed(gradients):
            self._notes.append(
                f"{self._title} shrinks .grad in its step, and the loop then clears it. If it keeps its momentum "
                "there, register it with Usage(keeps_grad=True)."
            )


class _WatchedGroup(UserDict[str, Any]):
    """It stands for a group, and notes which keys are asked for."""

    def __init__(self, group: Any) -> None:
        self.data, self.asked = group, set[str]()

    def __contains__(self, key: Any) -> bool:
        self.asked.add(key)
        return key in self.data

    def __getitem__(self, key: str) -> Any:
        self.asked.add(key)
        return self.data[key]

    def copy(self) -> Any:
        return dict(self)


def _has_decayed(gradients: list[tuple[torch.Tensor, torch.Tensor]]) -> bool:
    """Whether the parameters' gradients are now the same share of what they were."""
    pairs = [(each.grad.detach(), old) for each, old in gradients if each.grad is not None and not old.is_sparse]
    pairs = [(new, old) for new, old in pairs if new.shape == old.shape and old.any()]
    share = float(pairs[0][0].norm() / pairs[0][1].norm()) if pairs else 1.0
    return 0 < share < 0.9999 and all((new - share * old).norm() <= 1e-3 * new.norm() for new, old in pairs)


def _uncalled(kind: type, called: list[str]) -> list[str]:
    """The public methods that neither the loop nor the methods that it calls refer to."""
    methods: dict[str, list[Any]] = {}
    for base in kind.__mro__:
        for name, member in vars(base).items():
            methods.setdefault(name, []).append(member)
    reached, waiting = set(), list(called)
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += [word for method in methods.get(name, ()) for word in _words(method)]
    bases = [base for base in kind.__mro__ if base.__module__.startswith(("torch.", "pytorch_optimizer.base"))]
    public = {name for name, members in methods.items() if inspect.isfunction(members[0]) and name[0] != "_"}
    return sorted(public.difference(reached, *map(vars, bases)))


def _words(code: Any) -> Iterator[str]:
    """The attributes and the strings that a function's code has."""
    code = code.fget if isinstance(code, property) else getattr(code, "__func__", code)
    if inspect.isfunction(code):
        code = getattr(inspect.unwrap(code), "__code__", None)
    if isinstance(code, CodeType):
        yield from code.co_names
        for constant in code.co_consts:
            yield from [constant] if isinstance(constant, str) else _words(constant)
