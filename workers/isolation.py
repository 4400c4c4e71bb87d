"""Keeping what a plug-in does to its process from the jobs that come after it.

A new process for each job would cost seconds of imports and compiled code. So a worker undoes what it can, and is
replaced only after a job that has left what cannot be undone.
"""

import gc
import importlib
import os
import random
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import psutil

from hessbench.solver.plugins.loading import Plugin, is_plugin_file, load
from hessbench.solver.specs.sources import Source
from hessbench.workers import process_state
from hessbench.workers.child import adopt_orphans

_MARK = "HESSBENCH_TASK"  # By this variable, a task's programs can be found after its worker has died.
_THREAD_PATIENCE = 0.2
# Modules and classes in which a plug-in might replace a function.
_PATCHABLE = (
    *("builtins", "math", "random", "time", "numpy", "numpy.linalg", "numpy.random", "scipy.linalg"),
    *("torch", "torch:Tensor", "torch.nn:Module", "torch.nn.functional", "torch.nn.init", "torch.optim"),
    *(f"torch.optim:{name}" for name in ("Optimizer", "SGD", "Adam", "AdamW")),
)
_TORCH_HOOKS = {
    "torch.nn.modules.module": ("_global_forward_hooks", "_global_forward_pre_hooks", "_global_backward_hooks"),
    "torch.optim.optimizer": ("_global_optimizer_pre_hooks", "_global_optimizer_post_hooks"),
}

# A module's top level runs only once in a process. What it has set is set again for each job that might count on it.
_set_by_loading: dict[tuple[str, str], process_state.State] = {}  # by a plug-in's own, in one version
_set_by_imports: dict[Hashable, process_state.State] = defaultdict(dict)  # by those of packages, for any version


class Isolation:
    """For the plug-in jobs of one task."""

    def __init__(self, task: str, loading_flag: Path) -> None:
        """That file exists while a plug-in loads, so that a crash can be placed afterwards."""
        self.is_spoilt = False  # Then this process must run no other job.
        self._task, self._loading_flag = task, loading_flag

    @contextmanager
    def around_job(self, plugins: Hashable) -> Iterator[None]:
        """`plugins` names the files that the job runs."""
        adopt_orphans()
        before, threads = process_state.read(), set(threading.enumerate())
        children = {child.pid for child in _children()}
        os.environ[_MARK] = self._task
        try:
            process_state.write(process_state.changes(before, before | _set_by_imports[plugins]))
            with _noting_imports(_set_by_imports[plugins]):
                yield
        finally:
            try:
                self.is_spoilt |= _end_children(children) or _has_new_threads(threads) or _is_patched()
                process_state.write(process_state.changes(process_state.read(), before))
            except Exception:  # as when a limit was lowered for good
                self.is_spoilt = True

    def load(self, source: Source) -> Plugin:
        key = source.name, source.version
        if key in _set_by_loading:
            now = process_state.read()
            process_state.write(process_state.changes(now, now | _set_by_loading[key]))
            return load(source)
        before = process_state.read()
        self._loading_flag.touch()
        try:
            plugin = load(source)
        finally:
            self._loading_flag.unlink()
        _set_by_loading[key] = process_state.changes(before, process_state.read())
        return plugin

    @staticmethod
    def start_afresh(seed: int) -> None:
        """The global generators follow from the job's seed, and a warning is shown even if an earlier job showed it."""
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if generator := getattr(sys.modules.get("torch"), "default_generator", None):
            generator.manual_seed(seed)
        with warnings.catch_warnings():
            pass


def end_programs_of(task: str) -> None:
    """Those that outlived the task's worker."""
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get(_MARK) == task:
                process.kill()


@contextmanager
def _noting_imports(changes: process_state.State) -> Iterator[None]:
    """Add what packages set as they are imported. Python has no public hook for the end of an import."""
    machinery: Any = importlib._bootstrap
    plain, thread = machinery._find_and_load, threading.get_ident()

    def noting(name: str, *arguments: Any) -> Any:
        if name in sys.modules or is_plugin_file(name) or threading.get_ident() != thread:
            return plain(name, *arguments)
        machinery._find_and_load = plain  # for the imports within this one
        before = process_state.read()
        try:
            module = plain(name, *arguments)
            found = process_state.changes(before, process_state.read())
            # The list of filters would bring the job's own along.
            changes.update({key: value for key, value in found.items() if key[0] != "warning filters"})
            return module
        finally:
            machinery._find_and_load = noting

    machinery._find_and_load = noting
    try:
        yield
    finally:
        machinery._find_and_load = plain


def _children() -> list[psutil.Process]:
    try:
        if hasattr(os, "waitid"):  # Listing them reads all of /proc, and nearly always there are none.
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return []
    return psutil.Process().children(recursive=True)


def _end_children(earlier: set[int]) -> bool:
    """True if one was still running: the plug-in may count on it in its next job, so it must be loaded anew."""
    was_running = False
    while found := [child for child in _children() if child.pid not in earlier and not _is_pythons_helper(child)]:
        for child in found:
            earlier.add(child.pid)
            with suppress(psutil.Error):
                was_running |= child.status() != psutil.STATUS_ZOMBIE
                child.kill()
        psutil.wait_procs(found, timeout=1)
    return was_running


def _is_pythons_helper(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return "multiprocessing.resource_tracker" in " ".join(process.cmdline())
    return False


def _has_new_threads(earlier: set[threading.Thread]) -> bool:
    new = [thread for thread in threading.enumerate() if thread not in earlier and not _is_harmless(thread)]
    if new:
        gc.collect()  # A pool that is no longer referred to ends its threads.
        new[0].join(_THREAD_PATIENCE)
    return any(thread.is_alive() for thread in new)


def _is_harmless(thread: threading.Thread) -> bool:
    """The solver's own pool, tqdm's monitor, or a thread of compiled code that has once called into Python."""
    return thread.name.startswith("hessbench-") or type(thread).__name__ in ("TMonitor", "_DummyThread")


def _is_patched() -> bool:
    if any(getattr(sys.modules.get(module), name, None) for module, names in _TORCH_HOOKS.items() for name in names):
        return True
    return any(
        is_plugin_file(value.__code__.co_filename)
        for namespace in _patchable()
        for value in list(vars(namespace).values())
        if type(value) is FunctionType
    )


def _patchable() -> Iterable[Any]:
    for place in _PATCHABLE:
        module, _, name = place.partition(":")
        if (found := sys.modules.get(module)) and (found := getattr(found, name, None) if name else found):
            yield found
