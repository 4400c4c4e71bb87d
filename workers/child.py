"""Helper processes that cannot outlive their parent, even one that is killed outright.

A child forks at once. One half does the work. The other, its keeper, holds the read end of a pipe that the parent
never writes to. When that pipe closes or the work ends, for whatever reason, the keeper kills all that was started and
removes the scratch folder. A thread could not promise that: Ray ends its driver's process without warning.
"""

import ctypes
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import NoReturn

import psutil

from hessbench.core.cache import cache_folder

_SECRETS = ("HESSBENCH_TOKEN", "HESSBENCH_READ_TOKEN", "HESSBENCH_RAY_TOKEN", "HESSBENCH_DATABASE", "PG", "POSTGRES_")
_PR_SET_CHILD_SUBREAPER = 36


class Child:
    """Runs `python -m module`, which must call `serve_parent`."""

    def __init__(self, module: str, scratch_in: Path | None = None) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="hessbench-", dir=scratch_in))
        self.connection, theirs = Pipe()
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        with theirs:
            # With -P and a folder of its own, none of the user's files can shadow a module.
            # With a session of its own, Ctrl-C reaches only the parent, which then stops it in good order.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                cwd=self.scratch,
                env=_environment(os.environ),
                stdin=subprocess.PIPE,
                stdout=self._output,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    @property
    def alive(self) -> bool:
        """Of an idle child, which says nothing: its connection is readable only once it has closed."""
        return not self.connection.poll()

    def last_output(self) -> str:
        descriptor = self._output.fileno()
        return os.pread(descriptor, 2000, max(0, os.fstat(descriptor).st_size - 2000)).decode(errors="replace").strip()

    def stop(self) -> None:
        """End the child and all that it started."""
        assert self._process.stdin
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        if self._process.returncode != 0:
            # It had no chance to clean up.
            for pid in psutil.pids():
                with suppress(OSError):
                    if os.getsid(pid) == self._process.pid:
                        os.kill(pid, signal.SIGKILL)
            self._process.wait()
        self.connection.close()
        shutil.rmtree(self.scratch, ignore_errors=True)
        self._output.close()


def _environment(inherited: Mapping[str, str]) -> dict[str, str]:
    environment = {name: value for name, value in inherited.items() if not name.startswith(_SECRETS)}
    # The child has another working folder, and Ray's workers another HOME.
    environment["HESSBENCH_CACHE_DIR"] = str(cache_folder())
    if paths := environment.get("PYTHONPATH"):
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, paths.split(os.pathsep)))
    return environment


@cache
def adopt_orphans() -> None:
    """What this process starts stays among its descendants, where it can be found, even if it detaches itself."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def serve_parent(main: Callable[[Connection], None]) -> NoReturn:
    """The child's side: run `main` until it ends or the parent goes."""
    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)
    adopt_orphans()
    work_ended, working = os.pipe()
    if os.fork():
        connection.close()
        os.close(working)
        _keep(work_ended)
    try:
        main(connection)
    except (EOFError, ConnectionError):
        pass  # the parent has gone
    except BaseException:
        traceback.print_exc()
    os._exit(0)


def _keep(work_ended: int) -> NoReturn:
    scratch = Path.cwd()
    # systemd signals every process of a service, and its cleaner of old files passes over a locked folder.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with suppress(OSError):
        fcntl.flock(os.open(scratch, os.O_RDONLY), fcntl.LOCK_SH | fcntl.LOCK_NB)
    wait([sys.stdin.fileno(), work_ended])
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        with suppress(ChildProcessError):
            os.wait()
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)
