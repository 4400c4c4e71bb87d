"""The one place that starts Ray.

Left to itself, Ray asks cloud metadata addresses where it runs, probes a public address to learn its own, and
listens on every interface. Preventing that leans on Ray's internals, which is why its version is bounded.
Call `start_node` on the main thread of a `Child`, before anything imports Ray.
"""

import ipaddress
import logging
import os
import secrets
import shutil
import site
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hessbench.workers.addresses import as_others_see, split_address
from hessbench.workers.messages import Down, NodeConfig

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    # Under `uv run`, Ray would copy the working folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_DEFAULTS = {
    # A silent node is given up after about 20 s.
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "3000",
    "RAY_health_check_failure_threshold": "5",
    # Nothing here reads Ray's own metrics or task history, and they cost time and memory with each job.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    # What a worker has started ends with it.
    "RAY_process_group_cleanup_enabled": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's BLAS, which threadpoolctl cannot limit
}
_HEAD_PATIENCE = 15
_LEAST_STORE_BYTES = 200 * 2**20


class RayDown(Exception):
    def __init__(self, cause: str, lasting: bool = False) -> None:
        super().__init__(cause)
        self.down = Down(cause, lasting)


class RayNode:
    """A running node. Its processes die with the thread that started it."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self.id: str = node.node_id
        self.address: str = node.address

    def living_nodes(self) -> list[dict[str, Any]]:
        """Ask the head who is there. Raises `RayDown` if this node or the head is gone."""
        found = self._ask_head()
        nodes = [
            {
                "id": info.node_id.hex(),
                "host": info.node_manager_hostname,
                "address": info.node_manager_address,
                "slots": int(info.resources_total.get("CPU", 0)),
                "memory": int(info.resources_total.get("memory", 0)),
                "gpus": int(info.resources_total.get("GPU", 0)),
            }
            for info in found.values()
            if info.state == info.ALIVE
        ]
        if all(node["id"] != self.id for node in nodes):
            raise RayDown("Ray's head has given this node up.")
        return sorted(nodes, key=lambda node: (node["address"], node["id"]))

    def _ask_head(self) -> Any:
        deadline = time.monotonic() + _HEAD_PATIENCE
        while True:
            for name, _ in self._node.dead_processes():
                raise RayDown(f"Ray's {name} process died.")
            try:
                return self._node.get_gcs_client().get_all_node_info(timeout=2)
            except Exception as error:
                if time.monotonic() > deadline or _refuses(self.address):
                    raise RayDown(f"Ray's head at {self.address} stopped answering.") from error
                time.sleep(0.1)


def _refuses(address: str) -> bool:
    """A head that is slow deserves patience, but not one whose port is closed."""
    try:
        socket.create_connection(split_address(address), timeout=1).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def scratch_parent() -> Path:
    """Where a node's folder may lie: the paths of Ray's sockets overflow if that folder's is over 39 bytes."""
    chosen = Path(os.environ.get("TMPDIR") or "/tmp")
    is_fit = chosen.is_absolute() and chosen.is_dir() and len(os.fsencode(chosen.resolve())) <= 18
    return chosen if is_fit else Path("/tmp")


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores
    return max(1, min(cores, quota // period))


def start_node(config: NodeConfig, drive: bool) -> RayNode:
    """Start a node in the working folder. With `drive`, also connect this process to it, to submit tasks."""
    ip, address = _addresses(config)
    folder = Path.cwd()
    # Ray opens its folder to every user. Below ours, which is private, no one else can reach its sockets.
    rays_folder = str(folder / "r")
    os.environ.update(_DEFAULTS | dict(os.environ) | _QUIET | _authentication(config))
    os.environ.pop("RAY_ADDRESS", None)
    # Despite its name, 0 keeps Ray to loopback on Linux too.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0" if ipaddress.ip_address(ip).is_loopback else "1"
    with _substitute_home(folder):
        import ray
        from ray._private.node import Node
        from ray._private.parameter import RayParams

        class BareNode(Node):
            def start_api_server(self, **_: Any) -> None:
                """Ray starts this even with the dashboard off, and it is what makes the metadata requests."""

        parameters = RayParams(
            node_ip_address=ip,
            gcs_address=address,
            gcs_server_port=config.port,
            num_cpus=config.slots,
            num_gpus=_visible_gpus() if config.gpus is None else config.gpus,
            memory=config.memory,
            object_store_memory=_object_store_bytes(),
            temp_dir=rays_folder,
            include_dashboard=False,
            include_log_monitor=False,  # type: ignore[arg-type]
            no_monitor=True,
        )
        try:
            node = BareNode(parameters, head=address is None, shutdown_at_exit=False, spawn_reaper=True)
            if drive:
                ray.init(
                    node.address,
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                    _node_ip_address=ip,
                    _temp_dir=rays_folder,
                )
        except Exception as error:
            raise _explain(error) from error
    return RayNode(node)


def _object_store_bytes() -> int | None:
    """Ray's own size, if shared memory has room. It would rather keep all data on disk than make its store smaller."""
    from ray._private.utils import estimate_available_memory, resolve_object_store_memory

    room = int(0.9 * shutil.disk_usage("/dev/shm").free) if os.path.isdir("/dev/shm") else 0
    return room if _LEAST_STORE_BYTES <= room < resolve_object_store_memory(estimate_available_memory()) else None


def _visible_gpus() -> int:
    """NVIDIA's, by asking its driver. Ray's own search also asks cloud metadata addresses about other devices."""
    from ray._private.accelerators import NvidiaGPUAcceleratorManager as Gpus

    found, allowed = Gpus.get_current_node_num_accelerators(), Gpus.get_current_process_visible_accelerator_ids()
    return found if allowed is None else min(found, len(allowed))


def _addresses(config: NodeConfig) -> tuple[str, str | None]:
    """This node's IP address, and the head's address if it is another node."""
    try:
        ip = socket.gethostbyname(as_others_see(config.ip)) if config.ip else None
        if config.address is None:
            ip = ip or "127.0.0.1"
            if config.port:
                socket.create_server((ip, config.port)).close()
            return ip, None
    except OSError as error:
        raise RayDown(f"Cannot listen on {config.ip or '127.0.0.1'}: {error.strerror}.", lasting=True) from error
    try:
        # The route to the head shows which of our addresses the cluster can reach.
        host, port = split_address(config.address)
        with socket.create_connection((as_others_see(host), port), timeout=5) as probe:
            head, port = probe.getpeername()[:2]
            return ip or probe.getsockname()[0], f"[{head}]:{port}" if ":" in head else f"{head}:{port}"
    except OSError as error:
        raise RayDown(f"Cannot reach Ray's head at {config.address}: {error.strerror or error}.") from error


def _authentication(config: NodeConfig) -> dict[str, str]:
    """Whoever reaches Ray can run code. A node that joins without a token follows Ray's own variables."""
    if config.token is None and config.address is not None:
        saved = Path.home() / ".ray" / "auth_token"
        return {"RAY_AUTH_TOKEN_PATH": os.environ.get("RAY_AUTH_TOKEN_PATH", str(saved))} if saved.exists() else {}
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": config.token or secrets.token_hex(32)}


@contextmanager
def _substitute_home(folder: Path) -> Iterator[None]:
    """A second guard: Ray makes no metadata request when it finds this file in HOME."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    home = str(Path.home())
    os.environ.update(PYTHONUSERBASE=site.getuserbase(), HESSBENCH_REAL_HOME=home, HOME=str(folder))
    try:
        yield
    finally:
        os.environ["HOME"] = home


def _explain(error: Exception) -> RayDown:
    text = " ".join(str(error).split())
    if "Version mismatch" in text:
        return RayDown(f"{text}. Install the same Ray and Python on every node.", lasting=True)
    if "authenticat" in f"{type(error).__name__} {text}".lower():
        return RayDown("Ray's head refused the token. Set the same HESSBENCH_RAY_TOKEN on every node.", lasting=True)
    return RayDown(f"Ray did not start: {text[:500]}")
