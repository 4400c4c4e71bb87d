"""A service that a command or a notebook starts for itself."""

import ctypes
import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hessbench.local.errors import UsageError, WorkFailed
from hessbench.local.progress import progress_bar

if TYPE_CHECKING:
    from hessbench.client import Client

RESULTS = Path("hessbench-results")  # where comparisons and their reports are kept by default

_REFUSED = 2  # the exit code of `hessbench serve` for bad settings
_START_SECONDS = 600
# What would point a private service at the user's own store, cluster or network.
_NOT_INHERITED = {
    f"HESSBENCH_{name}"
    for name in [
        "HOST",
        "PORT",
        "HOME",
        "DATABASE",
        "TOKEN",
        "READ_TOKEN",
        "ACCEPT_CODE",
        "RAY_ADDRESS",
        "RAY_TOKEN",
        "NODE_IP",
    ]
}


@contextmanager
def private_service(
    home: Path | None = None,
    workers: int | None = None,
    plugins: Sequence[Path] = (),
    meanwhile: Callable[[], object] = lambda: None,
    accept_code: bool = False,
) -> Iterator["Client"]:
    """A service on a free loopback port, ready for jobs, and gone afterwards. Without `home`, so are its results.

    `meanwhile` is called while it starts. One that is to `accept_code` has a token that only its client knows.
    """
    from hessbench.client import Client

    with ExitStack() as cleanup:
        for ending in (signal.SIGTERM, signal.SIGHUP) if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(ending) == signal.SIG_DFL:
                cleanup.callback(signal.signal, ending, signal.signal(ending, signal.default_int_handler))
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="hessbench-")))
        log = scratch / "log"
        command = [
            sys.executable,
            "-P",
            "-m",
            "hessbench.cli",
            "serve",
            "--port=0",
            f"--home={home or scratch / 'home'}",
        ]
        command += [f"--plugin={path}" for path in plugins]
        command += [f"--workers={workers}"] if workers else []
        env = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
        if accept_code:
            env |= {"HESSBENCH_ACCEPT_CODE": "true", "HESSBENCH_TOKEN": secrets.token_hex(32)}
        with log.open("wb") as output:
            process = subprocess.Popen(
                command,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C reaches only this process, which then stops the service in order
                preexec_fn=_end_with_parent,
            )
        cleanup.callback(_stop, process)
        meanwhile()

        deadline = time.monotonic() + _START_SECONDS

        def pause(waiting_for: str | None) -> None:
            if process.poll() is not None or time.monotonic() > deadline:
                last_words = log.read_text(errors="replace")[-2000:].strip()
                if process.returncode == _REFUSED and "Error: " in last_words:
                    raise UsageError(last_words.partition("Error: ")[2])
                raise WorkFailed(f"The service did not start ({waiting_for}):\n{last_words}")
            time.sleep(0.1)

        with progress_bar("Starting a service") as bar:
            while not (announced := re.search(r"Serving at (\S+)\n", log.read_text(errors="replace"))):
                pause("it never listened")
            # Otherwise the client sends the user's own token, which a home with named tokens asks for.
            client = cleanup.enter_context(Client(announced[1], env.get("HESSBENCH_TOKEN"), retry_seconds=10))
            while not (cluster := client.cluster()).ready:
                bar.show(None, "warming up the workers")
                pause(cluster.problem)
        yield client


def serve_command(home: Path, plugins: Sequence[Path] = ()) -> str:
    """What a user types to browse the results in `home`."""
    more = [part for path in plugins for part in ("--plugin", str(path))]
    return shlex.join([_own_command(), "serve", "--home", str(home), *more])


def _own_command() -> str:
    """`make demo` runs the command from an environment that is not on the user's PATH."""
    script = Path(sysconfig.get_path("scripts")) / "hessbench"
    if not script.exists() or shutil.which("hessbench") == str(script):
        return "hessbench"
    return os.path.join(".", script.relative_to(Path.cwd())) if script.is_relative_to(Path.cwd()) else str(script)


def _end_with_parent() -> None:
    """On Linux, even `kill -9` of the command leaves no service behind."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGTERM)  # PR_SET_PDEATHSIG


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(60)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
