"""A network as the run loop sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import torch

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import SpecError
from hessbench.core.peak_memory import Gauge
from hessbench.networks.gpu_memory import GpuMemory
from hessbench.networks.loading.examples import Examples
from hessbench.networks.loading.source import Indexed, Source
from hessbench.networks.machine import Machine, Randomness
from hessbench.networks.problems.measuring import Evaluator
from hessbench.networks.problems.model import Model
from hessbench.networks.problems.network import Network
from hessbench.networks.problems.oracle import BatchOracle, Gradients, NetworkOracle, NetworkRows
from hessbench.networks.snapshots import Snapshots
from hessbench.solver.oracle.meter import new_meter
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import Engine
from hessbench.solver.running.summary import Caveat
from hessbench.solver.specs.splits import SPLITS

TRAINING = "training"

_LEAST_WORK = 4 * 10**7  # However small the network, PyTorch's overhead makes measuring it worth an epoch's spacing.
_STATISTICS_BATCHES, _STATISTICS_ROWS = 16, 512
# Not a job's usual seed, or else generated holdout rows would be that job's first training rows.
_MEASURING_SEEDS = {name: 2**32 - 1 - place for place, name in enumerate([TRAINING, *SPLITS])}


class NetworkProblem(Problem, Engine):
    compiled = False

    def __init__(
        self, network: Network, model: Model, sources: dict[str, Source], machine: Machine, randomness: Randomness
    ) -> None:
        self.network, self.model, self.source, self.machine = network, model, sources[TRAINING], machine
        self.randomness = randomness  # as building the model has left it
        self.dim = self.row_width = model.dim
        self.rows, self.ridge = self.source.rows, float(network.l2)
        self.objective_work = max(self.source.sample_rows * self.dim, _LEAST_WORK)
        self.caveats = (Caveat.NO_GPU.value,) * machine.lacks_its_gpu
        self.trains_elsewhere = False
        """Whether the optimizer takes its gradients at other points than x, so that running statistics do not fit x."""
        self._last: tuple[Floats, dict[str, float]] = np.zeros(0), {}
        scores = {**network.metrics, "loss": network.loss}
        with self._evaluating(None):
            self._evaluators = {
                name: Evaluator(model.module, scores, source, machine, _MEASURING_SEEDS[name])
                for name, source in sources.items()
            }

    def start(self) -> Floats:
        return self.model.first()

    def close(self) -> None:
        self.model.give_back()

    def batch_loss(self, examples: Examples) -> torch.Tensor:
        """At the model's own parameters, with the penalty."""
        loss = self.model.module.forward(examples)
        if self.ridge:
            loss = loss + self.ridge / 2 * sum(each.square().sum() for each in self.model.parameters)
        return loss

    def measuring_spacing(self, batch_size: int) -> int:
        """The gradients between measurements, for these to take about a tenth of the time.

        A step costs three forward passes, and as much again as 300 rows' do.
        """
        most = 10 * self.source.sample_rows
        return min(most, (self.rows or most) * max(1, round(10 * batch_size / (3 * batch_size + 300))))

    # For hessbench's own optimizers

    def gradients(self, x: Floats, samples: Ints) -> Floats:
        return self._source(new_meter().counts, 0).gradients(x, samples)

    def oracle(self, counts: Ints, seed: int) -> NetworkOracle:
        return NetworkOracle(self._source(counts, seed), counts, seed, self.not_finite)

    def batch_oracle(self, counts: Ints, seed: int) -> BatchOracle:
        return BatchOracle(self._source(counts, seed), counts, seed, self.not_finite)

    def bulk(self, counts: Ints, seed: int) -> NetworkRows:
        return NetworkRows(self.oracle(counts, seed), self.dim)

    def _source(self, counts: Ints, seed: int) -> Gradients:
        if not isinstance(self.source, Indexed):
            raise SpecError.at(
                "optimizer.name",
                "this optimizer draws rows by their numbers, and the network's data is a stream; "
                "use a torch optimizer, or a Dataset that can be indexed",
            )
        if self.network.groups:
            self._note("This optimizer takes no notice of the network's parameter groups.")
        is_divisible = self._is_mean_over_rows and not self.model.batch_norms
        self.model.widen()
        _ = self._snapshots  # before anything is computed
        return Gradients(self, self.source, counts, seed, is_divisible)

    def check_per_sample(self) -> None:
        if self.model.batch_norms:
            tie, otherwise = "batch norm ties", "a network without batch norm"
        elif not self._is_mean_over_rows:
            tie, otherwise = "the loss, which is no plain mean over the rows, ties", "a loss with a value for each row"
        else:
            return
        raise SpecError.at(
            "optimizer.name",
            f"this optimizer needs single samples' gradients, and {tie} a batch's samples together; "
            f"use a torch optimizer, adam, sgd, sarah or olbfgs, or {otherwise}",
        )

    @cached_property
    def _is_mean_over_rows(self) -> bool:
        with self._evaluating(None):
            return self._evaluators[TRAINING].is_mean_over_rows()

    @cached_property
    def _snapshots(self) -> Snapshots:
        return Snapshots([self.model.module])

    def state(self) -> Any:
        return self._snapshots.take()

    def restore(self, state: Any) -> None:
        self._snapshots.restore(state)

    # Measuring

    def objective(self, x: Floats) -> float:
        means = self.means(x, TRAINING)
        if self.network.metrics:
            self._last = x.copy(), means
        return means["loss"] + (self.ridge / 2 * float(x @ x) if self.ridge else 0.0)

    def measure(self, points: Floats, optimum: float | None) -> tuple[Floats, Floats]:
        return np.array([self.objective(x) for x in points]), np.full(len(points), np.nan)

    def own_metrics(self, x: Floats) -> dict[str, float]:
        if self.network.metrics and not np.array_equal(x, self._last[0]):
            self.objective(x)
        return {name: value for name, value in self._last[1].items() if name != "loss"}

    def why_no_optimum(self) -> str:
        return "a network has no known optimum"

    def memory_gauge(self) -> Gauge:
        return GpuMemory() if self.machine.device.type == "cuda" else super().memory_gauge()

    def weights_file(self, x: Floats) -> bytes:
        with self._evaluating(x):
            return self.model.file()

    def means(self, x: Floats, split: str) -> dict[str, float]:
        """The loss, without the penalty, and the metrics."""
        evaluator = self._evaluators[split]
        with self._evaluating(x):
            means = evaluator.measure()
        for name in sorted(evaluator.approximated):
            self._note(
                f"The {name} of the {split} rows is a mean over chunks, and may differ from that of all at once."
            )
        # Where the outputs are not numbers, a metric such as the accuracy still looks like one.
        return means if np.isfinite(means["loss"]) else dict.fromkeys(means, np.nan)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    @contextmanager
    def _evaluating(self, x: Floats | None) -> Iterator[None]:
        with self.machine.computing(Randomness(0)), self.model.evaluating(x):
            if self.trains_elsewhere and self.model.batch_norms:
                self._estimate_statistics()
            yield

    def _estimate_statistics(self) -> None:
        evaluator = self._evaluators[TRAINING]
        for layer in self.model.batch_norms:
            layer.train().reset_running_stats()
            layer.momentum = None  # a plain mean over the batches
        batches = self.source.sample(min(evaluator.chunk_rows, _STATISTICS_ROWS), shuffled=True)
        with torch.set_grad_enabled(evaluator.needs_gradients):
            for examples in islice(batches, _STATISTICS_BATCHES):
                self.model.module(examples)
        for layer in self.model.batch_norms:
            layer.eval()
