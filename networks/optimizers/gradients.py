"""The gradient of a step's batches, which is the optimizer's closure, and its cost."""

import math
from collections.abc import Callable
from typing import Any

import torch

from hessbench.networks.intercepting import intercepted
from hessbench.networks.loading.batches import Batch
from hessbench.networks.loading.nested import leaves, map_tensors
from hessbench.networks.optimizers.ensemble import Ensemble
from hessbench.networks.optimizers.recipe import Recipe
from hessbench.networks.optimizers.settings import TorchSpec
from hessbench.networks.optimizers.trainables import NetworkTrainable, Trainable
from hessbench.solver.methods.shared.base import OutOfBudget
from hessbench.solver.oracle import meter as m

_affords = vars(m.affords)["py_func"]  # Calling a kernel from Python costs more than this does uncompiled.


class Closure:
    """Each call gives the gradient of the same rows, and counts them."""

    def __init__(
        self, trainable: Trainable, ensemble: Ensemble, loop: TorchSpec, recipe: Recipe, meter: m.Meter
    ) -> None:
        usage = recipe.usage
        self._trainable, self._ensemble, self._meter = trainable, ensemble, meter
        self._clip_norm, self._create_graph = loop.clip_norm, usage.create_graph
        self._autocast = loop.autocast and getattr(torch, loop.autocast)
        self._is_network = isinstance(trainable, NetworkTrainable)
        self._norms = [layer for layer in trainable.module.modules() if "running_mean" in layer._buffers]
        self._calls = [(getattr(ensemble.main, name), every) for name, every in usage.calls.items()]
        self._clears_itself = (
            not usage.keeps_grad and type(ensemble.main).zero_grad is not torch.optim.Optimizer.zero_grad
        )
        self.keeps_grad = usage.keeps_grad or self._clears_itself
        # An optimizer that is not known may call again in any step. The first pass shows whether that needs a copy.
        self._changes_batches = not recipe.place
        has_extras = loop.accumulate > 1 or loop.clip_norm or loop.autocast or usage.create_graph
        self._is_plain = not (has_extras or self.keeps_grad or ensemble.has_more)
        self.on_gradient: Callable[[], None] | None = None
        self.begin([], False)

    def begin(self, batches: list[Batch], may_repeat: bool) -> None:
        """If the closure `may_repeat`, the model gets copies of the batches, since it may change them in place."""
        self._batches, self._may_repeat = batches, may_repeat
        self._read: list[Any] = []
        self.rows = batches[0].rows if len(batches) == 1 else sum(batch.rows for batch in batches)
        self.passes = 0

    def statistics(self) -> list[torch.Tensor]:
        """The running ones of batch norm and its kin."""
        return [each for layer in self._norms for each in layer.buffers(recurse=False)]

    def __call__(self) -> torch.Tensor:
        if torch.is_grad_enabled():
            return self.compute().detach()
        with torch.enable_grad():
            return self.compute().detach()

    def compute(self) -> torch.Tensor:
        self._pay(self.rows)
        if self.passes > 1:
            return self._again()
        if self._is_plain and not (self._may_repeat or self._changes_batches):
            # The usual step, spelled out: a tiny network feels every call.
            self._ensemble.zero_grad()
            self._read.append(batch := self._batches[0].read())
            loss = self._trainable.loss(batch)
            loss.backward()
        else:
            loss = self._gradient()
        self._meter.extras[0] = value = loss.item()
        if self._is_network and not math.isfinite(value):
            self._meter.counts[m.HALT] = m.BLOWN_UP
        for method, every in self._calls:
            if self._meter.counts[m.ITERATION] % every == 0:
                method()
        return loss

    def _again(self) -> torch.Tensor:
        """Running statistics belong to the step's first pass."""
        statistics = Saved(self.statistics())
        self._ensemble.follow_matrices()
        loss = self._gradient()
        statistics.put_back()
        return loss

    def retract(self) -> None:
        """The run's first gradient was not wanted after all."""
        self._meter.counts[m.GRAD_EVALS] -= self.rows
        self.passes = 0
        for each in self._ensemble.own_parameters():
            each.grad = None

    def _pay(self, gradients: int) -> None:
        if not _affords(self._meter, gradients):
            raise OutOfBudget
        self._meter.counts[m.GRAD_EVALS] += gradients
        self.passes += 1

    def _gradient(self) -> torch.Tensor:
        ensemble = self._ensemble
        kept = self._kept() if self.keeps_grad else ()
        ensemble.zero_grad()
        loss = self._accumulate()
        if self._clip_norm:
            _clip(ensemble.parameters, self._clip_norm)
        if self._create_graph:
            self._count_products()
        ensemble.pass_gradients_on()
        for each, gradient in kept:
            each.grad = gradient if each.grad is None else gradient + each.grad
        if self.on_gradient:
            self.on_gradient()
        return loss

    def _kept(self) -> list[tuple[torch.Tensor, torch.Tensor]]:
        """What the optimizer leaves in `.grad`. It is added to the new gradient after that is clipped."""
        if self._clears_itself:
            self._ensemble.main.zero_grad()
        return [(each, each.grad.detach()) for each in self._ensemble.own_parameters() if each.grad is not None]

    def _accumulate(self) -> torch.Tensor:
        if len(self._batches) == 1:
            return self._backward(self._loss(0))
        shares = [batch.rows / self.rows for batch in self._batches]
        return sum(self._backward(self._loss(place) * share) for place, share in enumerate(shares))

    def read(self, place: int) -> Any:
        if place == len(self._read):  # Reading again would draw another augmentation.
            self._read.append(self._batches[place].read())
        return self._read[place]

    def _loss(self, place: int) -> torch.Tensor:
        if not (self._may_repeat or self._changes_batches):
            return self._loss_of(self.read(place))
        loss = self._loss_of(copy := map_tensors(torch.clone, self.read(place)))
        if self._changes_batches:
            self._changes_batches = any(getattr(each, "_version", 0) for each in leaves(copy))
        return loss

    def _loss_of(self, batch: Any) -> torch.Tensor:
        if not self._autocast:
            return self._trainable.loss(batch)
        with torch.autocast(self._trainable.machine.device.type, self._autocast):
            return self._trainable.loss(batch)

    def _backward(self, loss: torch.Tensor) -> torch.Tensor:
        if self._create_graph:
            parameters = self._ensemble.parameters
            gradients = torch.autograd.grad(loss, parameters, create_graph=True, allow_unused=True)
            for each, gradient in zip(parameters, gradients, strict=True):
                if gradient is not None:  # It may be a view, which loses its hooks when it is changed in place.
                    each.grad = gradient.clone() if each.grad is None else each.grad + gradient
        else:
            loss.backward()
        return loss.detach()

    def _count_products(self) -> None:
        """Going backward through the gradient costs the step's rows, for each vector that the Hessian multiplies."""
        gradients = [each.grad for each in self._ensemble.parameters]
        if curved := [gradient for gradient in gradients if gradient is not None and gradient.requires_grad]:
            rows = self.rows
            torch.autograd.graph.register_multi_grad_hook(curved, lambda v: self._pay(rows * _vectors(v)), mode="any")


class Saved:
    """The values that some tensors have now."""

    def __init__(self, tensors: list[torch.Tensor]) -> None:
        self._pairs = [(each, each.detach().clone()) for each in tensors]

    def put_back(self) -> None:
        for tensor, value in self._pairs:
            tensor.data.copy_(value)

    def is_current(self) -> bool:
        return all(torch.equal(tensor, value) for tensor, value in self._pairs)


def _clip(parameters: list[torch.Tensor], length: float) -> None:
    """PyTorch's clipping takes no sparse gradients."""
    gradients = [gradient for each in parameters if (gradient := each.grad) is not None]
    norm = torch.nn.utils.get_total_norm([each.coalesce().values() if each.is_sparse else each for each in gradients])
    torch.nn.utils.clip_grads_with_norm_(parameters, length, norm)


def _vectors(direction: torch.Tensor) -> int:
    """How many a tensor stands for. Under `vmap` it has no memory of its own, and only the kernels see them all."""
    try:
        direction.data_ptr()
    except RuntimeError:
        entries: list[int] = []
        with intercepted(lambda *seen: entries.append(seen[-1].numel())):
            direction.sum()
        return entries[-1]
    return 1
