"""Loading an edited plug-in in a process apart first, so that a hang or a crash cannot take the service along."""

from multiprocessing.connection import Connection

from hessbench.core.errors import PluginError
from hessbench.solver.plugins.loading import load
from hessbench.solver.specs.sources import Source
from hessbench.workers.child import Child, serve_parent

_PATIENCE_SECONDS = 45


class Fatal(PluginError):
    """It would have harmed the service, and trying the same text again is no use."""


def try_out(source: Source) -> None:
    child = Child(__name__)
    try:
        child.connection.send(source)
        if not child.connection.poll(_PATIENCE_SECONDS):
            raise Fatal(f"the plug-in {source.name} did not finish loading within {_PATIENCE_SECONDS} s")
        fault = child.connection.recv()
    except (EOFError, OSError):
        raise Fatal(
            f"the plug-in {source.name} ended the process that loaded it. {child.last_output()}".strip()
        ) from None
    finally:
        child.stop()
    if fault:
        raise PluginError(fault)


def main(connection: Connection) -> None:
    try:
        load(connection.recv())
    except PluginError as error:
        connection.send(str(error))
    else:
        connection.send(None)


if __name__ == "__main__":
    serve_parent(main)
