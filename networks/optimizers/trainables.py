"""What a torch optimizer trains: a network, or any other problem dressed as one matrix of parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch

from hessbench.core.arrays import Floats, Ints
from hessbench.networks.loading.batches import Batch, Batches, BatchSizes, Epochs, NewSamples
from hessbench.networks.machine import Machine, Randomness
from hessbench.networks.problems.problem import NetworkProblem
from hessbench.solver.methods.shared.base import Method
from hessbench.solver.oracle import meter as m
from hessbench.solver.plugins.methods import Oracle
from hessbench.solver.problems.engine import shape_of
from hessbench.solver.specs.budget import Resources

_PROBE_LENGTH = 1e-7  # as a share of the larger of 1 and x, in the largest entries


class Trainable(ABC):
    module: torch.nn.Module
    """It has every parameter that is trained: the model's, and then those of a loss that is a module."""
    model: torch.nn.Module
    machine: Machine
    randomness: Randomness
    groups: Callable[[Any], Iterable[dict[str, Any]]] | None = None
    """The user's function from `model` to parameter groups."""

    @abstractmethod
    def batches(self, size: int, accumulate: int, seed: int) -> Batches: ...

    @abstractmethod
    def loss(self, batch: Any) -> torch.Tensor:
        """Of what a `Batch` has read, ready for a backward pass. Nothing is counted here."""

    @abstractmethod
    def read(self) -> Floats:
        """The parameters, as the problem's x."""


class NetworkTrainable(Trainable):
    def __init__(self, problem: NetworkProblem) -> None:
        self._problem, self.module, self.model = problem, problem.model.module, problem.network.model
        self.machine, self.randomness = problem.machine, problem.randomness
        self.groups = problem.network.groups

    def batches(self, size: int, accumulate: int, seed: int) -> Batches:
        sizes = BatchSizes(size, accumulate, least=min(2, size) if self._problem.model.batch_norms else 1)
        return self._problem.source.batches(sizes, seed, self.randomness)

    def loss(self, batch: Any) -> torch.Tensor:
        return self._problem.batch_loss(batch)

    def read(self) -> Floats:
        return self._problem.model.read()


def _numbered(rows: torch.Tensor) -> Batch:
    return Batch(rows.shape[0], lambda: rows)


class ProblemTrainable(Trainable):
    """The matrix has a row for each output, as `nn.Linear`'s has, and is in double precision on the CPU."""

    def __init__(self, method: Method, seed: int) -> None:
        self.machine, self.randomness = Machine(Resources()), Randomness(seed)
        self._oracle, self._counts = Oracle(method), method.meter.counts
        self._outputs = shape_of(method.problem).outputs
        self._rows = method.problem.rows
        self.module = self.model = torch.nn.Module()
        self.module.weight = torch.nn.Parameter(self._matrix(method.x))

    def batches(self, size: int, accumulate: int, seed: int) -> Batches:
        sizes = BatchSizes(size, accumulate)
        return Epochs(self._rows, sizes, seed, _numbered) if self._rows else NewSamples(sizes)

    def loss(self, batch: Any) -> torch.Tensor:
        x, keys = self.read(), batch.numpy()
        value, gradient = self._uncounted(self._oracle.value_and_gradient, x, keys)

        def curvature_times(direction: torch.Tensor) -> torch.Tensor:
            v = _vector(direction)
            length = _PROBE_LENGTH * max(1.0, np.abs(x).max()) / (np.abs(v).max() or 1.0)
            return self._matrix((self._uncounted(self._oracle.mean_gradient, x + length * v, keys) - gradient) / length)

        return _Loss.apply(self.module.weight, value, self._matrix(gradient), curvature_times)

    def read(self) -> Floats:
        return _vector(self.module.weight)

    def _uncounted(self, compute: Callable[[Floats, Ints], Any], x: Floats, keys: Ints) -> Any:
        """The method counts backward passes, the same way for every trainable."""
        spent, self._counts[m.GRAD_EVALS] = self._counts[m.GRAD_EVALS], 0
        try:
            return compute(x, keys)
        finally:
            self._counts[m.GRAD_EVALS] = spent

    def _matrix(self, x: Floats) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(x.reshape(-1, self._outputs).T))


def _vector(matrix: torch.Tensor) -> Floats:
    return np.asarray(matrix.detach().numpy().T.flatten())


class _Loss(torch.autograd.Function):  # type: ignore[misc]
    """A value whose gradient is known, and can be differentiated once more."""

    @staticmethod
    def forward(context: Any, weight: torch.Tensor, value: float, *derivatives: Any) -> torch.Tensor:
        context.weight, context.derivatives = weight, derivatives
        return torch.tensor(value, dtype=torch.float64)

    @staticmethod
    def backward(context: Any, scale: torch.Tensor) -> tuple[Any, ...]:
        return scale * _Gradient.apply(context.weight, *context.derivatives), None, None, None


class _Gradient(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, weight: torch.Tensor, gradient: torch.Tensor, curvature_times: Any) -> torch.Tensor:
        context.curvature_times = curvature_times
        return gradient.clone()

    @staticmethod
    def backward(context: Any, direction: torch.Tensor) -> tuple[Any, ...]:
        return context.curvature_times(direction), None, None
