"""PyTorch networks as problems, and PyTorch optimizers as optimizers. It needs the extra `hessbench[torch]`.

The names below load on first use, so that describing and admitting a job does not import PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hessbench.networks.optimizers.registering import Usage, register_torch_optimizer
    from hessbench.networks.problems.network import Network
    from hessbench.networks.registering import build_network, register_network

__all__ = ["Network", "Usage", "build_network", "register_network", "register_torch_optimizer"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if reason := import_module(f"{__name__}.extra").why_no_torch():
        raise ImportError(reason)
    module = "optimizers.registering" if name in ("Usage", "register_torch_optimizer") else "registering"
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return list(__all__)
