"""The networks in the registry. PyTorch is imported only when one is built."""

from dataclasses import dataclass, replace
from typing import Any

from hessbench.core.errors import SpecError
from hessbench.data.info import DatasetInfo
from hessbench.networks.extra import why_no_torch
from hessbench.networks.problems.specs import (
    MEASURED_ROWS,
    MOST_DENSE_BYTES,
    AutoencoderSpec,
    ConvnetSpec,
    MlpSpec,
    NetworkSpec,
    check_size,
)
from hessbench.solver.specs.entries import ProblemEntry, Setup, Shape


@dataclass(frozen=True, kw_only=True)
class NetworkEntry(ProblemEntry):
    """`build(settings, dataset, held)` gives a `Network`."""

    libraries: tuple[str, ...] = ("torch",)

    def set_up(self, settings: Any, setup: Setup) -> tuple[Any, dict[str, Any]]:
        from hessbench.networks.problems.problem import set_up

        return set_up(lambda: self.build(settings, setup.dataset, setup.held), setup)


def _shape(spec: NetworkSpec, info: DatasetInfo | None) -> Shape | None:
    if reason := why_no_torch():
        raise SpecError.at("problem.kind", reason)
    if info is None:
        return None
    check_size(dim := spec.parameters(info))
    dense = 4 * info.rows * info.features
    inputs = min(dense, MOST_DENSE_BYTES) if info.sparse else dense
    return Shape(dim, info.rows, own_bytes=inputs + 32 * MEASURED_ROWS * spec.activations(info))


def _build(*arguments: Any) -> Any:
    from hessbench.networks.problems.built_in import build

    return build(*arguments)


MLP = NetworkEntry(MlpSpec, _build, shape=_shape, split_metrics=("loss", "accuracy"), own_metrics=("accuracy",))
CONVNET = replace(MLP, settings=ConvnetSpec)
AUTOENCODER = NetworkEntry(AutoencoderSpec, _build, shape=_shape, split_metrics=("loss",))
