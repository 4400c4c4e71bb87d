"""A network's gradients for hessbench's own optimizers: sums by autograd, and single samples' by `torch.func`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
import torch
from torch.func import functional_call, grad, vmap

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import SpecError
from hessbench.networks.loading.examples import Examples
from hessbench.networks.loading.nested import leaves, map_leaves
from hessbench.networks.loading.source import Indexed
from hessbench.networks.machine import Machine, Randomness
from hessbench.networks.problems.model import Model, flattened
from hessbench.networks.problems.modes import unchanged
from hessbench.solver.oracle import meter as m
from hessbench.solver.oracle.generic import NotFinite, NumpyOracle
from hessbench.solver.oracle.rowwise import GROUPS, NumpyRows, Rows
from hessbench.solver.oracle.sampling import random_bits

_MOST_ROWS = 1024  # in one backward pass, unless batch norm or the loss needs them together


class Trained(Protocol):
    model: Model
    machine: Machine
    ridge: float

    def start(self) -> Floats: ...

    def batch_loss(self, examples: Examples) -> torch.Tensor: ...


class Gradients:
    """In training mode. Dropout and augmentation are new in each iteration, and the same when it repeats a batch.

    `is_divisible` says that a batch's loss is the mean of the losses of its parts.
    """

    def __init__(self, problem: Trained, source: Indexed, counts: Ints, seed: int, is_divisible: bool) -> None:
        self._problem, self._model, self._counts, self._seed = problem, problem.model, counts, seed
        self._take, self._is_divisible = source.take, is_divisible
        self.dim, self.ridge, self.start = problem.model.dim, problem.ridge, problem.start
        self.rows: int | None = source.rows
        self._vectorises = True
        try:
            with unchanged(self._model.module):
                self.gradients(self.start(), np.arange(1))  # The first call loads much of PyTorch.
        except (RuntimeError, ValueError, torch.jit.Error) as error:
            fault = f"this optimizer computes in double precision, in which the network fails on one row ({error})"
            raise SpecError.at("optimizer.name", f"{fault}; use a torch optimizer") from error

    @contextmanager
    def _at(self, x: Floats, keys: Ints) -> Iterator[torch.Tensor]:
        seed = random_bits(random_bits(self._seed, self._counts[m.ITERATION]), keys[0])
        with self._problem.machine.computing(Randomness(int(seed))), torch.enable_grad():
            self._model.load(x)
            yield torch.tensor(keys)

    def _total_losses(self, rows: torch.Tensor) -> Iterator[torch.Tensor]:
        for piece in rows.split(_MOST_ROWS) if self._is_divisible else [rows]:
            yield self._problem.batch_loss(self._take(piece)) * len(piece)

    def totals(self, x: Floats, keys: Ints) -> tuple[float, Floats]:
        """The sums of the losses and of the gradients."""
        total_loss, total = 0.0, np.zeros(self.dim)
        with self._at(x, keys) as rows:
            for loss in self._total_losses(rows):
                total += flattened(torch.autograd.grad(loss, self._model.parameters, materialize_grads=True))
                total_loss += loss.item()
        return total_loss, total

    def total_loss(self, x: Floats, keys: Ints) -> float:
        """Gradients stay enabled, since a loss may differentiate the model."""
        with unchanged(self._model.module), self._at(x, keys) as rows:
            return float(sum(loss.item() for loss in self._total_losses(rows)))

    def gradients(self, x: Floats, samples: Ints) -> Floats:
        """Batch norm uses its running statistics here, which serves only to find a step's scale."""
        for layer in self._model.batch_norms:
            layer.eval()
        try:
            if self._vectorises:
                try:
                    return self._vectorised(x, samples)
                except Exception:  # as for an LSTM, or a branch on the data
                    self._vectorises = False
            return np.array([self.totals(x, key)[1] for key in samples[:, None]])
        finally:
            for layer in self._model.batch_norms:
                layer.train()

    def _vectorised(self, x: Floats, keys: Ints) -> Floats:
        with self._at(x, keys) as rows, warnings.catch_warnings(action="ignore"):  # of operations that vmap loops over
            batch = self._take(rows)
            if not batch.has_rows_first():
                raise RuntimeError("the batch cannot be cut into rows")

            def loss_of_one(parameters: Any, row: list[torch.Tensor]) -> torch.Tensor:
                parts = iter(row)
                examples = Examples(1, *map_leaves(lambda _: next(parts)[None], batch[1:]))
                return functional_call(self._model.module, parameters, (examples,))

            each = vmap(grad(loss_of_one), (None, 0), randomness="different")
            found = each({name: value.detach() for name, value in self._model.trained.items()}, [*leaves(batch[1:])])
            gradients: Floats = torch.cat([part.reshape(len(keys), -1) for part in found.values()], 1).cpu().numpy()
        return gradients + self.ridge * x if self.ridge else gradients


class NetworkOracle(NumpyOracle):
    def __init__(self, source: Any, counts: Ints, seed: int, not_finite: NotFinite) -> None:
        super().__init__(source, counts, seed, not_finite)
        self._source: Gradients = source

    def totals(self, x: Floats, keys: Ints) -> tuple[float, Floats]:
        self.counts[m.GRAD_EVALS] += len(keys)
        return self._source.totals(x, keys)

    def total_gradient(self, x: Floats, keys: Ints) -> Floats:
        return self.totals(x, keys)[1]

    def total_loss(self, x: Floats, keys: Ints) -> float:
        return self._source.total_loss(x, keys)

    def full_gradient(self, x: Floats, table: Floats, mean: Floats) -> None:
        if len(table):
            super().full_gradient(x, table, mean)
        else:
            mean[:] = self.total_gradient(x, np.arange(self.rows)) / self.rows - self.ridge * x


class BatchOracle(NetworkOracle):
    """One backward pass for a batch, which shows nothing of its spread."""

    def chunks(self, keys: Ints) -> Iterator[Ints]:
        yield keys

    def mean_gradient(self, x: Floats, keys: Ints, mean: Floats) -> float:
        mean[:] = self.total_gradient(x, keys) / len(keys)
        return np.nan

    def mean_difference(
        self, x: Floats, before: Floats, keys: Ints, mean: Floats, scatter: Floats, newer: Floats
    ) -> float:
        earlier = self.total_gradient(before, keys) / len(keys)
        self.mean_gradient(x, keys, mean)
        newer[:] = mean[: len(newer)]
        mean -= earlier
        return np.nan


class NetworkRows(NumpyRows):
    def for_sums(self) -> Rows:
        return _GroupSums(self._oracle, self.width)


class _GroupSums(NumpyRows):
    _oracle: NetworkOracle

    def __init__(self, oracle: NumpyOracle, dim: int) -> None:
        super().__init__(oracle, dim)
        self.chunk = GROUPS * _MOST_ROWS

    def sweep(self, x: Floats, keys: Ints, groups: Floats) -> tuple[Floats, float]:
        total_loss = 0.0
        for group in range(min(GROUPS, len(keys))):
            loss, gradient = self._oracle.totals(x, own := keys[group::GROUPS])
            groups[group] += gradient - len(own) * self._oracle.ridge * x
            total_loss += loss
        return np.empty((0, self.width)), total_loss
