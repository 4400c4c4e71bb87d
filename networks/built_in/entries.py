"""The built-in networks in the registry. PyTorch is imported only when one is built."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from hessbench.core.errors import SpecError
from hessbench.data.info import DatasetInfo
from hessbench.networks.built_in import specs
from hessbench.networks.built_in.specs import MOST_DENSE_BYTES, BuiltInSpec
from hessbench.networks.extra import folder_of, why_no_torch
from hessbench.networks.problems.entries import NetworkEntry
from hessbench.solver.specs.entries import Shape

_ROWS_AT_A_TIME = 512


def _shape(spec: BuiltInSpec, info: DatasetInfo | None) -> Shape | None:
    if reason := why_no_torch():
        raise SpecError.at("problem.kind", reason)
    if info is None:
        return None
    dense = 4 * info.rows * info.features
    inputs = min(dense, MOST_DENSE_BYTES) if info.sparse else dense
    return Shape(spec.parameters(info), info.rows, own_bytes=inputs + 32 * _ROWS_AT_A_TIME * spec.activations(info))


def _pretrained_shape(spec: BuiltInSpec, info: DatasetInfo | None) -> Shape | None:
    shape = _shape(spec, info)
    if not folder_of("transformers"):
        raise SpecError.at("problem.kind", "a pretrained model needs the package transformers, which is not installed")
    return shape


def _build(module: str, spec: BuiltInSpec, *data: Any) -> Any:
    network = import_module(f"{__package__}.{module}").build(spec, *data)
    return replace(network, measure_rows=spec.measure_rows) if spec.measure_rows else network


def _entry(settings: type[BuiltInSpec], module: str, *metrics: str) -> NetworkEntry:
    build = partial(_build, module)
    return NetworkEntry(settings, build, shape=_shape, split_metrics=("loss", *metrics), own_metrics=metrics)


MLP = _entry(specs.MlpSpec, "feedforward", "accuracy")
CONVNET = _entry(specs.ConvnetSpec, "feedforward", "accuracy")
AUTOENCODER = _entry(specs.AutoencoderSpec, "feedforward")
TRANSFORMER = _entry(specs.TransformerSpec, "transformer", "accuracy")
PINN = _entry(specs.PinnSpec, "pinn", "error")
PRETRAINED = replace(
    _entry(specs.PretrainedSpec, "pretrained", "accuracy"), shape=_pretrained_shape, libraries=("torch", "transformers")
)
