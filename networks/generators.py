"""Random generators of Python, NumPy and PyTorch behind one interface, and finding those that a user's objects hold."""

import random
import sysconfig
import types
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

_DEPTH = 8
_MOST_ITEMS = 100  # A longer list or dict is data.
_STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), "<frozen")
_ENTRY_POINTS = ("__getitem__", "__getitems__", "__iter__", "__call__", "forward")


class Generator(NamedTuple):
    state: Callable[[], Any]
    set_state: Callable[[Any], object]
    seed: Callable[[int], object]


def _of_python(generator: Any) -> Generator:
    return Generator(generator.getstate, generator.setstate, generator.seed)


def _of_legacy_numpy(generator: Any) -> Generator:
    return Generator(
        partial(generator.get_state, legacy=False), generator.set_state, lambda n: generator.seed(n % 2**32)
    )


def _of_numpy(generator: np.random.Generator) -> Generator:
    bits = generator.bit_generator
    set_state = partial(setattr, bits, "state")
    return Generator(lambda: bits.state, set_state, lambda seed: set_state(type(bits)(seed).state))


def _of_torch(generator: torch.Generator) -> Generator:
    return Generator(generator.get_state, generator.set_state, generator.manual_seed)


GLOBAL = (_of_python(random), _of_legacy_numpy(np.random), _of_torch(torch.default_generator))
_GLOBAL_IDS = {id(torch.default_generator), *(id(vars(each)["random"].__self__) for each in (random, np.random))}

_ADAPTERS: dict[type, Callable[[Any], Generator]] = {
    random.Random: _of_python,
    np.random.RandomState: _of_legacy_numpy,
    np.random.Generator: _of_numpy,
    torch.Generator: _of_torch,
}


def held_by(roots: Iterable[Any], seen: dict[int, Any]) -> list[Generator]:
    """Those that the roots reach, by attributes and by the variables of their functions. `seen` are passed over."""
    found, level = [], list(roots)
    for _ in range(_DEPTH):
        values, level = level, []
        for value in values:
            if id(value) not in seen and id(value) not in _GLOBAL_IDS:
                seen[id(value)] = value
                if adapter := _ADAPTERS.get(type(value)):
                    found.append(adapter(value))
                else:
                    level += _parts(value)
    return found


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, torch.Tensor | type | types.ModuleType):
        return
    if isinstance(value, dict | list | tuple):
        if len(value) <= _MOST_ITEMS:
            yield from value.values() if isinstance(value, dict) else value
    elif isinstance(value, types.FunctionType):
        yield from _variables(value)
    elif isinstance(value, types.MethodType):
        yield from (value.__self__, value.__func__)
    elif isinstance(value, types.BuiltinMethodType):
        yield value.__self__
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    else:
        yield from getattr(value, "__dict__", {}).values()
        yield from (getattr(type(value), name, None) for name in _ENTRY_POINTS)


def _variables(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    yield from function.__defaults__ or ()
    file = function.__code__.co_filename
    if not (file.startswith(_STANDARD_LIBRARY) or "-packages" in file):  # A library's globals lead everywhere.
        yield from (function.__globals__.get(name) for name in function.__code__.co_names)
