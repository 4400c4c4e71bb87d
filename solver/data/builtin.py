"""The real data sets that scikit-learn bundles, which need no download."""

from functools import cache
from typing import TYPE_CHECKING

from hessbench.solver.data.info import Reading
from hessbench.solver.errors import DataError

if TYPE_CHECKING:
    from hessbench.solver.data.dataset import Dataset

BUILTIN_NAMES = ("breast-cancer", "digits")


@cache
def load_builtin(name: str) -> "Dataset":
    if name not in BUILTIN_NAMES:
        raise DataError(f"there is no built-in data set {name!r}; there are {' and '.join(BUILTIN_NAMES)}")

    from sklearn import datasets

    from hessbench.solver.data.dataset import Dataset

    if name == "digits":
        X, digit = datasets.load_digits(return_X_y=True)
        y, note = digit % 2 == 0, "UCI optical digits, from scikit-learn: 1 is an even digit, 0 an odd one"
    else:
        X, y = datasets.load_breast_cancer(return_X_y=True)
        note = "UCI Wisconsin diagnostic breast cancer, from scikit-learn: 1 is benign, 0 malignant"
    return Dataset.from_arrays(X, y, reading=Reading(format="built-in", notes=[note]))
