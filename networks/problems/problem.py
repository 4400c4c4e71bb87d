"""A network as the run loop sees it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch

from hessbench.core.arrays import Floats, Ints
from hessbench.core.errors import PluginError, SpecError
from hessbench.networks.machine import Machine, Randomness
from hessbench.networks.problems.model import Model
from hessbench.networks.problems.network import Examples, Network, mean_of, splits_in
from hessbench.networks.problems.oracle import BatchOracle, Gradients, NetworkOracle, NetworkRows
from hessbench.networks.snapshots import Snapshots
from hessbench.solver.oracle.meter import new_meter
from hessbench.solver.problems.base import Problem
from hessbench.solver.problems.engine import Engine
from hessbench.solver.problems.splitting import Measurer
from hessbench.solver.running.summary import Caveat
from hessbench.solver.specs.entries import Setup
from hessbench.solver.specs.metrics import as_metric

_LEAST_WORK = 4 * 10**7  # However small the network, PyTorch's overhead makes measuring it worth an epoch's spacing.
_STATISTICS_BATCHES = 16
MEASURED_ROWS = 512


def set_up(build: Callable[[], Network], setup: Setup) -> "tuple[NetworkProblem, dict[str, Measurer]]":
    """The problem, and for each split what measures its model, with its running statistics, on those rows."""
    machine, randomness = Machine(setup.resources), Randomness(setup.seed)
    with machine.computing(randomness):
        network = build()
    if not isinstance(network, Network):
        raise PluginError(f"the function must return a hessbench.networks.Network, not {network!r:.100}")
    model = Model(network.model, machine.device)
    problem = NetworkProblem(network, model, Examples(network.data, machine.device), machine, randomness)
    held = {name: Examples(data, machine.device) for name, data in splits_in(network).items()}
    return problem, {name: partial(problem.means, examples=examples) for name, examples in held.items()}


class NetworkProblem(Problem, Engine):
    rows: int
    compiled = False

    def __init__(
        self, network: Network, model: Model, examples: Examples, machine: Machine, randomness: Randomness
    ) -> None:
        self.network, self.model, self.examples, self.machine = network, model, examples, machine
        self.randomness = randomness  # as building the model has left it
        self.dim = self.row_width = model.dim
        self.rows, self.ridge = examples.rows, float(network.l2)
        self.objective_work = max(self.rows * self.dim, _LEAST_WORK)
        self.caveats = (Caveat.NO_GPU.value,) * machine.lacks_its_gpu
        self.trains_elsewhere = False
        """Whether the optimizer takes its gradients at other points than x, so that running statistics do not fit x."""
        self._start = model.read()
        self._last: tuple[Floats, dict[str, float]] = np.zeros(0), {}

    def start(self) -> Floats:
        return self._start.copy()

    def batch_loss(self, rows: Any) -> torch.Tensor:
        """At the model's own parameters, with the penalty."""
        inputs, targets, weights = self.examples.take(rows, self.model.dtype)
        loss = mean_of(self.network.loss(self.model.module(inputs), targets), weights)
        if self.ridge:
            loss = loss + self.ridge / 2 * sum(each.square().sum() for each in self.model.parameters)
        return loss

    def measuring_spacing(self, batch_size: int) -> int:
        """The gradients between measurements, for these to take about a tenth of the time.

        A step costs three forward passes, and as much again as 300 rows' do.
        """
        return self.rows * max(1, round(10 * batch_size / (3 * batch_size + 300)))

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
        self.model.widen()
        _ = self._snapshots  # before anything is computed
        return Gradients(self, counts, seed)

    def check_per_sample(self) -> None:
        if self.model.batch_norms:
            raise SpecError.at(
                "optimizer.name",
                "this optimizer needs single samples' gradients, and batch norm ties a batch's samples together; "
                "use a torch optimizer, adam, sgd, sarah or olbfgs, or a network without batch norm",
            )

    @cached_property
    def _snapshots(self) -> Snapshots:
        return Snapshots([self.model.module])

    def state(self) -> Any:
        return self._snapshots.take()

    def restore(self, state: Any) -> None:
        self._snapshots.restore(state)

    # Measuring

    def objective(self, x: Floats) -> float:
        self._last = x.copy(), self.means(x, self.examples)
        return self._last[1]["loss"] + (self.ridge / 2 * float(x @ x) if self.ridge else 0.0)

    def measure(self, points: Floats, optimum: float | None) -> tuple[Floats, Floats]:
        return np.array([self.objective(x) for x in points]), np.full(len(points), np.nan)

    def own_metrics(self, x: Floats) -> dict[str, float]:
        if not np.array_equal(x, self._last[0]):
            self.objective(x)
        return {name: value for name, value in self._last[1].items() if name != "loss"}

    def why_no_optimum(self) -> str:
        return "a network has no known optimum"

    def weights_file(self, x: Floats) -> bytes:
        with self._evaluating(x):
            return self.model.file()

    def means(self, x: Floats, examples: Examples) -> dict[str, float]:
        """The loss, without the penalty, and the metrics."""
        scores = {**self.network.metrics, "loss": self.network.loss}
        totals = dict.fromkeys(scores, 0.0)
        with self._evaluating(x):
            for first in range(0, examples.rows, MEASURED_ROWS):
                inputs, targets, weights = examples.take(slice(first, first + MEASURED_ROWS), self.model.dtype)
                outputs = self.model.module(inputs)
                for name, score in scores.items():
                    totals[name] += len(inputs) * float(mean_of(torch.as_tensor(score(outputs, targets)), weights))
        for name in self.network.metrics:
            as_metric(name, 0, "metrics")
        # Where the outputs are not numbers, a metric such as the accuracy still looks like one.
        return {
            name: total / examples.rows if np.isfinite(totals["loss"]) else np.nan for name, total in totals.items()
        }

    @contextmanager
    def _evaluating(self, x: Floats) -> Iterator[None]:
        with self.machine.computing(Randomness(0)), self.model.unchanged(), torch.no_grad():
            self.model.load(x)
            self.model.module.eval()
            if self.trains_elsewhere and self.model.batch_norms:
                self._estimate_statistics()
            yield

    def _estimate_statistics(self) -> None:
        layers = self.model.batch_norms
        momenta = [layer.momentum for layer in layers]
        for layer in layers:
            layer.train().reset_running_stats()
            layer.momentum = None  # a plain mean over the batches
        rows = torch.randperm(self.rows)[: _STATISTICS_BATCHES * MEASURED_ROWS]
        for batch in rows.tensor_split(-(-len(rows) // MEASURED_ROWS)):
            self.model.module(self.examples.take(batch, self.model.dtype)[0])
        for layer, momentum in zip(layers, momenta, strict=True):
            layer.eval().momentum = momentum
