"""A module whose trainable parameters are one vector x, in the order of `parameters()`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch.nn.modules.batchnorm import _BatchNorm

from hessbench.core.arrays import Floats
from hessbench.core.errors import PluginError
from hessbench.networks.problems.memory import check_fits


class Model:
    def __init__(self, module: torch.nn.Module, device: torch.device) -> None:
        check_fits(sum(each.numel() for each in module.parameters() if each.requires_grad))
        self.module = module.to(device).train()
        self.trained = {name: each for name, each in module.named_parameters() if each.requires_grad}
        self.parameters = list(self.trained.values())
        if not self.parameters or not all(each.is_floating_point() for each in self.parameters):
            raise PluginError("the model must have parameters to train, and they must be real numbers")
        self.dtype = self.parameters[0].dtype
        self._sizes = [each.numel() for each in self.parameters]
        self._own_types = {name: each.dtype for name, each in module.state_dict().items() if torch.is_tensor(each)}
        self.dim = sum(self._sizes)
        self.batch_norms = [layer for layer in module.modules() if isinstance(layer, _BatchNorm)]

    def widen(self) -> None:
        """Compute in double precision from now on. Differences of gradients over short steps need it."""
        self.module.double()
        self.dtype = torch.float64

    def read(self) -> Floats:
        return flattened(self.parameters)

    def load(self, x: Floats) -> None:
        with torch.no_grad():
            for parameter, part in zip(self.parameters, torch.tensor(x).split(self._sizes), strict=True):
                parameter.copy_(part.view(parameter.shape))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Whatever is done to the parameters, the buffers and the mode meanwhile is undone, to the last bit."""
        tensors = [*self.parameters, *self.module.buffers()]
        saved = [each.detach().clone() for each in tensors]
        try:
            yield
        finally:
            for each, value in zip(tensors, saved, strict=True):
                each.data.copy_(value)
            self.module.train()

    def file(self) -> bytes:
        """The `state_dict`, on the CPU and in the types that the module was made with."""
        state, file = self.module.state_dict(), io.BytesIO()
        state.update({name: state[name].to("cpu", dtype, copy=True) for name, dtype in self._own_types.items()})
        torch.save(state, file)
        return file.getvalue()


def flattened(tensors: list[torch.Tensor]) -> Floats:
    return np.asarray(torch.cat([each.detach().reshape(-1) for each in tensors]).to("cpu", torch.float64).numpy())
