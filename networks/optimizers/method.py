"""A plain PyTorch training loop, under the run loop's budget and clock."""

import math
from typing import Any

import numpy as np
import torch

from hessbench.core.arrays import Floats
from hessbench.networks.loading.batches import Batch
from hessbench.networks.machine import Randomness
from hessbench.networks.optimizers.ensemble import Ensemble
from hessbench.networks.optimizers.schedule import share_of_rate
from hessbench.networks.optimizers.settings import Recipe, TorchSpec
from hessbench.networks.optimizers.stepping import Stepper
from hessbench.networks.optimizers.trainables import NetworkTrainable, ProblemTrainable, Trainable
from hessbench.networks.problems.problem import NetworkProblem
from hessbench.networks.snapshots import Snapshots
from hessbench.solver.methods.shared.base import Method, OutOfBudget
from hessbench.solver.oracle import meter as m
from hessbench.solver.problems.base import Problem

# Calling a kernel from Python costs more than these do uncompiled.
_running, _affords, _end_iteration = (vars(each)["py_func"] for each in (m.running, m.affords, m.end_iteration))
_NO_POINT = np.zeros(0)
_SAFE_BATCHES = 16  # With the budget for so many left, a step that has always made one pass will not be cut short.


class TorchMethod(Method):
    columns = ("batch_loss", "lr")
    means_only = True
    _x: Floats | None

    def __init__(self, recipe: Recipe, settings: TorchSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.compiled, self._create_graph = False, recipe.create_graph
        trainable: Trainable = (
            NetworkTrainable(problem) if isinstance(problem, NetworkProblem) else ProblemTrainable(self, seed)
        )
        with trainable.machine.computing(trainable.randomness):
            self._ensemble = Ensemble(recipe, settings, trainable.module)
        if isinstance(problem, NetworkProblem):
            problem.trains_elsewhere = self._ensemble.switches
            self.inspection_spacing = problem.measuring_spacing(settings.batch_size)
        self._trainable, self._stepper = trainable, Stepper(self._ensemble)
        self._batches = trainable.batches(settings.batch_size, 1, seed)
        self._snapshots = Snapshots([trainable.module, trainable.randomness, self._stepper])
        self._passes, self._makes_several = 0, recipe.create_graph

    def new_oracle(self) -> Any:
        return None if isinstance(self.problem, NetworkProblem) else super().new_oracle()

    @property
    def x(self) -> Floats:
        """It is read from the parameters only when asked for, which is off the clock."""
        if self._x is None:
            self._x = self._evaluated() if self._ensemble.switches else self._trainable.read()
        return self._x

    @x.setter
    def x(self, x: Floats) -> None:
        self._x = x

    def _evaluated(self) -> Floats:
        """`eval` and `train` do not quite undo each other, and recording must leave no trace."""
        saved = self._saved()
        with self._trainable.machine.computing(Randomness(0)):
            self._ensemble.main.eval()
            x = self._trainable.read()
            self._ensemble.main.train()
        self._put_back(saved)
        return x

    def advance(self) -> None:
        self._x = None
        with self._trainable.machine.computing(self._trainable.randomness):
            while _running(self.meter):
                if self._step(self._batches.take()[0]):
                    _end_iteration(self.meter, self.x if self.meter.noted_points.shape[1] else _NO_POINT)
                    self._x = None

    def _step(self, batch: Batch) -> bool:
        """False if it did not come to its end."""
        counts = self.meter.counts
        size = batch.rows
        self._follow_schedule(size)
        left = counts[m.BUDGET] - counts[m.GRAD_EVALS]
        at_risk = self._makes_several or not counts[m.ITERATION] or left < _SAFE_BATCHES * size
        saved, self._passes = self._saved() if at_risk else None, 0
        try:
            self._stepper.step(lambda: self._gradient(batch, size))
        except OutOfBudget:
            if saved:
                self._put_back(saved)
            return False
        except (ArithmeticError, RuntimeError, ValueError) as error:
            if not isinstance(error, torch.linalg.LinAlgError | OverflowError) and self._is_finite():
                raise
            counts[m.HALT] = m.BLOWN_UP
            return False
        self._makes_several |= self._passes > 1
        self.meter.extras[1] = self._ensemble.rate
        return True

    def _follow_schedule(self, size: int) -> None:
        if self.settings.schedule != "fixed" or self.settings.warmup:
            done, gradients, budget = self.meter.counts[[m.ITERATION, m.GRAD_EVALS, m.BUDGET]].tolist()
            last = self.last_iteration or math.inf
            spent = max(done / last, gradients / budget), max((done + 1) / last, (gradients + size) / budget)
            self._ensemble.scale_rates(share_of_rate(self.settings, done, *spent))

    def _gradient(self, batch: Batch, size: int) -> torch.Tensor:
        """The optimizer's closure."""
        parameters = self._ensemble.parameters
        self._pay(size)
        self._ensemble.zero_grad()
        with torch.enable_grad():
            loss = self._trainable.loss(batch.read())
            if self._create_graph:
                self._keep_graph(loss, size)
            else:
                loss.backward()
        if self.settings.clip_norm:
            torch.nn.utils.clip_grad_norm_(parameters, self.settings.clip_norm)
        self._ensemble.pass_gradients_on()
        if self._passes == 1:
            self.meter.extras[0] = value = loss.item()
            if isinstance(self._trainable, NetworkTrainable) and not math.isfinite(value):
                self.meter.counts[m.HALT] = m.BLOWN_UP
        return loss.detach()

    def _keep_graph(self, loss: torch.Tensor, size: int) -> None:
        """The optimizer goes backward through the gradient, for Hessian-vector products. Each such pass counts."""
        parameters = self._ensemble.parameters
        gradients = torch.autograd.grad(loss, parameters, create_graph=True, allow_unused=True)
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = gradient
        if curved := [gradient for gradient in gradients if gradient is not None and gradient.requires_grad]:
            torch.autograd.graph.register_multi_grad_hook(curved, lambda _: self._pay(size), mode="any")

    def _pay(self, gradients: int) -> None:
        if not _affords(self.meter, gradients):
            raise OutOfBudget
        self.meter.counts[m.GRAD_EVALS] += gradients
        self._passes += 1

    def _is_finite(self) -> bool:
        tensors = [tensor for each in self._ensemble.parameters for tensor in (each, each.grad) if tensor is not None]
        return all(tensor.isfinite().all() for tensor in tensors)

    def _saved(self) -> list[torch.Tensor]:
        return [each.detach().clone() for each in self._ensemble.parameters]

    def _put_back(self, saved: list[torch.Tensor]) -> None:
        for parameter, value in zip(self._ensemble.parameters, saved, strict=True):
            parameter.data.copy_(value)

    def state(self) -> Any:
        return {
            "snapshot": self._snapshots.take(),
            "batches": self._batches.state(),
            "makes_several": self._makes_several,
        }

    def restore(self, state: Any) -> None:
        self._snapshots.restore(state["snapshot"])
        self._batches.restore(state["batches"])
        self._x, self._makes_several = None, state["makes_several"]
