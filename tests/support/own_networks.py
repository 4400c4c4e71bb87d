"""A user's network as a job, and the plain PyTorch loop that the job must agree with."""

import random

import numpy as np

from hessbench import networks
from hessbench.solver import run
from support.needs import package
from support.plain_loops import check_same_weights
from support.solving import job

torch = package("torch")
Network = networks.Network  # Importing it needs PyTorch, so the tests take it from here.

SEED, RATE, BATCH = 3, 0.05, 16


def own_job(make, optimizer=None, **more):
    """`make()` gives the Network."""
    networks.register_network("own")(lambda settings, dataset: make())
    optimizer = optimizer or {"name": "torch.adam", "lr": RATE, "batch_size": BATCH}
    return job({"kind": "own"}, optimizer, **{"seed": SEED} | more)


def train_own(make, optimizer=None, **more):
    return run(own_job(make, optimizer, **more))


def shuffled(rows, epochs):
    """Each batch's row numbers."""
    order = torch.Generator().manual_seed(SEED)
    return [batch.tolist() for _ in range(epochs) for batch in torch.randperm(rows, generator=order).split(BATCH)]


def plainly_trained(make, loss_of, batches):
    """The Network, after Adam has taken a step on `loss_of(network, batch)` for each batch."""
    random.seed(SEED), np.random.seed(SEED), torch.manual_seed(SEED)
    network, optimizer = make(), None
    for batch in batches:
        loss = loss_of(network, batch)
        of_loss = network.loss.parameters() if isinstance(network.loss, torch.nn.Module) else []
        optimizer = optimizer or torch.optim.Adam([*network.model.parameters(), *of_loss], RATE)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return network


def check_weights(result, network):
    check_same_weights(result, network.model)
