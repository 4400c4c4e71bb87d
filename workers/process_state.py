"""What a job can change for its whole process, and how each part is read and set again.

PyTorch's part is read only once something else has imported it.
"""

import decimal
import gc
import locale
import logging
import os
import resource
import signal
import socket
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

Key = tuple[str, Any]  # a part, and one of its entries
State = dict[Key, Any]  # An entry that is absent is None.


class _Part(NamedTuple):
    read: Callable[[], Mapping[Any, Any]]
    write: Callable[[Any, Any], object]


def _single(read: Callable[[], Any], write: Callable[[Any], object]) -> _Part:
    return _Part(lambda: {None: read()}, lambda _, value: write(value))


def _attribute(owner: object, name: str) -> _Part:
    return _single(partial(getattr, owner, name), partial(setattr, owner, name))


def _items(owner: object, name: str) -> _Part:
    return _single(lambda: list(getattr(owner, name)), lambda value: setattr(owner, name, list(value)))


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        del os.environ[name]
    else:
        os.environ[name] = value


def _working_folder() -> str:
    try:
        return os.getcwd()
    except OSError:
        return ""  # It was deleted.


def _umask() -> int:
    os.umask(mask := os.umask(0o077))
    return mask


def _loggers() -> dict[str, Any]:
    """Those that are not as they were made."""
    found = {
        name: (logger.level, tuple(logger.handlers), tuple(logger.filters), logger.propagate, logger.disabled)
        for name, logger in [("", logging.root), *logging.root.manager.loggerDict.items()]
        if isinstance(logger, logging.Logger)
    }
    return {name: values for name, values in found.items() if values != _NEW_LOGGER}


def _set_logger(name: str, values: Any) -> None:
    package = sys.modules.get(name.partition(".")[0])
    if values is None and os.path.isabs(getattr(package, "__file__", None) or ""):
        return  # An installed library set it up as it was imported, and will not do so again.
    logger = logging.getLogger(name)
    level, handlers, filters, logger.propagate, logger.disabled = values or _NEW_LOGGER
    logger.handlers, logger.filters = list(handlers), list(filters)
    logger.setLevel(level)


@cache
def _thread_pools() -> list[Any]:
    return list(ThreadpoolController().lib_controllers)


_NEW_LOGGER = (logging.NOTSET, (), (), True, False)
_SIGNALS = [getattr(signal, f"SIG{name}") for name in ("INT", "TERM", "HUP", "ALRM", "USR1", "USR2", "CHLD", "PIPE")]
_LIMITS = {getattr(resource, name) for name in dir(resource) if name.startswith("RLIMIT_")}
_PARTS = {
    "environment": _Part(lambda: os.environ, _set_variable),
    "working folder": _single(_working_folder, os.chdir),
    "umask": _single(_umask, os.umask),
    "limits": _Part(lambda: {limit: resource.getrlimit(limit) for limit in _LIMITS}, resource.setrlimit),
    "priority": _single(partial(os.getpriority, os.PRIO_PROCESS, 0), partial(os.setpriority, os.PRIO_PROCESS, 0)),
    "signals": _Part(lambda: {number: signal.getsignal(number) for number in _SIGNALS}, signal.signal),
    "alarm": _single(lambda: any(signal.getitimer(signal.ITIMER_REAL)), lambda _: signal.alarm(0)),
    "locale": _single(partial(locale.setlocale, locale.LC_ALL), partial(locale.setlocale, locale.LC_ALL)),
    "import path": _items(sys, "path"),
    "arguments": _items(sys, "argv"),
    "streams": _Part(lambda: {name: getattr(sys, name) for name in ("stdout", "stderr")}, partial(setattr, sys)),
    "recursion limit": _single(sys.getrecursionlimit, sys.setrecursionlimit),
    "tracer": _single(sys.gettrace, sys.settrace),
    "profiler": _single(sys.getprofile, sys.setprofile),
    "collector": _single(gc.isenabled, lambda enabled: gc.enable() if enabled else gc.disable()),
    "decimals": _single(lambda: decimal.getcontext().prec, lambda prec: setattr(decimal.getcontext(), "prec", prec)),
    "socket timeout": _single(socket.getdefaulttimeout, socket.setdefaulttimeout),
    "temporary folder": _attribute(tempfile, "tempdir"),
    "warning filters": _items(warnings, "filters"),
    "warning display": _attribute(warnings, "showwarning"),
    "loggers": _Part(_loggers, _set_logger),
    "logging floor": _single(lambda: logging.root.manager.disable, logging.disable),
    "numpy errors": _Part(np.geterr, lambda kind, action: np.seterr(**{kind: action})),
    "numpy printing": _single(np.get_printoptions, lambda options: np.set_printoptions(**options)),
    "thread pools": _Part(
        lambda: {pool: pool.get_num_threads() for pool in _thread_pools()},
        lambda pool, threads: pool.set_num_threads(threads),
    ),
}
if hasattr(os, "sched_getaffinity"):
    _PARTS["cores"] = _single(partial(os.sched_getaffinity, 0), partial(os.sched_setaffinity, 0))


def _unless_usual(usual: Any, read: Callable[[], Any], write: Callable[[Any], object]) -> _Part:
    """For what a job may both import and change, so that no earlier reading of it exists."""
    return _single(
        lambda: None if (value := read()) == usual else value, lambda value: write(usual if value is None else value)
    )


@cache
def _torch_parts(torch: Any) -> dict[str, _Part]:
    def flag(usual: bool, owner: object, name: str) -> _Part:
        return _unless_usual(usual, partial(getattr, owner, name), partial(setattr, owner, name))

    def set_device(device: Any) -> None:
        torch.set_default_device(None if device.type == "cpu" else device)

    return {
        "torch type": _unless_usual(torch.float32, torch.get_default_dtype, torch.set_default_dtype),
        "torch device": _unless_usual(torch.device("cpu"), lambda: torch.empty(0).device, set_device),
        "torch gradients": _unless_usual(True, torch.is_grad_enabled, torch.set_grad_enabled),
        "torch threads": _unless_usual(1, torch.get_num_threads, torch.set_num_threads),
        "torch anomalies": _unless_usual(False, torch.is_anomaly_enabled, torch.set_anomaly_enabled),
        "torch determinism": _unless_usual(
            False, torch.are_deterministic_algorithms_enabled, torch.use_deterministic_algorithms
        ),
        "torch precision": _unless_usual(
            "highest", torch.get_float32_matmul_precision, torch.set_float32_matmul_precision
        ),
        "torch denormals": _unless_usual(False, lambda: sys.float_info.min / 2 == 0, torch.set_flush_denormal),
        "mkldnn": flag(True, torch.backends.mkldnn, "enabled"),
        "cudnn tuning": flag(False, torch.backends.cudnn, "benchmark"),
        "cudnn determinism": flag(False, torch.backends.cudnn, "deterministic"),
    }


def _parts() -> dict[str, _Part]:
    torch = sys.modules.get("torch")
    return _PARTS | _torch_parts(torch) if hasattr(torch, "backends") else _PARTS


def read() -> State:
    return {(name, entry): value for name, part in _parts().items() for entry, value in part.read().items()}


def changes(before: State, after: State) -> State:
    """What to `write` to get from one to the other."""
    if before == after:
        return {}
    return {key: after.get(key) for key in before | after if before.get(key) != after.get(key)}


def write(entries: State) -> None:
    parts = _parts()
    for (name, entry), value in entries.items():
        parts[name].write(entry, value)
