"""Numba compilation with a disk cache that cannot go stale."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from hessbench.solver.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning: divergence is found by them.
_FAST_MATH = {"reassoc", "contract", "nsz"}


@cache
def _kernel_folder(data_reader: bool) -> str:
    """Numba checks only a kernel's own file, not the files of the kernels that it calls; so key on them all."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"solver.jit import" in source and (path.parent.name == "data") == data_reader:
            digest.update(source)
    return os.fspath(cache_folder() / "kernels" / digest.hexdigest()[:16])


def _compile(function: F, **options: Any) -> F:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _kernel_folder(".solver.data." in function.__module__)
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def kernel(function: F) -> F:
    """Compile a numerical function."""
    return _compile(function, fastmath=_FAST_MATH)


def inline_kernel(function: F) -> F:
    """Compile a small numerical function into its callers, which spares reference counting on its arguments."""
    return _compile(function, fastmath=_FAST_MATH, forceinline=True)


def exact_kernel(function: F) -> F:
    """Compile a function whose floating-point operations must stay as written."""
    return _compile(function)
