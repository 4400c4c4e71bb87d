"""How a network's model and loss are called on a batch."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.loading.examples import Examples
from hessbench.networks.loading.nested import map_tensors

Score = Callable[[Any, Any], Any]
"""A loss or a metric: of outputs and targets or, if batches are mappings, of the model and a batch."""


class Objective(torch.nn.Module):  # type: ignore[misc]
    """The model and the loss as one module, since a loss may have parameters and a mode of its own."""

    def __init__(self, model: torch.nn.Module, loss: Score, device: torch.device) -> None:
        super().__init__()
        # A checkpoint passes over a `partial`, and would look into any other object.
        self.model, self.loss = model, loss if isinstance(loss, torch.nn.Module) else partial(loss)
        self.device = device
        self._unpacks: bool | None = None
        self.note_types()

    def note_types(self) -> None:
        real = [each for each in self.parameters() if each.is_floating_point()]
        self.dtype = next((each.dtype for each in real if each.requires_grad), None)
        self.dtypes = {each.dtype for each in real}

    def forward(self, examples: Examples) -> torch.Tensor:
        """The batch's loss, without the penalty."""
        _, inputs, targets, weights = examples
        if type(inputs) is type(targets) is torch.Tensor and weights is None:  # A tiny network feels every call.
            return mean_of(self.loss(self._modules["model"](self._fitted(inputs)), self._fitted(targets)), None)
        return self.score(self.loss, self.predict(examples))

    def predict(self, examples: Examples) -> Examples:
        """With the model's outputs in place of the inputs. A mapping stays, since its scores call the model."""
        rows, inputs, targets, weights = examples
        inputs = self._fitted(inputs)
        if targets is None:
            return Examples(rows, inputs)
        weights = None if weights is None else weights.to(self.device, self.dtype)
        return Examples(rows, self._outputs(inputs), self._fitted(targets), weights)

    def score(self, function: Score, predicted: Examples) -> torch.Tensor:
        _, outputs, targets, weights = predicted
        return mean_of(function(self.model, outputs) if targets is None else function(outputs, targets), weights)

    def _fitted(self, value: Any) -> Any:
        """On the model's device. Real numbers of a type that the model does not have get the model's."""
        if not isinstance(value, torch.Tensor):
            return map_tensors(self._fitted, value)
        if value.dtype not in self.dtypes and value.is_floating_point():
            return value.to(self.device, self.dtype)
        return value if value.device == self.device else value.to(self.device)

    def _outputs(self, inputs: Any) -> Any:
        if isinstance(inputs, torch.Tensor):
            return self.model(inputs)
        if self._unpacks is None:
            self._unpacks = _takes_unpacked(self.model, inputs)
        if not self._unpacks:
            return self.model(inputs)
        return self.model(**inputs) if isinstance(inputs, Mapping) else self.model(*inputs)


def _takes_unpacked(model: torch.nn.Module, inputs: Any) -> bool:
    """Whether `forward` has an argument for each of several inputs. If not, it gets them as one."""
    if not (isinstance(inputs, Mapping) or type(inputs) in (tuple, list)):
        return False
    try:
        bind = inspect.signature(getattr(model, "_orig_mod", model).forward).bind  # also behind torch.compile
        bind(**inputs) if isinstance(inputs, Mapping) else bind(*inputs)
    except TypeError:
        return False
    except ValueError:  # A scripted module shows no signature.
        pass
    return True


def mean_of(values: Any, weights: torch.Tensor | None) -> torch.Tensor:
    """What a loss or a metric gave for a batch, as one number. The weights have a mean of 1 over all the data."""
    if not isinstance(values, torch.Tensor):
        try:
            values = torch.as_tensor(values, dtype=torch.float64)
        except (TypeError, ValueError, RuntimeError, KeyError, IndexError):
            raise PluginError(f"a loss or a metric must give a tensor, not a {type(values).__name__}") from None
    values = values if values.is_floating_point() else values.double()
    if weights is None:
        return values.mean() if values.ndim else values
    if values.shape[:1] != weights.shape:
        raise PluginError("with weights, the loss and the metrics must give a value for each row: reduction='none'")
    return (values.reshape(len(weights), -1).mean(1) * weights).mean()
