"""A node that only lends its cores, or is the head: what `hessbench worker` keeps running."""

import logging
import time
from multiprocessing.connection import Connection
from pathlib import Path

from hessbench.workers.child import Child, serve_parent
from hessbench.workers.messages import Down, Joined, NodeConfig
from hessbench.workers.quiet import RayDown, scratch_parent, start_node

log = logging.getLogger("hessbench")


def keep_running(config: NodeConfig, ready_file: Path | None = None) -> str:
    """Run the node, and start it again whenever it or its head is lost. Returns a cause that waiting cannot mend."""
    told = None
    if ready_file:
        ready_file.unlink(missing_ok=True)
    while True:
        child = Child("hessbench.workers.node", scratch_parent())
        try:
            child.connection.send(config)
            while isinstance(news := child.connection.recv(), Joined):
                role = "Joined Ray" if config.address else "Ray's head is"
                log.info("%s at %s, with %d slots here.", role, news.address, config.slots)
                told = None
                if ready_file:
                    ready_file.touch()
        except (EOFError, ConnectionError):
            news = Down("The Ray node ended.")
        finally:
            child.stop()
            if ready_file:
                ready_file.unlink(missing_ok=True)
        if news.lasting:
            return str(news.cause)
        if news.cause != told:
            log.warning("%s Trying again until it works.", told := news.cause)
        time.sleep(1)


def main(connection: Connection) -> None:
    try:
        node = start_node(connection.recv(), drive=False)
        connection.send(Joined(node.address))
        while node.living_nodes():
            time.sleep(1)
    except RayDown as error:
        connection.send(error.down)


if __name__ == "__main__":
    serve_parent(main)
