"""Whose fault it is that an attempt did not finish: the job's, or a machine's. This is the one place that decides."""

import errno
import re
import traceback
from collections.abc import Iterator

from hessbench.core.errors import DataError, PluginError, SpecError
from hessbench.workers.messages import Failed, Lost, PostMortem, Returned, Unfit

_MACHINE_ERRORS = {errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS, errno.ESTALE, errno.ENFILE}


def for_exception(error: BaseException, has_started: bool) -> Failed | Unfit:
    """On the worker. Until a job `has_started`, it only loads its code and reads its spec, as the service could."""
    is_worded = isinstance(error, SpecError | DataError) or (isinstance(error, PluginError) and not has_started)
    text = str(error) if is_worded else "".join(traceback.format_exception(error))
    return Failed(text) if has_started and not any(map(_is_the_nodes, _chain(error))) else Unfit(text)


def _chain(error: BaseException) -> Iterator[BaseException]:
    """The error, and those that it was raised from."""
    seen = set()
    link: BaseException | None = error
    while link is not None and id(link) not in seen:
        seen.add(id(link))
        yield link
        link = link.__cause__ or link.__context__


def _is_the_nodes(error: BaseException) -> bool:
    from hessbench.solver.plugins.loading import is_plugin_file

    if isinstance(error, ImportError):
        return not is_plugin_file(error.name or "")  # A plug-in's own modules travel with the job.
    return isinstance(error, OSError) and (error.errno in _MACHINE_ERRORS or "shared object file" in str(error))


def for_lost_node(has_begun: bool) -> Lost | Returned:
    """Ray takes seconds to give a node up. Tasks that are sent there meanwhile are no attempts."""
    return Lost("its node was lost", "machine") if has_begun else Returned()


def for_broken_task(error: Exception, has_begun: bool, found: PostMortem | None) -> Lost | Returned | Unfit:
    """A worker dies in the same way whether its job crashed or its node went down. Only the node can tell which.

    `found` is None if the node does not answer.
    """
    from ray.exceptions import WorkerCrashedError

    if found is None:
        return for_lost_node(has_begun)
    if found.was_loading:  # as a library does that was built for another processor
        return Unfit("The worker process died as it loaded the job's code.")
    if isinstance(error, WorkerCrashedError):
        return Lost("its worker process died", "job" if has_begun else "machine")
    return Lost(f"{type(error).__name__}: {error}", "machine")


def for_full_memory(message: str, pid: int | None, allowed: int) -> Lost:
    """Ray kills tasks when a node's memory is full, whoever has filled it. Its message says what each one held."""
    found = re.search(rf"pid={pid or r'[0-9]+'}, actual memory used=([0-9.]+)GB", message)
    if not found:
        return Lost("its node ran out of memory", "machine")
    if (used := float(found[1]) * 2**30) <= allowed:
        return Lost("something else filled its node's memory", "machine")
    return Lost(f"its node ran out of memory while the job itself held {used / 2**20:,.0f} MiB")
