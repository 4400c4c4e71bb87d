"""The state of modules and optimizers as plain data.

A `state_dict` is not enough: many optimizers keep counters outside it, and loading one changes types and layouts, and
with them the rounding. So this follows every attribute. A snapshot names no class and no function. Those, and the
objects whose attributes it fills, are found by their places in what a new attempt has built for itself.
"""

import types
import weakref
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterable
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
import torch

from hessbench.solver.running.checkpoints import CannotCheckpoint
from hessbench.solver.specs.base import Spec

_PLAIN = (type(None), bool, int, float, str)
_CODE = (type, types.FunctionType, types.BuiltinFunctionType, types.MethodType, types.ModuleType, partial)
_CONSTANT = (*_CODE, Enum, Spec, weakref.ref)
_MAPPINGS = {kind.__name__: kind for kind in (dict, OrderedDict, defaultdict)}
_GROWING = {kind.__name__: kind for kind in (list, deque, set)}
_FIXED = {kind.__name__: kind for kind in (tuple, frozenset, torch.Size)}
_DTYPES = {str(kind): kind for kind in vars(torch).values() if isinstance(kind, torch.dtype)}


def _is_compiled_container(kind: type) -> bool:
    """A class that iterates in Python, as a `transformers` config does, has only its attributes to go through."""
    return isinstance(vars(kind).get("__iter__"), types.WrapperDescriptorType)


def _is_all_attributes(value: Any) -> bool:
    kind: Any = type(value)
    usual = kind.__reduce_ex__ is object.__reduce_ex__ and kind.__reduce__ is object.__reduce__
    hides_more = any(vars(base).get("__slots__") or _is_compiled_container(base) for base in kind.__mro__)
    return usual and hasattr(value, "__dict__") and (isinstance(value, torch.nn.Module) or not hides_more)


def _is_frozen(value: Any) -> bool:
    is_dense = isinstance(value, torch.Tensor) and value.layout is torch.strided
    return is_dense and value.is_floating_point() and not value.requires_grad


def _checksum(tensor: torch.Tensor) -> float:
    return float(tensor.detach().sum(dtype=torch.float64))


class Snapshots:
    """Make it right after the roots are built, and before they compute anything."""

    def __init__(self, roots: list[Any]) -> None:
        self._roots = roots
        self._built: list[Any] = [dict, list, int, float]  # the usual factories of a defaultdict
        self._find(roots, {id(each) for each in self._built})
        self._frozen = {id(each): _checksum(each) for each in self._built if _is_frozen(each)}

    def _find(self, value: Any, seen: set[int]) -> None:
        if id(value) in seen or type(value) in _PLAIN:
            return
        seen.add(id(value))
        parts: Iterable[Any] = ()
        if isinstance(value, dict):
            parts = [getattr(value, "default_factory", None), *value, *value.values()]
        elif isinstance(value, list | tuple | deque):
            parts = value
        elif isinstance(value, (*_CONSTANT, torch.nn.Parameter, torch.Generator)):
            self._built.append(value)
        elif _is_all_attributes(value):
            self._built.append(value)
            parts = vars(value).values()
        for part in parts:
            self._find(part, seen)

    def take(self) -> dict[str, Any]:
        """It shares memory with the roots, so pack it before they go on."""
        writer = _Writer(self._built, self._frozen)
        return {"roots": [writer.write(root) for root in self._roots], "storages": writer.storages}

    def restore(self, snapshot: dict[str, Any]) -> None:
        reader = _Reader(self._built, snapshot["storages"])
        for root in snapshot["roots"]:
            reader.read(root)


class _Writer:
    """Each value becomes itself, or a list that begins with its kind."""

    def __init__(self, built: list[Any], frozen: dict[int, float]) -> None:
        self._frozen = frozen
        self._places = {id(value): place for place, value in enumerate(built)}
        self._written: dict[int, int] = {}  # What is shared stays shared.
        self._storage_places: dict[tuple[int, int], int] = {}
        self.storages: list[Any] = []

    def write(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind in _FIXED.values():
            return [kind.__name__, [self.write(item) for item in value]]
        if isinstance(value, torch.dtype | torch.device):
            return [kind.__name__, str(value)]
        if isinstance(value, np.number | np.bool_):
            return ["number", np.asarray(value)]
        if id(value) in self._written:
            return ["again", self._written[id(value)]]
        self._written[id(value)] = len(self._written)
        if id(value) in self._places:
            return ["built", self._places[id(value)], *self._changes(value)]
        if kind in _MAPPINGS.values():
            return [kind.__name__, self.write(getattr(value, "default_factory", None)), self._pairs(value)]
        if kind in _GROWING.values():
            return [kind.__name__, getattr(value, "maxlen", None), [self.write(item) for item in value]]
        if kind is np.ndarray and value.dtype.kind in "biufc":
            return ["array", value]
        if kind is torch.Tensor:
            return ["tensor", self._view(value)]
        raise CannotCheckpoint(f"the optimizer or the network holds a {kind.__name__}, which is not plain data")

    def _changes(self, value: Any) -> tuple[Any, list[Any]]:
        """The contents and the attributes."""
        if isinstance(value, _CONSTANT):
            return None, []
        if isinstance(value, torch.Generator):
            return value.get_state().numpy(), []
        if id(value) in self._frozen:  # The model may change it all the same, as a moving average of other weights.
            may_differ = _checksum(value) != self._frozen[id(value)]
        else:
            may_differ = isinstance(value, torch.Tensor) and value.requires_grad
        return self._view(value) if may_differ else None, self._pairs(vars(value))

    def _pairs(self, mapping: dict[Any, Any]) -> list[Any]:
        return [[self.write(key), self.write(item)] for key, item in mapping.items()]

    def _view(self, tensor: torch.Tensor) -> list[Any]:
        if tensor.layout is not torch.strided or tensor.is_quantized:
            raise CannotCheckpoint("the optimizer or the network holds a sparse or quantized tensor")
        storage = tensor.untyped_storage()
        if (key := (storage.data_ptr(), storage.nbytes())) not in self._storage_places:
            self._storage_places[key] = len(self.storages)
            content = torch.empty(0, dtype=torch.uint8, device=tensor.device).set_(storage)
            self.storages.append([content.cpu().numpy(), tensor.device.type])
        return [self._storage_places[key], str(tensor.dtype), tensor.storage_offset(), tensor.shape, tensor.stride()]


class _Reader:
    def __init__(self, built: list[Any], storages: list[Any]) -> None:
        self._built = built
        self._storages = [torch.from_numpy(content).to(device, copy=True) for content, device in storages]
        self._read: list[Any] = []

    def read(self, written: Any) -> Any:
        if not isinstance(written, list):
            return written
        kind, first = written[:2]
        if kind in _FIXED:
            return _FIXED[kind]([self.read(item) for item in first])
        if kind in _MAPPINGS:
            mapping = self._noted(_MAPPINGS[kind]())
            if (factory := self.read(first)) is not None:
                mapping.default_factory = factory
            mapping.update(self._pairs(written[2]))
            return mapping
        if kind in _GROWING:
            items = self._noted(deque(maxlen=first) if kind == "deque" else _GROWING[kind]())
            (items.update if kind == "set" else items.extend)([self.read(item) for item in written[2]])
            return items
        match kind:
            case "built":
                return self._changed(self._noted(self._built[first]), *written[2:])
            case "tensor":
                return self._noted(self._view(*first))
            case "array":
                return self._noted(first)
            case "again":
                return self._read[first]
            case "number":
                return first[()]
        return _DTYPES[first] if kind == "dtype" else torch.device(first)

    def _noted(self, value: Any) -> Any:
        self._read.append(value)
        return value

    def _changed(self, value: Any, contents: Any, attributes: list[Any]) -> Any:
        if isinstance(value, torch.Generator):
            value.set_state(torch.from_numpy(contents))
        elif contents is not None:
            value.data = self._view(*contents)
        if attributes:
            vars(value).update(self._pairs(attributes))
        return value

    def _pairs(self, pairs: list[Any]) -> list[tuple[Any, Any]]:
        return [(self.read(key), self.read(item)) for key, item in pairs]

    def _view(self, place: int, dtype: str, offset: int, shape: list[int], strides: list[int]) -> torch.Tensor:
        content = self._storages[place]
        empty = torch.empty(0, dtype=_DTYPES[dtype], device=content.device)
        return empty.set_(content.untyped_storage(), offset, shape, strides)
