"""A network in the registry. PyTorch is imported only when one is built."""

from dataclasses import dataclass
from typing import Any

from hessbench.solver.catalog.network_memory import check_fits
from hessbench.solver.specs.entries import ProblemEntry, Setup


@dataclass(frozen=True, kw_only=True)
class NetworkEntry(ProblemEntry):
    """`build(settings, dataset, held)` gives a `Network`."""

    libraries: tuple[str, ...] = ("torch",)

    def set_up(self, settings: Any, setup: Setup) -> tuple[Any, dict[str, Any]]:
        from hessbench.networks.problems.building import set_up

        if shape := self.shape(settings, setup.dataset.info if setup.dataset else None):
            check_fits(shape.dim)
        return set_up(lambda: self.build(settings, setup.dataset, setup.held), setup)
