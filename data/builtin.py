"""The data sets that need no download: real ones that scikit-learn bundles, and generated ones."""

import os
from functools import cache
from importlib import import_module
from importlib.metadata import distribution
from typing import TYPE_CHECKING

from hessbench.core.errors import DataError
from hessbench.data.locate import find_data_file
from hessbench.data.reading import Reading

if TYPE_CHECKING:
    from hessbench.data.dataset import Dataset

RESERVED_NAMES = ("breast-cancer", "digits")
"""The first release's. A later name gives way to a user's data set that has it. Never add to these."""
BUNDLED_NAMES = (*RESERVED_NAMES, "digits-10")
GENERATED = {
    "mnist-1d": ("mnist_1d", "Greydanus and Kobak's MNIST-1D, generated: the label is the digit"),
    "curves": ("curves", "Images of curves after Hinton and Salakhutdinov, generated: the label is the length"),
    "trigrams": ("trigrams", "Tokens from a random trigram model, generated: the label is the next token"),
    "poisson-2d": ("poisson", "Poisson's equation, generated: x, y and the source, and the label is the solution"),
}
"""By name, the module of `hessbench.data.generated` and a note."""
BUILTIN_NAMES = (*BUNDLED_NAMES, *GENERATED)


def is_builtin(name: str) -> bool:
    """Where a name may also be a file's."""
    return name in RESERVED_NAMES or (name in BUILTIN_NAMES and not (os.path.isfile(name) or find_data_file(name)))


@cache
def load_builtin(name: str) -> "Dataset":
    if name not in BUILTIN_NAMES:
        raise DataError(f"there is no built-in data set {name!r}; there are {', '.join(BUILTIN_NAMES)}")

    import numpy as np

    from hessbench.data.dataset import Dataset

    if name in GENERATED:
        module, note = GENERATED[name]
        arrays = import_module(f"hessbench.data.generated.{module}").generate()
        return Dataset.from_arrays(*arrays, reading=Reading(format="built-in", notes=[note]))
    # The files are read directly, because importing scikit-learn would add a second to every start.
    folder = distribution("scikit-learn").locate_file("sklearn/datasets/data")
    if name == "digits-10":
        table = np.loadtxt(f"{folder}/digits.csv.gz", delimiter=",")
        y, note = table[:, -1], "UCI optical digits, from scikit-learn: the label is the digit"
    elif name == "digits":
        table = np.loadtxt(f"{folder}/digits.csv.gz", delimiter=",")
        y, note = table[:, -1] % 2 == 0, "UCI optical digits, from scikit-learn: 1 is an even digit, 0 an odd one"
    else:
        table = np.loadtxt(f"{folder}/breast_cancer.csv", delimiter=",", skiprows=1)
        y, note = table[:, -1], "UCI Wisconsin diagnostic breast cancer, from scikit-learn: 1 is benign, 0 malignant"
    return Dataset.from_arrays(table[:, :-1], y, reading=Reading(format="built-in", notes=[note]))
