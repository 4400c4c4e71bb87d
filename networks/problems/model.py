"""A user's modules, borrowed for a run. Their trainable parameters are one vector x, in the order of `parameters()`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch.nn.modules.batchnorm import _BatchNorm

from hessbench.core.arrays import Floats
from hessbench.core.errors import PluginError
from hessbench.networks.problems.modes import ModuleState, set_training_modes, unchanged
from hessbench.networks.problems.objective import Objective
from hessbench.solver.catalog.network_memory import check_fits


class Model:
    """The modules may be shared with other jobs, so `give_back` undoes all that a run has done to them."""

    def __init__(self, objective: Objective, metrics: list[torch.nn.Module]) -> None:
        self.module, self._all = objective, torch.nn.ModuleList([objective, *metrics])
        self.trained = {name: each for name, each in objective.named_parameters() if each.requires_grad}
        self.parameters = list(self.trained.values())
        if not self.parameters or not all(each.is_floating_point() for each in self.parameters):
            raise PluginError("the model must have parameters to train, and they must be real numbers")
        self._sizes = [each.numel() for each in self.parameters]
        self.dim = sum(self._sizes)
        check_fits(self.dim)
        own = objective.model.state_dict()
        self._own_types = {name: each.dtype for name, each in own.items() if torch.is_tensor(each)}

        self._as_given: ModuleState | None = ModuleState(self._all)
        self._first = [each.detach().clone() for each in self.parameters]
        self._all.zero_grad()
        self._all.to(objective.device)
        for each in objective.children():
            set_training_modes(each)
        self.batch_norms = [each for each in objective.modules() if isinstance(each, _BatchNorm) and each.training]

    def give_back(self) -> None:
        if self._as_given:
            self._as_given.restore()
            self._as_given = None
            for parameter, first in zip(self.parameters, self._first, strict=True):
                parameter.data.copy_(first)

    def widen(self) -> None:
        """Compute in double precision from now on. Differences of gradients over short steps need it."""
        self._all.double()
        self.module.note_types()

    def first(self) -> Floats:
        return flattened(self._first)

    def read(self) -> Floats:
        return flattened(self.parameters)

    def load(self, x: Floats) -> None:
        parts = torch.from_numpy(np.require(x, np.float64, ["C", "W"])).split(self._sizes)
        for parameter, part in zip(self.parameters, parts, strict=True):
            parameter.data.copy_(part.view(parameter.shape))

    @contextmanager
    def evaluating(self, x: Floats | None) -> Iterator[None]:
        """In `eval()` mode, at x or else where the parameters are. Training's own tensors are not touched."""
        with unchanged(self._all):
            if x is not None:
                self.load(x)
            self._all.eval()
            try:
                yield
            finally:
                self._all.train()  # A module may do more in `eval()` than set its flag.

    def file(self) -> bytes:
        """The model's `state_dict`, on the CPU and in the types that it was made with."""
        state, file = self.module.model.state_dict(), io.BytesIO()
        state.update({name: state[name].to("cpu", dtype) for name, dtype in self._own_types.items()})
        torch.save(state, file)
        return file.getvalue()


def flattened(tensors: list[torch.Tensor]) -> Floats:
    x = np.empty(sum(sizes := [each.numel() for each in tensors]))
    for part, tensor in zip(torch.from_numpy(x).split(sizes), tensors, strict=True):
        part.view(tensor.shape).copy_(tensor.detach().to_dense())
    return x
