"""Seeing each of PyTorch's operations as it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

Observer = Callable[[Any, Any, dict[str, Any], Any], object]
"""It gets an operation, its positional and keyword arguments, and its result."""


@contextmanager
def intercepted(observer: Observer) -> Iterator[None]:
    # Compiled code would hide its operations, or else give up compiling for the rest of the process.
    with torch.compiler.set_stance("force_eager"), _Mode(observer):
        yield


class _Mode(TorchDispatchMode):  # type: ignore[misc]
    supports_higher_order_operators = True  # such as flex attention

    def __init__(self, observer: Observer) -> None:
        super().__init__()
        self._observer = observer

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **kwargs or {})
        if hasattr(operation, "overloadpacket"):
            self._observer(operation, args, kwargs or {}, result)
        return result
