"""Fine-tunes a ResNet-18 from `timm` on the images in IMAGE_FOLDER/train/CLASS/ and IMAGE_FOLDER/val/CLASS/.

IMAGE_FOLDER=pets hessbench run resnet18.yaml --plugin image_classifier.py --weights tuned.pt
"""

import os
from pathlib import Path

import timm
from pydantic import Field
from torch.nn.functional import cross_entropy
from torchvision import transforms
from torchvision.datasets import ImageFolder

from hessbench.networks import Network, register_network
from hessbench.solver.plugins import ProblemSpec


class Settings(ProblemSpec):
    size: int = Field(224, ge=32, le=1024)
    """The side of the square that the network sees, in pixels."""


def accuracy(outputs, targets):
    return (outputs.argmax(1) == targets).float()


@register_network("image-classifier", Settings)
def image_classifier(settings, dataset):
    """Training sees random crops and flips. The holdout is cropped at its centre."""
    # A path is not a setting: anyone who may submit a job could then have the worker read any folder.
    folder = Path(os.environ["IMAGE_FOLDER"])
    scaled = [
        transforms.ToTensor(),
        transforms.Normalize(timm.data.IMAGENET_DEFAULT_MEAN, timm.data.IMAGENET_DEFAULT_STD),
    ]
    augmented = [transforms.RandomResizedCrop(settings.size), transforms.RandomHorizontalFlip()]
    centred = [transforms.Resize(settings.size), transforms.CenterCrop(settings.size)]
    train = ImageFolder(folder / "train", transforms.Compose(augmented + scaled))
    held = ImageFolder(folder / "val", transforms.Compose(centred + scaled))
    if held.classes != train.classes:
        raise ValueError(f"train/ has the classes {train.classes}, but val/ has {held.classes}")
    model = timm.create_model("resnet18.a1_in1k", pretrained=True, num_classes=len(train.classes))
    return Network(model, cross_entropy, train, holdout=held, metrics={"accuracy": accuracy}, measure_rows=1000)
