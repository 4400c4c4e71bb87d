"""Reaching a service: the user's, or one that a command starts for itself."""

import ctypes
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hessbench.cli.terminal import CommandError, ExitCode, progress_bar

if TYPE_CHECKING:
    from hessbench.client import Client, Job, Sweep

Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        envvar="HESSBENCH_URL",
        show_envvar=False,
        help="The service; also HESSBENCH_URL. Its token is HESSBENCH_TOKEN.",
        show_default="http://127.0.0.1:8000",
    ),
]

Home = Annotated[
    Path | None,
    typer.Option("--home", help="Read the results in this folder, with no service running.", show_default=False),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        envvar="HESSBENCH_PLUGIN",
        help="A Python file or folder with problems or optimizers. May be repeated.",
    ),
]

RESULTS = Path("hessbench-results")  # of `compare` and of `run` with a sweep
OwnHome = Annotated[
    Path | None, typer.Option("--home", help="Where runs are kept and reused from.", show_default=str(RESULTS / "home"))
]
Workers = Annotated[int | None, typer.Option(min=1, help="Jobs to run at once.", show_default="one a core")]

_START_SECONDS = 600
# What would point a private service at the user's own store, cluster or network.
_NOT_INHERITED = ("HOST", "PORT", "HOME", "DATABASE", "TOKEN", "READ_TOKEN", "RAY_ADDRESS", "RAY_TOKEN", "NODE_IP")


def connect(url: str | None) -> "Client":
    from hessbench.client import Client

    return Client(url)


def reach(url: str | None, home: Path | None) -> AbstractContextManager["Client"]:
    """For reading: the service at `url`, or one without workers on `home`."""
    if home is None:
        return connect(url)
    if not (home / "hessbench.db").is_file():
        raise CommandError(f"{home} holds no results. --home takes the folder that has hessbench.db.")
    return private_service(home, workers=0)


def find_sweep(client: "Client", sweep_id: str) -> "Sweep":
    """`latest` is the one that was submitted last."""
    if sweep_id != "latest":
        return client.get_sweep(sweep_id)
    if not (newest := client.sweeps(limit=1)):
        raise CommandError("There is no sweep yet.")
    return newest[0]


def find(client: "Client", job_or_sweep: str) -> "Job | Sweep":
    from hessbench.client import ApiError

    if job_or_sweep == "latest":
        return find_sweep(client, job_or_sweep)
    for look_up in (client.job, client.get_sweep):
        try:
            return look_up(job_or_sweep)
        except ApiError as error:
            if error.status != 404:
                raise
    raise CommandError(f"{client.url} has no job or sweep {job_or_sweep!r}. `hessbench jobs` lists them.")


@contextmanager
def private_service(
    home: Path | None = None,
    workers: int | None = None,
    plugins: Sequence[Path] = (),
    meanwhile: Callable[[], object] = lambda: None,
) -> Iterator["Client"]:
    """A service on a free loopback port, ready for jobs, and gone afterwards. Without `home`, so are its results.

    With 0 `workers`, it only answers. `meanwhile` is called while it starts.
    """
    from hessbench.client import Client

    with ExitStack() as cleanup:
        for ending in (signal.SIGTERM, signal.SIGHUP):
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
        command += [] if workers is None else [f"--workers={workers}"] if workers else ["--idle"]
        with log.open("wb") as output:
            process = subprocess.Popen(
                command,
                env={
                    k: v
                    for k, v in os.environ.items()
                    if k.removeprefix("HESSBENCH_") not in _NOT_INHERITED or k in _NOT_INHERITED
                },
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
                if process.returncode == ExitCode.REFUSED and "Error: " in last_words:
                    raise CommandError(last_words.partition("Error: ")[2])
                raise CommandError(f"The service did not start ({waiting_for}):\n{last_words}", ExitCode.FAILED)
            time.sleep(0.1)

        with progress_bar("Starting a service") as bar:
            while not (announced := re.search(r"Serving at (\S+)\n", log.read_text(errors="replace"))):
                pause("it never listened")
            client = cleanup.enter_context(Client(announced[1], token="", retry_seconds=10))
            while workers != 0 and not (cluster := client.cluster()).ready:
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
