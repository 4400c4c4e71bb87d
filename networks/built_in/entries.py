"""The built-in networks in the registry. PyTorch is imported only when one is built."""

from dataclasses import replace
from typing import Any

from hessbench.core.errors import SpecError
from hessbench.data.info import DatasetInfo
from hessbench.networks.built_in.specs import MOST_DENSE_BYTES, AutoencoderSpec, ConvnetSpec, MlpSpec, NetworkSpec
from hessbench.networks.extra import why_no_torch
from hessbench.networks.problems.entries import NetworkEntry
from hessbench.solver.specs.entries import Shape

_ROWS_AT_A_TIME = 512


def _shape(spec: NetworkSpec, info: DatasetInfo | None) -> Shape | None:
    if reason := why_no_torch():
        raise SpecError.at("problem.kind", reason)
    if info is None:
        return None
    dense = 4 * info.rows * info.features
    inputs = min(dense, MOST_DENSE_BYTES) if info.sparse else dense
    return Shape(spec.parameters(info), info.rows, own_bytes=inputs + 32 * _ROWS_AT_A_TIME * spec.activations(info))


def _build(*arguments: Any) -> Any:
    from hessbench.networks.built_in.feedforward import build

    return build(*arguments)


MLP = NetworkEntry(MlpSpec, _build, shape=_shape, split_metrics=("loss", "accuracy"), own_metrics=("accuracy",))
CONVNET = replace(MLP, settings=ConvnetSpec)
AUTOENCODER = NetworkEntry(AutoencoderSpec, _build, shape=_shape, split_metrics=("loss",))
