"""Telling which form a network's data has."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from torch.utils import data as torch_data

from hessbench.core.errors import PluginError
from hessbench.networks.loading.columns import Columns
from hessbench.networks.loading.datasets import MapDataset, Zipped
from hessbench.networks.loading.source import Collate, Source
from hessbench.networks.loading.streams import Stream
from hessbench.networks.machine import Machine


def open_source(data: Any, collate: Collate | None, measure_rows: int | None, machine: Machine) -> Source:
    if isinstance(data, torch_data.DataLoader):
        collate = collate or (None if data.collate_fn is torch_data.default_collate else data.collate_fn)
        return open_source(_dataset_of(data), collate, measure_rows, machine)
    if getattr(type(data), "__getitem__", None) is torch_data.TensorDataset.__getitem__:  # A subclass may augment.
        data = data.tensors
    if _is_columns(data):
        if not collate:
            return Columns(data, machine.device, measure_rows)
        data = Zipped(data)
    if isinstance(data, torch_data.IterableDataset):
        return Stream(data, collate, measure_rows, machine)
    if not (hasattr(data, "ndim") or isinstance(data, str | bytes | Iterator)):
        if hasattr(data, "__len__") and hasattr(data, "__getitem__"):
            return MapDataset(data, collate, measure_rows)
        if isinstance(data, Iterable):
            return Stream(data, collate, measure_rows, machine)
    raise PluginError(
        "a network's data must be (inputs, targets), a dict of tensors, a Dataset with a length, "
        f"an IterableDataset or a DataLoader, not {data!r:.100}"
    )


def _is_columns(data: Any) -> bool:
    if isinstance(data, tuple | list):
        return len(data) in (2, 3) and not all(isinstance(each, Mapping | str) for each in data)
    return isinstance(data, Mapping)


def _dataset_of(loader: Any) -> Any:
    """The job's batch size and seed decide the batches, so a loader that composes them in its own way is refused."""
    sampler, dataset = loader.sampler, loader.dataset
    if loader.batch_size is not None:
        if isinstance(dataset, torch_data.IterableDataset) or type(sampler) is torch_data.SequentialSampler:
            return dataset
        if type(sampler) is torch_data.RandomSampler and not sampler.replacement and len(sampler) == len(dataset):
            return dataset
        if type(sampler) is torch_data.SubsetRandomSampler:
            return torch_data.Subset(dataset, [int(row) for row in sampler.indices])
    what = "batch_sampler or batch_size=None" if loader.batch_size is None else f"sampler, a {type(sampler).__name__}"
    raise PluginError(
        f"a job draws its own batches, and cannot follow the DataLoader's {what}; "
        "give an IterableDataset that yields the rows in the order that you want"
    )
