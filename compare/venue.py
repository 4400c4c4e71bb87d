"""Where a comparison runs: on a service that offers the file or accepts it, or on this machine."""

import importlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from hessbench.client import Client, ClientError
from hessbench.local.errors import UsageError
from hessbench.local.progress import hint
from hessbench.local.service import RESULTS, private_service
from hessbench.solver.specs.sources import Source

TAG = "compare"
# They take seconds to import, which a second core has to spare while the service starts.
_FOR_THE_REPORT = ("hessbench.service.app", "hessbench.reports.document", "optuna.importance", "fontTools.subset")


class Venue(NamedTuple):
    client: Client
    owner: str | None  # the user's name there
    was_sent: bool = False  # whether the service knows the file only by its version
    home: Path | None = None  # of a private service


@contextmanager
def venue_for(
    file: Path,
    source: Source,
    home: str | os.PathLike[str] | None,
    workers: int | None,
    url: str | None,
    check: Callable[[], None],
) -> Iterator[Venue]:
    """A `url` that cannot run the file is refused. `check` is called before anything is sent."""
    if home or workers:
        if url:
            with Client(url) as unused:
                hint(
                    f"Running on this machine and not at {unused.url}, because a home or a number of workers is given."
                )
    elif (must_send := _route_to_service(source, url)) is not None:
        check()
        with Client(url) as client:
            if must_send:
                client.send_code(source)
            how = f"Sent {source.name} to the service at {client.url}, which runs it."
            hint(how if must_send else f"Using the service at {client.url}, which offers this file.")
            yield Venue(client, client.me().name, must_send)
        return
    own_home = Path(home).expanduser() if home else RESULTS / "home"

    def meanwhile() -> None:
        check()
        for module in _FOR_THE_REPORT:
            importlib.import_module(module)

    with private_service(own_home, workers, [file], meanwhile) as client:
        owner = client.me().name
        for left in client.sweeps(status=["queued", "running"], tag=TAG, owner=owner):
            with suppress(ClientError):  # Its command was killed, and it may have ended just now.
                client.cancel_sweep(left)
        yield Venue(client, owner, home=own_home)


def _route_to_service(source: Source, url: str | None) -> bool | None:
    """Whether the file must be sent there. None if it is to run on this machine."""
    if url:
        with Client(url) as client:
            return _must_send(client, source)
    is_named = bool(os.environ.get("HESSBENCH_URL"))
    try:
        with Client(retry_seconds=0) as client:
            # Any program may be listening at the default address, so no code is sent there unasked.
            return _must_send(client, source) if is_named or _offers(client, source) else None
    except (ClientError, ValueError, KeyError, TypeError) as error:
        if is_named:
            hint(f"Running on this machine, and not at HESSBENCH_URL. {error}")
        return None


def _offers(client: Client, source: Source) -> bool:
    return source.version in [entry["version"] for entry in client.optimizers() + client.problems()]


def _must_send(client: Client, source: Source) -> bool:
    if _offers(client, source):
        return False
    me, lacks = client.me(), f"The service at {client.url} does not offer this {source.name}"
    if not me.accepts_code:
        raise UsageError(f"{lacks}, and accepts no code. Its operator can allow that with `serve --accept-code`.")
    if not me.may_send_code:
        raise UsageError(f"{lacks}, and takes code only with a token from `hessbench tokens add NAME --code`.")
    return True
