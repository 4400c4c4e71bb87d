"""The service's link to Ray: a child process that holds a node and drives the tasks.

Ray ends a driver whose head has gone. As a process of its own, the driver takes no API down with it.
"""

import threading
from multiprocessing.connection import Connection

from hessbench.workers.child import serve_parent
from hessbench.workers.messages import LinkConfig, Nodes, Start, Stop, Supply
from hessbench.workers.quiet import RayDown, start_node

_POLL_SECONDS = 0.5


def main(connection: Connection) -> None:
    config: LinkConfig = connection.recv()
    sending = threading.Lock()

    def send(message: object) -> None:
        # This blocks while the service is not reading, which is how a slow store comes to slow the workers.
        with sending:
            connection.send(message)

    try:
        node = start_node(config.node, drive=True)
        # Both import Ray, which must wait until `start_node` has set its environment.
        from hessbench.workers.roster import Roster
        from hessbench.workers.runs import Runs

        roster = Roster(config.solver_version, node.id, is_shared=config.node.address is not None)
        runs = Runs(config, roster, send)

        def obey() -> None:
            while (order := connection.recv()) is not None:
                if isinstance(order, Start):
                    runs.start(order)
                elif isinstance(order, Supply):
                    runs.supply(order)
                elif isinstance(order, Stop):
                    runs.stop(order.attempt)
                else:
                    from hessbench.workers import demand  # slow, and a private Ray needs none

                    demand.report(order)

        obeying = threading.Thread(target=obey, daemon=True)
        obeying.start()
        told = None
        while obeying.is_alive():
            nodes = roster.describe(node.living_nodes(), runs.needs_by_node())
            if nodes != told:
                send(Nodes(told := nodes))
            runs.police({node["id"] for node in nodes})
            roster.wait(_POLL_SECONDS)
    except RayDown as error:
        send(error.down)


if __name__ == "__main__":
    serve_parent(main)
