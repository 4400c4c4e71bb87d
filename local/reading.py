"""Reading results from a service, or from a home with no service running."""

import os
import weakref
from contextlib import ExitStack, closing
from pathlib import Path

import httpx
from anyio.from_thread import start_blocking_portal

from hessbench.client import Client, Sweep
from hessbench.client.transport import Transport
from hessbench.local.errors import UsageError


def reach(url: str | None, home: str | os.PathLike[str] | None) -> Client:
    """For reading: the results in `home`, or else those of the service at `url`."""
    return Client(url) if home is None else _HomeClient(Path(home).expanduser())


def find_sweep(client: Client, sweep_id: str) -> Sweep:
    """`latest` is the one that the caller submitted last. For a reader, who owns none, it is anyone's."""
    if sweep_id != "latest":
        return client.get_sweep(sweep_id)
    me = client.me()
    owner = None if me.role == "reader" else me.name
    if not (newest := client.sweeps(limit=1, owner=owner)):
        raise UsageError(f"There is no sweep of {owner}'s yet." if owner else "There is no sweep yet.")
    return newest[0]


class _HomeClient(Client):
    def __init__(self, home: Path) -> None:
        if not (home / "hessbench.db").is_file():
            raise UsageError(f"{home} holds no results. A home is the folder that has hessbench.db.")
        self._home, self._timeout = home, 0
        self._transport = Transport("http://127.0.0.1", None, 0, 0, _InProcess(home))

    @property
    def url(self) -> str:
        return str(self._home)


class _InProcess(httpx.BaseTransport):
    """The service's own routes, called in this process. It opens no port, and a service may use the home meanwhile."""

    def __init__(self, home: Path) -> None:
        from hessbench.service.app import create_app
        from hessbench.service.context import Context
        from hessbench.service.errors import StartError
        from hessbench.service.people import Person
        from hessbench.service.settings import Settings

        try:
            # Unlike the constructor, this takes no store, token or plug-in from the environment.
            context = Context(Settings.model_construct(home=home.absolute()), exclusive=False)
        except StartError as error:
            raise UsageError(str(error)) from None
        resources = ExitStack()
        self._close = weakref.finalize(self, resources.close)
        resources.enter_context(closing(context))
        # The event loop has a thread of its own, since a notebook's is running already.
        self._portal = resources.enter_context(start_blocking_portal())
        self._app = httpx.ASGITransport(create_app(context, trusted=Person(name=None, role="reader")))

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        if request.method != "GET":
            raise UsageError("Without a service, a home can only be read.")
        return self._portal.call(self._answer, request)

    async def _answer(self, request: httpx.Request) -> httpx.Response:
        response = await self._app.handle_async_request(request)
        return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

    def close(self) -> None:
        self._close()
