"""The built-in networks' settings and sizes."""

import math
from abc import abstractmethod
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from hessbench.core.errors import DataError, SpecError
from hessbench.data.info import DatasetInfo
from hessbench.solver.specs.class_weights import ClassWeighted
from hessbench.solver.specs.problems import DataProblemSpec

MOST_DENSE_BYTES = 2**30  # Sparse data that would take more is made dense a batch at a time.
KERNEL = 3

Widths = Annotated[list[Annotated[int, Field(ge=1, le=1_000_000)]], Field(max_length=100)]
Scaling = Annotated[
    Literal["range", "standard", "pixels", "none"],
    Field(
        description="By the training rows: each column to the range 0 to 1, or to mean 0 and deviation 1, "
        "or all columns together to the range 0 to 1."
    ),
]


class NetworkSpec(DataProblemSpec):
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
        """The numbers that one row gives on its way through."""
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


class ConvnetSpec(PredictorSpec):
    """A convolutional network on rows that are images. It needs PyTorch."""

    kind: Literal["convnet"] = "convnet"
    hidden: Widths = Field([])
    """The widths of fully connected layers after the convolutions."""
    scaling: Scaling = "pixels"
    channels: Widths = Field([16, 32], min_length=1)
    """One 3 x 3 convolution for each, followed by 2 x 2 max pooling."""
    image: Widths | None = Field(None, min_length=2, max_length=3)
    """Height and width, with the channels first if there are several. By default a square."""

    def image_shape(self, info: DatasetInfo) -> tuple[int, int, int]:
        side = math.isqrt(info.features - 1) + 1
        channels, height, width = [1, *(self.image or [side, side])][-3:]
        unused = channels * height * width - info.features
        # A LIBSVM file does not say that its last columns exist, if they are all zero.
        if unused == 0 or (info.reading.format == "libsvm" and unused > 0 and (self.image or unused < side // 2)):
            return channels, height, width
        shape = " x ".join(map(str, self.image)) if self.image else "square"
        raise SpecError.at("problem.image", f"a row's {info.features:,} features are no {shape} image; give its shape")

    def maps(self, info: DatasetInfo) -> list[tuple[int, int, int]]:
        """The image's shape, and then that after each pooling."""
        shapes = [self.image_shape(info)]
        for channels in self.channels:
            shapes.append((channels, -(-shapes[-1][1] // 2), -(-shapes[-1][2] // 2)))
        return shapes

    def widths(self, info: DatasetInfo) -> list[int]:
        return [math.prod(self.maps(info)[-1]), *self.hidden, self.classes(info) or 1]

    def parameters(self, info: DatasetInfo) -> int:
        pairs = pairwise(shape[0] for shape in self.maps(info))
        filters = sum((KERNEL**2 * before + 1 + 2 * self.batch_norm) * after for before, after in pairs)
        return filters + super().parameters(info)

    def activations(self, info: DatasetInfo) -> int:
        return super().activations(info) + 4 * sum(map(math.prod, self.maps(info)))


class AutoencoderSpec(NetworkSpec):
    """A network that reproduces each row through a narrow layer, by the mean squared error. It needs PyTorch."""

    kind: Literal["autoencoder"] = "autoencoder"
    hidden: Widths = Field([64, 16], min_length=1)
    """The encoder's widths, down to the narrow layer. The decoder mirrors them."""

    def widths(self, info: DatasetInfo) -> list[int]:
        return [info.features, *self.hidden, *self.hidden[-2::-1], info.features]
