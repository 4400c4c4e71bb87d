"""A plain PyTorch training loop, under the run loop's budget and clock."""

import math
from typing import Any

import numpy as np
import torch

from hessbench.core.arrays import Floats
from hessbench.core.errors import SpecError
from hessbench.networks.loading.batches import Batch
from hessbench.networks.machine import Randomness
from hessbench.networks.optimizers.building import Builder
from hessbench.networks.optimizers.ensemble import Ensemble
from hessbench.networks.optimizers.gradients import Closure, Saved
from hessbench.networks.optimizers.observing import Observer, explain, idle_settings
from hessbench.networks.optimizers.recipe import Recipe
from hessbench.networks.optimizers.schedule import Rates, share_of_rate
from hessbench.networks.optimizers.settings import TorchSpec, loop_settings
from hessbench.networks.optimizers.stepping import Stepper
from hessbench.networks.optimizers.trainables import NetworkTrainable, ProblemTrainable, Trainable
from hessbench.networks.problems.problem import NetworkProblem
from hessbench.networks.snapshots import Snapshots
from hessbench.solver.methods.shared.base import Method, OutOfBudget
from hessbench.solver.oracle import meter as m
from hessbench.solver.problems.base import Problem

# Calling a kernel from Python costs more than these do uncompiled.
_running, _end_iteration = (vars(each)["py_func"] for each in (m.running, m.end_iteration))
_NO_POINT = np.zeros(0)
_SAFE_BATCHES = 16  # With the budget for so many left, a step that has always made one pass will not be cut short.


class TorchMethod(Method):
    columns = ("batch_loss", "lr")
    means_only = True
    _x: Floats | None

    def __init__(self, kind: type, recipe: Recipe, settings: TorchSpec, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.compiled, loop, notes = False, loop_settings(settings), self.engine.notes
        if loop.autocast and not isinstance(problem, NetworkProblem):
            raise SpecError.at("optimizer.autocast", "only a network can compute in lower precision")
        trainable: Trainable = (
            NetworkTrainable(problem) if isinstance(problem, NetworkProblem) else ProblemTrainable(self, seed)
        )
        with trainable.machine.computing(trainable.randomness):
            self._ensemble = Ensemble(Builder(kind, recipe, settings, trainable, notes))
        if isinstance(problem, NetworkProblem):
            problem.trains_elsewhere = self._ensemble.switches
            self.inspection_spacing = problem.measuring_spacing(loop.batch_size)
        self._loop, self._is_scheduled, self._trainable = loop, loop.is_scheduled, trainable
        # Views of the same memory, which give Python's numbers. NumPy's are several times as slow.
        views: dict[str, Any] = {
            name: getattr(self.meter, name).data for name in ("counts", "extras", "noted_counts", "noted_extras")
        }
        self._meter = self.meter._replace(**views)
        self._stepper, self._rates = Stepper(self._ensemble, recipe), Rates()
        self._observer = Observer(self._ensemble, recipe, loop.is_scheduled)
        self._closure = Closure(trainable, self._ensemble, loop, recipe, self._meter)
        self._batches = trainable.batches(loop.batch_size, loop.accumulate, seed)
        self._snapshots = Snapshots(
            [trainable.module, trainable.randomness, self._stepper, self._rates, self._observer]
        )
        self._reads_old_gradients = self._closure.keeps_grad or (
            recipe.usage.gradient_first is False and not recipe.place
        )
        notes += [*recipe.notes_on(settings), *idle_settings(loop, self._ensemble.parameters)]
        self._observed: list[str] = []
        self._makes_several = recipe.usage.create_graph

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
        saved = Saved(self._ensemble.parameters)
        with self._trainable.machine.computing(Randomness(0)):
            self._ensemble.main.eval()
            x = self._trainable.read()
            self._ensemble.main.train()
        saved.put_back()
        return x

    def advance(self) -> None:
        self._x = None
        meter, notes_points = self._meter, self.meter.noted_points.shape[1]
        with self._trainable.machine.computing(self._trainable.randomness), torch.enable_grad():
            while _running(meter):
                if self._step(self._batches.take()):
                    _end_iteration(meter, self.x if notes_points else _NO_POINT)
                    self._x = None
        self._note_observations()

    def _note_observations(self) -> None:
        """A later step may withdraw what an earlier one gave reason to say."""
        observed = [*self._stepper.notes, *self._observer.notes()]
        if observed != self._observed:
            self.engine.notes[:] = [each for each in self.engine.notes if each not in self._observed] + observed
            self._observed = observed

    def _step(self, batches: list[Batch]) -> bool:
        """False if it did not come to its end."""
        counts, closure = self._meter.counts, self._closure
        may_repeat = self._makes_several or not counts[m.ITERATION]
        closure.begin(batches, may_repeat)
        if self._is_scheduled:
            self._follow_schedule(closure.rows)
        at_risk = may_repeat or counts[m.BUDGET] - counts[m.GRAD_EVALS] < _SAFE_BATCHES * closure.rows
        saved = Saved(self._ensemble.parameters + closure.statistics()) if at_risk else None
        try:
            if self._observer.is_watching:
                self._observer.watch(self._stepper.step, closure)
            else:
                self._stepper.step(closure)
        except OutOfBudget:
            if saved:
                saved.put_back()
            return False
        except Exception as error:
            if not self._is_divergence(error):
                explain(error, self.settings.name, self._ensemble.parameters)
                raise
            counts[m.HALT] = m.BLOWN_UP
            return False
        self._makes_several |= closure.passes > 1
        self._meter.extras[1] = self._ensemble.rate
        return True

    def _follow_schedule(self, rows: int) -> None:
        counts = self._meter.counts
        done, gradients, budget = counts[m.ITERATION], counts[m.GRAD_EVALS], counts[m.BUDGET]
        last = self.last_iteration or math.inf
        spent = max(done / last, gradients / budget), max((done + 1) / last, (gradients + rows) / budget)
        self._rates.scale(self._ensemble.groups(), share_of_rate(self._loop, done, *spent))

    def _is_divergence(self, error: Exception) -> bool:
        if isinstance(error, torch.linalg.LinAlgError | OverflowError):
            return True
        tensors = [tensor for each in self._ensemble.parameters for tensor in (each, each.grad) if tensor is not None]
        is_finite = all((each.coalesce().values() if each.is_sparse else each).isfinite().all() for each in tensors)
        return isinstance(error, ArithmeticError | RuntimeError | ValueError) and not is_finite

    def state(self) -> Any:
        if self._reads_old_gradients:
            self._ensemble.hold_gradients()
        return {
            "snapshot": self._snapshots.take(),
            "batches": self._batches.state(),
            "makes_several": self._makes_several,
        }

    def restore(self, state: Any) -> None:
        self._snapshots.restore(state["snapshot"])
        self._batches.restore(state["batches"])
        self._x, self._makes_several = None, state["makes_several"]
        self._ensemble.return_gradients()
        self._note_observations()
