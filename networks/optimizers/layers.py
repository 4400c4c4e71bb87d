"""Which of a network's weights are the matrices of hidden layers, found by watching one forward pass.

Neither the order of declaration nor the loss's autograd graph tells. A head may be declared first or be frozen, a
penalty joins every weight to the loss, and a loss that differentiates the model passes through it backward.
"""

import re
from typing import Any, NamedTuple

import torch
from torch.utils.module_tracker import ModuleTracker
from torch.utils.weak import WeakIdKeyDictionary

from hessbench.networks.intercepting import intercepted
from hessbench.networks.loading.nested import leaves
from hessbench.networks.machine import Randomness
from hessbench.networks.optimizers.trainables import Trainable
from hessbench.networks.problems.modes import unchanged

_PRODUCT = re.compile(r"mm$|matmul|convolution|rnn|(^|_tri)linear$")
_LOOKUP = re.compile(r"embedding|^index(_select)?$")


def all_matrices(module: torch.nn.Module) -> set[int]:
    """The ids of the trained weights of two or more dimensions, but the embeddings."""
    tables = [layer for layer in module.modules() if isinstance(layer, torch.nn.Embedding | torch.nn.EmbeddingBag)]
    matrices = {id(each) for each in module.parameters() if each.ndim >= 2 and each.requires_grad}
    return matrices - {id(table.weight) for table in tables}


def hidden_matrices(trainable: Trainable, batch_size: int) -> set[int]:
    """The ids of the weights that multiply something, and whose product reaches another weight's.

    One that the pass does not use, such as an expert that got no row, counts as hidden.
    """
    model = trainable.model
    with trainable.machine.computing(Randomness(0)), unchanged(trainable.module), torch.enable_grad():
        batch = trainable.batches(batch_size, 1, 0).take()[0].read()
        with intercepted((flow := _Flow(model)).observe):
            loss = trainable.loss(batch)
    # Where the output is fed back in, or the last layer is tied to the first, every product reaches another.
    outputs = flow.multiplying - flow.feeding or set(flow.origin(loss).matrices)
    if (head := getattr(model, "get_output_embeddings", lambda: None)()) is not None:  # Hugging Face's convention
        outputs |= {id(each) for each in head.parameters()}
    return all_matrices(model).difference(outputs, flow.looked_up, flow.used - flow.multiplying)


class _Origin(NamedTuple):
    is_weight: bool  # whether the tensor is made of nothing but the model's own
    matrices: frozenset[int]  # those that a weight is made of, or else those that were the last to be applied


class _Flow:
    """Follows each tensor's origin through PyTorch's elementary operations."""

    def __init__(self, model: torch.nn.Module) -> None:
        self.used: set[int] = set()
        self.looked_up: set[int] = set()
        self.multiplying: set[int] = set()
        self.feeding: set[int] = set()
        self._origins, self._tracker = WeakIdKeyDictionary(), ModuleTracker()
        attributes = [value for layer in model.modules() for value in vars(layer).values()]
        for tensor in _tensors([*model.buffers(), *filter(torch.is_tensor, attributes)]):
            self._origins[_memory(tensor)] = _Origin(True, frozenset())
        for each in model.parameters():
            self._origins[_memory(each)] = _Origin(True, self.origin(each).matrices.union([id(each)] * (each.ndim > 1)))

    def origin(self, tensor: torch.Tensor) -> _Origin:
        found: _Origin = self._origins.get(_memory(tensor), _Origin(not tensor.ndim, frozenset()))
        return found

    def observe(self, operation: Any, args: Any, kwargs: dict[str, Any], result: Any) -> None:
        if not self._tracker.is_bw:
            inputs = [self.origin(each) for each in _tensors((args, kwargs))]
            origin = self._follow(operation.__name__.partition(".")[0], inputs)
            for each in _tensors(result):
                is_penalty = origin.is_weight and not each.ndim and _memory(each) not in self._origins
                self._origins[_memory(each)] = _Origin(True, frozenset()) if is_penalty else origin

    def _follow(self, operation: str, inputs: list[_Origin]) -> _Origin:
        weights = frozenset[int]().union(*(each.matrices for each in inputs if each.is_weight))
        earlier = frozenset[int]().union(*(each.matrices for each in inputs if not each.is_weight))
        only_weights = bool(inputs) and all(each.is_weight for each in inputs)
        if weights and _LOOKUP.search(operation):
            self.looked_up |= weights
            return _Origin(False, earlier)
        is_factored = only_weights and all(each.matrices for each in inputs)  # as in a low-rank update B @ A
        if weights and _PRODUCT.search(operation) and not is_factored:
            self.multiplying |= weights
            self.feeding |= earlier - weights
            return _Origin(False, weights)
        if only_weights:
            return _Origin(True, weights)
        self.used |= weights
        return _Origin(False, earlier)


def _tensors(values: Any) -> list[torch.Tensor]:
    return [each for each in leaves(values) if isinstance(each, torch.Tensor)]


def _memory(tensor: torch.Tensor) -> Any:
    """What a tensor shares with its views."""
    return tensor.untyped_storage() if tensor.layout is torch.strided else tensor
