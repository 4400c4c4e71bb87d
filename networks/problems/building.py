"""From the `Network` that a user's function returns to a problem that can be run."""

from collections.abc import Callable
from functools import partial

import torch
from torch.nn.parameter import is_lazy
from torch.utils.data import DataLoader

from hessbench.core.errors import PluginError
from hessbench.networks.loading.opening import open_source
from hessbench.networks.loading.source import Source
from hessbench.networks.machine import Machine, Randomness
from hessbench.networks.problems.model import Model
from hessbench.networks.problems.modes import trained_in_eval_mode
from hessbench.networks.problems.network import Network, splits_in
from hessbench.networks.problems.objective import Objective
from hessbench.networks.problems.problem import TRAINING, NetworkProblem
from hessbench.solver.problems.splitting import Measurer
from hessbench.solver.specs.entries import Setup
from hessbench.solver.specs.metrics import as_metric


def set_up(build: Callable[[], Network], setup: Setup) -> tuple[NetworkProblem, dict[str, Measurer]]:
    """The problem, and for each split what measures its model, with its running statistics, on those rows."""
    machine, randomness = Machine(setup.resources), Randomness(setup.seed)
    with machine.computing(randomness):
        network = build()
    if not isinstance(network, Network):
        raise PluginError(f"the function must return a hessbench.networks.Network, not {network!r:.100}")
    for name in network.metrics:
        as_metric(name, 0, "metrics")
    splits, objective = splits_in(network), Objective(network.model, network.loss, machine.device)
    of_training = [network.data, network.collate, *objective.modules()]
    machine.adopt(of_training, [*splits.values(), *network.metrics.values()], randomness)
    with machine.computing(Randomness(0)):
        sources = {
            name: open_source(data, network.collate, network.measure_rows, machine)
            for name, data in {TRAINING: network.data, **splits}.items()
        }
    _materialize(objective, sources[TRAINING], machine, randomness)
    model = Model(objective, [each for each in network.metrics.values() if isinstance(each, torch.nn.Module)])
    try:
        problem = NetworkProblem(network, model, sources, machine, randomness)
    except BaseException:
        model.give_back()
        raise
    problem.notes += _notes(network, model, sources)
    return problem, {name: partial(problem.means, split=name) for name in splits}


def _materialize(objective: Objective, source: Source, machine: Machine, randomness: Randomness) -> None:
    """Lazy layers get their weights in a first pass, which changes nothing else."""
    if not any(map(is_lazy, [*objective.parameters(), *objective.buffers()])):
        return
    with machine.computing(Randomness(0)):
        examples = source.probe(min(2, source.sample_rows))(slice(None))
    modes = [(each, each.training) for each in objective.modules()]
    with machine.computing(randomness):
        objective.to(machine.device).eval()(examples)
    for each, mode in modes:
        each.training = mode
    if unused := [name for name, each in objective.named_parameters() if is_lazy(each)]:
        raise PluginError(f"the lazy parameter {unused[0]} got no shape from a first batch; give its layer a size")


def _notes(network: Network, model: Model, sources: dict[str, Source]) -> list[str]:
    notes = []
    for name, source in sources.items():
        if source.sample_rows != source.rows:
            what = "The objective is" if name == TRAINING else f"The {name} split is"
            whole = f"of its {source.rows:,}" if source.rows else "of its"
            notes.append(f"{what} measured on a fixed sample of {source.sample_rows:,} {whole} rows.")
    if isinstance(network.data, DataLoader):
        notes.append("The job's batch_size and seed decide the batches, and not the DataLoader's.")
    if names := trained_in_eval_mode(network.model):
        notes.append(f"These parts are trained in eval() mode, in which they were given: {', '.join(names):.200}.")
    if of_loss := model.dim - sum(each.numel() for each in network.model.parameters() if each.requires_grad):
        notes.append(f"The loss has {of_loss:,} of the trained weights, and the weights file has only the model's.")
    return notes
