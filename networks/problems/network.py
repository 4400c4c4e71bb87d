"""A network with its loss and its data, as users describe one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.loading.source import Collate
from hessbench.networks.problems.objective import Score
from hessbench.solver.specs.splits import SPLITS

if TYPE_CHECKING:

    @dataclass(frozen=True, kw_only=True)
    class _SplitKeywords:
        test: Any = None

else:  # Only `holdout` may also be given by position.
    _SplitKeywords = make_dataclass(
        "_SplitKeywords", [(name, Any, None) for name in SPLITS if name != "holdout"], frozen=True, kw_only=True
    )


@dataclass(frozen=True)
class Network(_SplitKeywords):
    """A model with its loss and its data. A function that is given to `register_network` returns one.

    Args:
        model: It is borrowed for the run, and then left as it was. The trained weights are in the result.
        loss: `loss(outputs, targets)` or, if a batch is a dict, `loss(model, batch)`. It gives a batch's mean, or
            values with the rows along their first axis.
        data: `(inputs, targets)`, `(inputs, targets, weights)` or a dict of tensors. Or a `Dataset`, an
            `IterableDataset` or a `DataLoader` of such rows, which is read as it is needed.
        holdout: Rows to measure on and never train on, in any form that `data` may have.
        test: Rows to report on and never train or select on.
        metrics: By name, functions like `loss`.
        l2: The weight of the penalty l2 / 2 * |x|^2.
        collate: From a list of rows to a batch, like a `DataLoader`'s `collate_fn`.
        groups: From the model to PyTorch's parameter groups.
        measure_rows: The most rows of each split that are measured. By default these are all rows of tensors, and
            10,000 rows of data that is read as it is needed.

    Example:
        >>> x = torch.randn(100, 3)
        >>> network = Network(torch.nn.Linear(3, 1), torch.nn.functional.mse_loss, (x, x.sum(1, keepdim=True)))
    """

    model: torch.nn.Module
    loss: Score
    data: Any
    holdout: Any = None
    metrics: Mapping[str, Score] = field(default_factory=dict)
    l2: float = 0.0
    prepare: Callable[[Any], torch.Tensor] | None = None
    """Of a built-in network: from a matrix of new rows to the model's inputs."""
    collate: Collate | None = field(default=None, kw_only=True)
    measure_rows: int | None = field(default=None, kw_only=True)
    groups: Callable[[Any], Iterable[dict[str, Any]]] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (isinstance(self.model, torch.nn.Module) and callable(self.loss)):
            raise PluginError("a Network takes a torch.nn.Module, then a loss that can be called, and then its data")
        if self.measure_rows is not None and not (isinstance(self.measure_rows, Integral) and self.measure_rows > 0):
            raise PluginError(f"measure_rows must be a whole number of at least 1, not {self.measure_rows!r:.100}")


def splits_in(network: Network) -> dict[str, Any]:
    """The data of each split that the network has."""
    return {name: data for name in SPLITS if (data := getattr(network, name)) is not None}
