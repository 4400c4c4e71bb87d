"""Leaving a user's modules as they were found, and choosing the mode in which each is trained."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


class ModuleState:
    """All that a module is now, for `restore`. From here on it computes with copies of its buffers."""

    def __init__(self, module: torch.nn.Module) -> None:
        tables = [vars(each) for each in module.modules()]
        # PyTorch keeps a module's parameters, buffers and hooks in private dicts.
        tables += [value for own in tables for key, value in own.items() if key[0] == "_" and isinstance(value, dict)]
        self._tables = [(table, table.copy()) for table in tables]
        self._modes = [(each, each.training) for each in module.modules()]  # A scripted module's is no attribute.
        self._parameters = [(each, each.data, each.grad) for each in module.parameters()]
        self._buffers = [(each, each.data) for each in module.buffers()]
        for each, data in self._buffers:
            each.data = data.clone()

    def restore(self) -> None:
        """Each parameter gets its tensor back. What was written into that tensor meanwhile is not undone."""
        for table, saved in self._tables:
            for added in table.keys() - saved.keys():
                del table[added]
            table.update(saved)
        for module, mode in self._modes:
            if module.training != mode:
                module.training = mode
        for parameter, data, gradient in self._parameters:
            parameter.grad, parameter.data = None, data
            parameter.grad = gradient
        for buffer, data in self._buffers:
            buffer.data = data


@contextmanager
def unchanged(module: torch.nn.Module) -> Iterator[None]:
    """A forward pass may update statistics, count its calls, or renormalise an embedding. All that is undone."""
    state = ModuleState(module)
    try:
        for parameter in module.parameters():
            if parameter.requires_grad:
                parameter.data = parameter.data.clone()
        yield
    finally:
        state.restore()


def set_training_modes(module: torch.nn.Module) -> None:
    """Call `train()`, and keep in `eval()` the parts that the user has put there.

    A model that is in `eval()` as a whole, as a loaded one is, shows no such choice. Only its frozen parts are kept.
    """
    parts = module.modules() if module.training else (part for each in _frozen(module) for part in each.modules())
    kept = [part for part in parts if not part.training]
    module.train()
    for part in kept:
        part.training = False


def _frozen(module: torch.nn.Module) -> list[torch.nn.Module]:
    return [each for each in module.modules() if {p.requires_grad for p in each.parameters()} == {False}]


def trained_in_eval_mode(module: torch.nn.Module, name: str = "") -> list[str]:
    """The names of the outermost parts that are in `eval()` and have parameters to train."""
    if not module.training:
        return [name] if any(each.requires_grad for each in module.parameters()) else []
    children = ((f"{name}.{key}".lstrip("."), child) for key, child in module.named_children())
    return [found for key, child in children for found in trained_in_eval_mode(child, key)]
