"""Running the service until it is told to stop."""

import gc
import logging
import socket
from contextlib import closing
from types import FrameType

import uvicorn

from hessbench.service.app import create_app
from hessbench.service.context import Context
from hessbench.service.errors import StartError
from hessbench.service.settings import Settings, is_loopback
from hessbench.service.store import tokens
from hessbench.service.store.database import Store
from hessbench.service.web.protocol import BoundedProtocol

log = logging.getLogger("hessbench")


class _Server(uvicorn.Server):
    def __init__(self, context: Context) -> None:
        config = uvicorn.Config(
            create_app(context),
            log_config=None,
            access_log=False,
            lifespan="off",
            http=BoundedProtocol,
            ws="none",
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=3,
        )
        super().__init__(config)
        self._changes = context.changes

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Uvicorn's own handler raises the signal again afterwards, which would skip the clean-up.
        self.should_exit = True
        self._changes.close()


def serve(settings: Settings, idle: bool = False) -> None:
    """Raises `StartError` if the service cannot start as configured. An `idle` one starts no Ray, and runs no job."""
    if any(token and len(token) < 16 for token in (settings.token, settings.read_token)):
        log.warning("A token of under 16 characters can be guessed. `openssl rand -hex 24` makes a good one.")
    if not (settings.token or is_loopback(settings.host) or _has_named_tokens(settings)):
        raise StartError(
            f"Listening on {settings.host or 'every address'} needs a token, because others can reach it. Add one with "
            "`hessbench tokens add NAME`, or set HESSBENCH_TOKEN to a long random text, such as the output of "
            "`openssl rand -hex 24`."
        )
    if settings.accept_code:
        log.warning("This service accepts code: whoever has that right can run anything here and on every node.")
    with _listen(settings.host, settings.port) as listener, closing(Context(settings)) as context:
        server = _Server(context)
        if not idle:
            context.dispatcher.start()
        context.library.add_builtins()
        # What is loaded by now stays. Left in the collector's care, it would pause requests at each full pass.
        gc.freeze()
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("The store is %s", context.store.label)
        log.info("Serving at http://%s:%d", host, listener.getsockname()[1])
        server.run([listener])
        log.info("Stopping.")


def _has_named_tokens(settings: Settings) -> bool:
    if not (settings.database or (settings.home / "hessbench.db").exists()):
        return False
    with closing(Store(settings.database_url, exclusive=False)) as store, store.read() as tx:
        return bool(tokens.by_digest(tx))


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # Only with the protocol named does asyncio turn off Nagle's delay, which costs 40 ms a request.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise StartError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port."
        ) from None
    return listener
