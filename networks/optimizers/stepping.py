"""One step of an optimizer, in whichever of the usual ways it wants to be called."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import torch

from hessbench.networks.optimizers.ensemble import Ensemble
from hessbench.networks.optimizers.gradients import Closure, Saved
from hessbench.networks.optimizers.recipe import Recipe

_GRAD = torch.Tensor.grad
_GUESSED = (
    "The optimizer read .grad before it called its closure, so from then on each step began with a gradient. "
    "If it wants the last step's instead, register it with Usage(gradient_first=False)."
)


class Stepper:
    """PyTorch's optimizers get their first gradient by calling the closure. Others, such as SAM, want it beforehand.

    Where that is not declared, an optimizer wants it beforehand if it reads `.grad` before it calls the closure.
    """

    def __init__(self, ensemble: Ensemble, recipe: Recipe) -> None:
        self._ensemble, usage = ensemble, recipe.usage
        arguments = inspect.signature(ensemble.main.step).parameters
        passes_on = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
        if usage.gradient_first is None:
            self._takes_closure = "closure" in arguments and not recipe.place
        else:
            self._takes_closure = "closure" in arguments or passes_on
        loss = arguments.get("loss")
        self._takes_loss = loss is not None and (loss.default is loss.empty or not self._takes_closure)
        self._gradient_first = usage.gradient_first
        self._is_settled = self._gradient_first is not None or self._takes_loss or not self._takes_closure
        self._tripwire = _Tripwire([] if self._is_settled else ensemble.own_parameters())
        self.notes: list[str] = []

    def step(self, closure: Closure) -> None:
        optimizer = self._ensemble.main
        if self._takes_loss:
            optimizer.step(loss=closure(), **{"closure": closure} if self._takes_closure else {})
        elif not self._takes_closure:
            closure.compute()
            optimizer.step()
        elif self._gradient_first:
            closure.compute()
            optimizer.step(closure=closure)
        elif self._is_settled:
            optimizer.step(closure=closure)
        elif self._gradient_first is None:
            self._first_step(closure)
        else:
            self._watched_step(closure, lambda: self._change_course(closure))
        if self._ensemble.has_more:
            self._ensemble.finish_step()

    def _watched_step(self, closure: Callable[[], torch.Tensor], on_read: Callable[[], None]) -> None:
        tripwire = self._tripwire

        def watched() -> torch.Tensor:
            tripwire.disarm()
            return closure()

        tripwire.arm(on_read)
        try:
            self._ensemble.main.step(closure=watched)
        finally:
            tripwire.disarm()

    def _change_course(self, closure: Closure) -> None:
        """It reads a gradient after all, as a SAM does whose radius was 0 so far."""
        self._tripwire.disarm()
        self._gradient_first, self.notes = True, [_GUESSED]
        closure()

    def _first_step(self, closure: Closure) -> None:
        """It begins with a gradient, which is used again or taken back if the optimizer did not want it."""
        closure.read(0)
        parameters = self._ensemble.own_parameters()
        statistics, drawn = Saved(closure.statistics()), torch.get_rng_state()
        loss = closure()
        start, drawn_after = Saved(parameters), torch.get_rng_state()
        gradients = [None if each.grad is None else each.grad.clone() for each in parameters]
        reads: list[None] = []

        def first_call() -> torch.Tensor:
            if self._gradient_first is not None:
                return closure()
            has_moved = not start.is_current()
            is_cleared = all(each.grad is None or not each.grad.any() for each in parameters)
            # Clearing the gradients by hand takes reading them, and is no use of them.
            self._is_settled = bool(reads)
            self._gradient_first = bool(reads) and (has_moved or not is_cleared or self._tripwire.saw_zero_grad)
            if self._gradient_first:
                self.notes = [] if has_moved else [_GUESSED]
            elif has_moved:
                closure.retract()
                statistics.put_back()
                if torch.equal(torch.get_rng_state(), drawn_after):
                    torch.set_rng_state(drawn)
            else:
                for each, gradient in zip(parameters, gradients, strict=True):
                    each.grad = gradient
                return loss
            return closure()

        self._watched_step(first_call, lambda: reads.append(None))
        self._tripwire.narrow()
        if self._gradient_first is None:
            self._gradient_first = True


class _Tripwire:
    """Reports each reading of some parameters' `.grad`. For that they are of a subclass while it is armed."""

    def __init__(self, parameters: list[torch.Tensor]) -> None:
        def read(parameter: torch.Tensor) -> Any:
            if sys._getframe(1).f_code.co_name == "zero_grad":
                self.saw_zero_grad = True
            elif self._on_read:
                self._on_read()
            return _GRAD.__get__(parameter)

        grad = property(read, _GRAD.__set__)
        watched = {kind: type(kind.__name__, (kind,), {"grad": grad}) for kind in set(map(type, parameters))}
        self._kinds = [(each, type(each), watched[type(each)]) for each in parameters]
        self._on_read: Callable[[], None] | None = None
        self.saw_zero_grad = False

    def narrow(self) -> None:
        """Watching one parameter costs less, and an optimizer that reads gradients reads them all."""
        del self._kinds[1:]

    def arm(self, on_read: Callable[[], None]) -> None:
        self._on_read = on_read
        for parameter, _, watched in self._kinds:
            parameter.__class__ = watched

    def disarm(self) -> None:
        if self._on_read:
            self._on_read = None
            for parameter, plain, _ in self._kinds:
                parameter.__class__ = plain
