"""A network with its loss and its data, as users describe one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

import torch
from torch.utils.data import Dataset, IterableDataset, TensorDataset, default_collate

from hessbench.core.errors import PluginError
from hessbench.networks.loading.columns import LazyColumn
from hessbench.solver.specs.splits import SPLITS

Score = Callable[[Any, torch.Tensor], torch.Tensor]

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
    """The objective is the mean of `loss(model(inputs), targets)` over the rows of `data`, plus l2 / 2 * |x|^2.

    `data`, `holdout` and `test` are each `(inputs, targets)`, `(inputs, targets, weights)`, or a PyTorch `Dataset` of
    such rows. `loss` and the `metrics` give a batch's mean, or values with the rows along their first axis.
    """

    model: torch.nn.Module
    loss: Score
    data: Any
    holdout: Any = None
    metrics: Mapping[str, Score] = field(default_factory=dict)
    l2: float = 0.0
    prepare: Callable[[Any], torch.Tensor] | None = None
    """Of a built-in network: from a matrix of new rows to the model's inputs."""
    groups: Callable[[Any], Iterable[dict[str, Any]]] | None = field(default=None, kw_only=True)


def splits_in(network: Network) -> dict[str, Any]:
    """The data of each split that the network has."""
    return {name: data for name in SPLITS if (data := getattr(network, name)) is not None}


class Examples:
    """A network's data, on its device."""

    def __init__(self, data: Any, device: torch.device) -> None:
        given = _columns(data)
        inputs = given[0].to(device)
        self._inputs, self._targets = inputs, inputs if given[1] is given[0] else given[1].to(device)
        self.rows, self._weights = len(inputs), None
        if len(given) == 3:
            weights = given[2].to(device, torch.float64)
            if weights.ndim != 1 or not (weights.isfinite().all() and weights.min() >= 0 and weights.max() > 0):
                raise PluginError("the rows' weights must be one finite number each, none negative and not all 0")
            self._weights = weights / weights.max() / (weights / weights.max()).mean()

    def take(self, rows: Any, dtype: torch.dtype) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        """The inputs, targets and weights of these rows, or of this slice. Real numbers get the model's type."""
        inputs = _picked(self._inputs, rows, dtype)
        targets = inputs if self._targets is self._inputs else _picked(self._targets, rows, dtype)
        return inputs, targets, None if self._weights is None else _picked(self._weights, rows, dtype)


def _picked(column: Any, rows: Any, dtype: torch.dtype) -> torch.Tensor:
    is_direct = type(rows) is type(column) is torch.Tensor and column.is_cpu
    picked = column.index_select(0, rows) if is_direct else column[rows]  # Indexing is slower.
    return picked.to(dtype) if picked.dtype is not dtype and picked.is_floating_point() else picked


def _columns(data: Any) -> list[Any]:
    if isinstance(data, TensorDataset):
        data = data.tensors
    elif isinstance(data, Dataset) and not isinstance(data, IterableDataset) and len(data):
        data = default_collate([data[row] for row in range(len(data))])
    if not isinstance(data, tuple | list) or len(data) not in (2, 3):
        raise PluginError(f"a network's data must be (inputs, targets), or a Dataset of such pairs, not {data!r:.100}")
    columns = [each if isinstance(each, LazyColumn) else torch.as_tensor(each) for each in data]
    sizes = [len(each) if isinstance(each, LazyColumn) or each.ndim else 0 for each in columns]
    if len(set(sizes)) > 1 or not sizes[0]:
        raise PluginError(f"a network's inputs and targets must have equally many rows, and some; they have {sizes}")
    return columns


def mean_of(values: torch.Tensor, weights: torch.Tensor | None) -> torch.Tensor:
    """What a loss or a metric gave for a batch, as one number. The weights have a mean of 1 over all the data."""
    values = values if values.is_floating_point() else values.double()
    if weights is None:
        return values.mean() if values.ndim else values
    if values.shape[:1] != weights.shape:
        raise PluginError("with weights, the loss and the metrics must give a value for each row: reduction='none'")
    return (values.reshape(len(weights), -1).mean(1) * weights).mean()
