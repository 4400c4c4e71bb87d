"""The commands that list a service's nodes and drain them."""

import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hessbench.cli.connection import Url, connect
from hessbench.cli.terminal import AsJson, print_json, print_table
from hessbench.local.progress import hint

if TYPE_CHECKING:
    from hessbench.client import Cluster

NodeName = Annotated[str, typer.Argument(metavar="NODE", help="Its host name, address or id.")]


def nodes(as_json: AsJson = False, url: Url = None) -> None:
    """List the nodes that run the service's jobs.

    Example: hessbench nodes
    """
    with connect(url) as client:
        _print(client.cluster(), as_json)


def drain(
    node: NodeName,
    undo: Annotated[bool, typer.Option("--undo", help="Give the node jobs again.")] = False,
    wait: Annotated[bool, typer.Option("--wait", "-w", help="Return once its running jobs have ended.")] = False,
    as_json: AsJson = False,
    url: Url = None,
) -> None:
    """Give a node no new jobs, as before maintenance. Those that are running there go on.

    Example: hessbench drain gpu-3 --wait
    """
    with connect(url) as client:
        cluster = client.undrain(node) if undo else client.drain(node)
        while wait and any(each["running"] and each["drained"] and node in _names(each) for each in cluster.nodes):
            time.sleep(1)
            cluster = client.cluster()
    _print(cluster, as_json)


def _names(node: dict[str, Any]) -> tuple[str, ...]:
    return node["host"], node["address"], node["id"]


def _print(cluster: "Cluster", as_json: bool) -> None:
    if as_json:
        print_json(cluster)
        return
    states = [(node, _state(node)) for node in cluster.nodes] + [(node, "expected back") for node in cluster.absent]
    rows = ([*_names(node), node["slots"], node["running"], state] for node, state in states)
    print_table(["host", "address", "id", "slots", "running", "state"], rows, ["slots", "running"])
    if cluster.problem:
        hint(cluster.problem)


def _state(node: dict[str, Any]) -> str:
    remarks = [node.get("drained") and "drained", node.get("resting") and "its memory is full", node["problem"]]
    return "; ".join(filter(None, [*remarks, *dict.fromkeys(node.get("cannot_run", {}).values())])) or "ready"
