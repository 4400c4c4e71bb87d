"""A pretrained image model from the Hugging Face Hub under a new head. All of its weights are trained."""

from dataclasses import replace

import torch
from torch import nn
from torch.nn import functional
from transformers import AutoModel

from hessbench.data.dataset import Dataset
from hessbench.networks.built_in import feedforward
from hessbench.networks.built_in.specs import PretrainedSpec
from hessbench.networks.problems.network import Network

_IMAGENET_MEAN, _IMAGENET_DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


class Backbone(nn.Module):  # type: ignore[misc]
    """From grey or colour images between 0 and 1 to the model's pooled features."""

    def __init__(self, name: str, size: int) -> None:
        super().__init__()
        self.size = size
        # Neither code nor a pickle is taken from the Hub.
        self.model = AutoModel.from_pretrained(name, use_safetensors=True, trust_remote_code=False).train()

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        images = functional.interpolate(images, self.size, mode="bilinear")
        mean, deviation = (images.new_tensor(each)[:, None, None] for each in (_IMAGENET_MEAN, _IMAGENET_DEVIATION))
        return self.model(pixel_values=(images - mean) / deviation).pooler_output.flatten(1)


def build(spec: PretrainedSpec, dataset: Dataset, held: dict[str, Dataset]) -> Network:
    head = feedforward.build(spec, dataset, held)
    return replace(head, model=nn.Sequential(Backbone(spec.model, spec.size), *head.model))
