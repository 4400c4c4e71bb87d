"""The built-in networks' settings and sizes."""

import math
from abc import abstractmethod
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from hessbench.core.errors import DataError, SpecError
from hessbench.data.info import DatasetInfo
from hessbench.solver.specs.base import MAX_COUNT, refuse
from hessbench.solver.specs.class_weights import ClassWeighted
from hessbench.solver.specs.problems import DataProblemSpec

MOST_DENSE_BYTES = 2**30  # Sparse data that would take more is made dense a batch at a time.
KERNEL = 3
EXPANSION = 4  # A transformer's feed-forward layers are this many times as wide as its states.

Widths = Annotated[list[Annotated[int, Field(ge=1, le=1_000_000)]], Field(max_length=100)]
Scaling = Annotated[
    Literal["range", "standard", "pixels", "none"],
    Field(
        description="By the training rows: each column to the range 0 to 1, or to mean 0 and deviation 1, "
        "or all columns together to the range 0 to 1."
    ),
]


class _Backbone(NamedTuple):
    weights: int
    features: int


_BACKBONES = {"facebook/dinov2-small": _Backbone(22_056_576, 384), "microsoft/resnet-50": _Backbone(23_508_032, 2048)}
_ACTIVATIONS_PER_PIXEL = 60  # in all blocks' outputs, roughly


class BuiltInSpec(DataProblemSpec):
    measure_rows: int | None = Field(None, ge=1, le=MAX_COUNT)
    """Measure the objective, and each split, on a fixed sample of at most so many rows."""

    @abstractmethod
    def parameters(self, info: DatasetInfo) -> int:
        """How many weights are trained. It raises `SpecError` for data that the network cannot use."""

    @abstractmethod
    def activations(self, info: DatasetInfo) -> int:
        """The numbers that one row gives on its way through."""


class NetworkSpec(BuiltInSpec):
    hidden: Widths
    activation: Literal["relu", "tanh", "gelu", "sigmoid"] = "relu"
    dropout: float = Field(0.0, ge=0, lt=1)
    """The chance that a hidden unit is dropped in training."""
    batch_norm: bool = False
    """Normalize each hidden layer by its batch in training, and by the running statistics in measuring."""
    scaling: Scaling = "range"
    l2: float = Field(0.0, ge=0, le=1e12)
    """The weight of the penalty l2 / 2 * |x|^2, on all parameters."""

    @abstractmethod
    def widths(self, info: DatasetInfo) -> list[int]:
        """Of the fully connected layers, from their input to the network's output."""

    def parameters(self, info: DatasetInfo) -> int:
        widths = self.widths(info)
        return sum((before + 1) * after for before, after in pairwise(widths)) + 2 * self.batch_norm * sum(widths[1:-1])

    def activations(self, info: DatasetInfo) -> int:
        return sum(self.widths(info))


class PredictorSpec(ClassWeighted, NetworkSpec):
    task: Literal["auto", "classification", "regression"] = "auto"
    """Cross-entropy, or the squared error of standardised labels. By default, few whole numbers or text are classes."""

    def classes(self, info: DatasetInfo) -> int | None:
        """None for regression."""
        are_classes = info.text_labels or (info.classes and all(float(name).is_integer() for name in info.classes))
        try:
            if self.task == "regression" or (self.task == "auto" and not are_classes):
                info.check_numeric_labels()
                if self.class_weight:
                    raise SpecError.at("problem.class_weight", "needs classes, and this is a regression")
                return None
            info.check_classes()
        except DataError as error:
            raise SpecError.at("problem.dataset", str(error)) from None
        self.check_class_weight(info)
        return len(info.classes or [])


class MlpSpec(PredictorSpec):
    """A fully connected network, for classes or for regression. It needs PyTorch."""

    kind: Literal["mlp"] = "mlp"
    hidden: Widths = Field([128])
    """The widths of the hidden layers."""

    def widths(self, info: DatasetInfo) -> list[int]:
        return [info.features, *self.hidden, self.classes(info) or 1]


class ImageSpec(PredictorSpec):
    hidden: Widths = Field([])
    """The widths of the fully connected layers at the end."""
    scaling: Scaling = "pixels"
    image: Widths | None = Field(None, min_length=1, max_length=3)
    """Height and width, with the channels first if there are several; or a signal's length. By default a square."""

    def image_shape(self, info: DatasetInfo) -> tuple[int, ...]:
        """The channels, and then one or two sides."""
        side = math.isqrt(info.features - 1) + 1
        sizes = (1, *(self.image or [side, side]))[-3:]
        unused = math.prod(sizes) - info.features
        # A LIBSVM file does not say that its last columns exist, if they are all zero.
        if unused == 0 or (info.reading.format == "libsvm" and unused > 0 and (self.image or unused < side // 2)):
            return sizes
        shape = " x ".join(map(str, self.image)) if self.image else "square"
        raise SpecError.at("problem.image", f"a row's {info.features:,} features are no {shape} image; give its shape")


class ConvnetSpec(ImageSpec):
    """A convolutional network on rows that are images or signals. It needs PyTorch."""

    kind: Literal["convnet"] = "convnet"
    channels: Widths = Field([16, 32], min_length=1)
    """One convolution of size 3 for each, followed by max pooling of size 2."""

    def maps(self, info: DatasetInfo) -> list[tuple[int, ...]]:
        """The image's shape, and then that after each pooling."""
        shapes = [self.image_shape(info)]
        for channels in self.channels:
            shapes.append((channels, *(-(-side // 2) for side in shapes[-1][1:])))
        return shapes

    def widths(self, info: DatasetInfo) -> list[int]:
        return [math.prod(self.maps(info)[-1]), *self.hidden, self.classes(info) or 1]

    def parameters(self, info: DatasetInfo) -> int:
        pairs = pairwise(shape[0] for shape in self.maps(info))
        taps: int = KERNEL ** (len(self.image_shape(info)) - 1)
        filters = sum((taps * before + 1 + 2 * self.batch_norm) * after for before, after in pairs)
        return filters + super().parameters(info)

    def activations(self, info: DatasetInfo) -> int:
        return super().activations(info) + 4 * sum(map(math.prod, self.maps(info)))


class PretrainedSpec(ImageSpec):
    """A pretrained image model, fine-tuned under a new head. It needs PyTorch and transformers, and is downloaded."""

    kind: Literal["pretrained"] = "pretrained"
    model: Literal["facebook/dinov2-small", "microsoft/resnet-50"] = "facebook/dinov2-small"
    """Its name on the Hugging Face Hub."""
    size: int = Field(224, ge=32, le=1024)
    """Images are resized to a square of so many pixels a side."""

    def widths(self, info: DatasetInfo) -> list[int]:
        channels, *sides = self.image_shape(info)
        if channels not in (1, 3) or len(sides) != 2:
            raise SpecError.at("problem.image", "a pretrained model needs a height and a width, and 1 or 3 channels")
        return [_BACKBONES[self.model].features, *self.hidden, self.classes(info) or 1]

    def parameters(self, info: DatasetInfo) -> int:
        return _BACKBONES[self.model].weights + super().parameters(info)

    def activations(self, info: DatasetInfo) -> int:
        return super().activations(info) + _ACTIVATIONS_PER_PIXEL * self.size**2


class AutoencoderSpec(NetworkSpec):
    """A network that reproduces each row through a narrow layer, by the mean squared error. It needs PyTorch."""

    kind: Literal["autoencoder"] = "autoencoder"
    hidden: Widths = Field([64, 16], min_length=1)
    """The encoder's widths, down to the narrow layer. The decoder mirrors them."""

    def widths(self, info: DatasetInfo) -> list[int]:
        return [info.features, *self.hidden, *self.hidden[-2::-1], info.features]


class TransformerSpec(BuiltInSpec):
    """A causal transformer that predicts each next token of a row, whose features are tokens. It needs PyTorch."""

    kind: Literal["transformer"] = "transformer"
    vocabulary: int = Field(256, ge=2, le=1_000_000)
    """The tokens are whole numbers below this."""
    width: int = Field(64, ge=1, le=100_000)
    """Of the embeddings and of the states between the blocks."""
    blocks: int = Field(2, ge=1, le=100)
    """Each has attention, and then a feed-forward layer."""
    heads: int = Field(4, ge=1, le=1000)
    """Of attention. They share the width."""

    @model_validator(mode="after")
    def _heads_share_the_width(self) -> Self:
        if self.width % self.heads:
            refuse(("heads", f"must divide the width, which is {self.width}"))
        return self

    def parameters(self, info: DatasetInfo) -> int:
        if info.features < 2:
            raise SpecError.at("problem.dataset", "a row must have at least two tokens, for one to be predicted")
        block = (4 + 2 * EXPANSION) * self.width**2 + 2 * self.width
        return self.blocks * block + (2 * self.vocabulary + info.features) * self.width + self.vocabulary

    def activations(self, info: DatasetInfo) -> int:
        return info.features * (self.blocks * (6 + EXPANSION) * self.width + self.vocabulary)


class PinnSpec(BuiltInSpec):
    """A physics-informed network for -Laplacian(u) = f on the unit cube, with u = 0 on its boundary. It needs PyTorch.

    A row's features are a point and then f there. Its label is the true u, which only the metric `error` reads.
    """

    kind: Literal["pinn"] = "pinn"
    hidden: Widths = Field([32, 32, 32], min_length=1)
    """The widths of the hidden layers, whose activation is tanh."""
    boundary_weight: float = Field(1.0, ge=0, le=1e12)
    """Of the mean of u^2 on the boundary, beside the squared residual relative to the mean of f^2."""

    def widths(self, info: DatasetInfo) -> list[int]:
        if info.features < 2 or info.text_labels or info.weighted:
            fault = "a row must have a point's coordinates, the source and the solution, all numbers, and no weight"
            raise SpecError.at("problem.dataset", fault)
        return [info.features - 1, *self.hidden, 1]

    def parameters(self, info: DatasetInfo) -> int:
        return sum((before + 1) * after for before, after in pairwise(self.widths(info)))

    def activations(self, info: DatasetInfo) -> int:
        return 4 * info.features * sum(self.widths(info))  # Each second derivative has a graph of its own.
