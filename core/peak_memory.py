"""A run's peak memory: the most that it held at once, beyond what its process held before the optimizer was built."""

import ctypes
import gc
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Protocol

from hessbench.core import clock

# Tidying up after less would slow tiny jobs. With PyTorch loaded, collecting garbage takes tenths of a second.
_WORTH_TRIMMING = 2**20
_WORTH_COLLECTING = 16 * 2**20
_SIZES = re.compile(rb"(VmHWM|RssAnon|RssFile|RssShmem):\s*(\d+) kB")

_may_measure = ContextVar("may_measure", default=False)


class Gauge(Protocol):
    """The bytes in use in one kind of memory. Each method raises `OSError` where they cannot be measured."""

    def baseline(self) -> int:
        """What is in use before a run."""

    def reset(self, highest: int) -> None:
        """Forget the peak. Memory that is free, but still counted, must not lift the next one above `highest`."""

    def peak(self) -> int:
        """Since the last reset."""


class ResidentMemory:
    """The process's resident memory that no file backs, so without the libraries' code and mapped data.

    It needs Linux for the high-water mark, and glibc to give back the freed blocks that the allocator keeps.
    A run could use those without growing.
    """

    def __init__(self) -> None:
        self._trimmed = self._collected = 0  # the sizes between runs, after each was last done

    def tidy(self) -> None:
        """Between runs. An earlier run's garbage that is collected during a later one would hide as much."""
        if _trim_above(self._trimmed):
            if _sizes()["RssAnon"] > self._collected + _WORTH_COLLECTING:
                gc.collect()
                _trim_above(0)
                self._collected = _sizes()["RssAnon"]
            self._trimmed = _sizes()["RssAnon"]
            self._collected = min(self._collected, self._trimmed)

    def baseline(self) -> int:
        _trim_above(self._trimmed)
        return _sizes()["RssAnon"]

    def reset(self, highest: int) -> None:
        _trim_above(highest)
        with open("/proc/self/clear_refs", "wb", buffering=0) as file:
            file.write(b"5")

    def peak(self) -> int:
        sizes = _sizes()
        return sizes["VmHWM"] - sizes["RssFile"] - sizes["RssShmem"]


RESIDENT = ResidentMemory()


def _sizes() -> dict[str, int]:
    with open("/proc/self/status", "rb", buffering=0) as file:
        sizes = {name.decode(): 1024 * int(size) for name, size in _SIZES.findall(file.read(8192))}
    if len(sizes) < 4:
        raise OSError("this kernel does not tell a process's peak memory")
    return sizes


def _trim_above(size: int) -> bool:
    if is_above := _sizes()["RssAnon"] > size + _WORTH_TRIMMING:
        _malloc_trim()(0)
    return is_above


@cache
def _malloc_trim() -> Callable[[int], int]:
    if sys.platform != "linux" or not hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        raise OSError("this C library cannot give back freed memory")
    return library.malloc_trim


@contextmanager
def measuring_memory() -> Iterator[None]:
    """A run that is made inside it measures its peak memory.

    That resets the process's own high-water mark, so it is only for hessbench's own processes, with one run at a time.
    """
    with suppress(OSError):
        RESIDENT.tidy()
    token = _may_measure.set(True)
    try:
        yield
    finally:
        _may_measure.reset(token)


class PeakMemory:
    """Of one run, from when it is made."""

    def __init__(self, gauge: Gauge) -> None:
        self.earlier: int | None = None
        """Of the attempts before a checkpoint."""
        self._gauge: Gauge | None = None
        self._baseline = self._most = 0
        self._compiling = clock.compile_seconds()
        if _may_measure.get():
            with suppress(OSError):
                self._baseline = gauge.baseline()
                gauge.reset(self._baseline)
                self._gauge = gauge

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Count the peak inside it, and not what came since the last `count`."""
        if self._gauge:
            self._gauge.reset(self._baseline + self._most)
        yield
        self.count()

    def count(self) -> None:
        """The peak up to now."""
        if self._gauge:
            self._most = max(self._most, self._gauge.peak() - self._baseline)

    @property
    def bytes(self) -> int | None:
        """None if it is not measured, or if Numba has compiled or loaded a kernel, whose memory would count."""
        if self._gauge is None or clock.compile_seconds() != self._compiling:
            return self.earlier
        return max(self._most, self.earlier or 0)
