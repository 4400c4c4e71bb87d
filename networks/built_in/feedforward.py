"""The MLP, the convolutional network and the autoencoder: each an `nn.Sequential` with PyTorch's initial weights."""

from functools import partial
from itertools import pairwise
from typing import Any

import torch
from torch import nn
from torch.nn import functional

from hessbench.data.dataset import Dataset
from hessbench.data.info import DatasetInfo
from hessbench.networks.built_in.inputs import Scaler
from hessbench.networks.built_in.specs import KERNEL, ConvnetSpec, ImageSpec, NetworkSpec, PredictorSpec
from hessbench.networks.problems.network import Network

_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh, "gelu": nn.GELU, "sigmoid": nn.Sigmoid}
_BY_SIDES = {1: (nn.Conv1d, nn.BatchNorm1d, nn.MaxPool1d), 2: (nn.Conv2d, nn.BatchNorm2d, nn.MaxPool2d)}


def build(spec: NetworkSpec, dataset: Dataset, held: dict[str, Dataset]) -> Network:
    info = dataset.info
    classes = spec.classes(info) if isinstance(spec, PredictorSpec) else None
    shape = spec.image_shape(info) if isinstance(spec, ImageSpec) else (info.features,)
    scaler = Scaler(dataset.features, spec.scaling, shape)

    def examples(part: Dataset, weights: Any) -> tuple[Any, ...]:
        inputs = targets = scaler.inputs(part.features)
        if classes:
            targets = torch.tensor(part.class_positions(), dtype=torch.int64)
        elif isinstance(spec, PredictorSpec):
            known = dataset.targets()
            targets = torch.tensor((part.targets() - known.mean()) / (known.std() or 1), dtype=torch.float32)[:, None]
        return (inputs, targets) if weights is None else (inputs, targets, torch.tensor(weights))

    weights = spec.weights(dataset, dataset.labels) if isinstance(spec, PredictorSpec) else dataset.weights
    loss = functional.cross_entropy if classes else functional.mse_loss
    is_weighted = weights is not None or any(part.weights is not None for part in held.values())
    # Class weights are a means of training.
    splits: dict[str, Any] = {name: examples(part, part.weights) for name, part in held.items()}
    return Network(
        model=nn.Sequential(*_convolutions(spec, info), *_fully_connected(spec, info)),
        loss=partial(loss, reduction="none") if is_weighted else loss,
        data=examples(dataset, weights),
        metrics={"accuracy": _is_right} if classes else {},
        l2=spec.l2,
        prepare=scaler,
        **splits,
    )


def _is_right(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    return outputs.argmax(1) == targets


def _convolutions(spec: NetworkSpec, info: DatasetInfo) -> list[nn.Module]:
    if not isinstance(spec, ConvnetSpec):
        return []
    layers = []
    convolution, norm, pooling = _BY_SIDES[len(spec.image_shape(info)) - 1]
    for before, after in pairwise(shape[0] for shape in spec.maps(info)):
        layers += [convolution(before, after, KERNEL, padding=1)] + [norm(after)] * spec.batch_norm
        layers += [_ACTIVATIONS[spec.activation](), pooling(2, ceil_mode=True)]
    return [*layers, nn.Flatten(), *_dropout(spec)]


def _fully_connected(spec: NetworkSpec, info: DatasetInfo) -> list[nn.Module]:
    *inner, last = pairwise(spec.widths(info))
    layers = []
    for before, after in inner:
        layers += [nn.Linear(before, after)] + [nn.BatchNorm1d(after)] * spec.batch_norm
        layers += [_ACTIVATIONS[spec.activation](), *_dropout(spec)]
    return [*layers, nn.Linear(*last)]


def _dropout(spec: NetworkSpec) -> list[nn.Module]:
    return [nn.Dropout(spec.dropout)] if spec.dropout else []
