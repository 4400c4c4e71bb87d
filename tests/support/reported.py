"""Inputs of the kinds that have given other tools wrong answers. Each is a problem and its data."""

import numpy as np
from scipy.special import expit

from hessbench.solver import Dataset

RIDGE = {"kind": "least-squares", "dataset": "-", "intercept": True}


def fill_value(fill=1e20):
    """Any positive first weight fits the odd row, so the others decide the minimum: 0.481866135."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 2))
    y = rng.random(100) < expit(2 * X[:, 0])
    X[y.argmax(), 0] = fill
    return RIDGE | {"kind": "logistic"}, Dataset.from_arrays(X, y)


def timestamps(unit=1):
    """The target follows the time from a start to an end. In seconds, the minimum is 0.039817148835."""
    rng = np.random.default_rng(0)
    start = np.round(unit * (1.7e9 + 3e7 * rng.random(400)))
    length = rng.integers(1, 60, 400)
    return dict(RIDGE), Dataset.from_arrays(np.c_[start, start + length], length / 10 + 0.3 * rng.standard_normal(400))


def outlier(rows=400):
    """With 400 rows, the minimum is 0.551776009068."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, 3))
    y = X @ [1, -1, 0.5] + 0.3 * rng.standard_normal(rows)
    X[5, 0] = 99_999_999
    return dict(RIDGE), Dataset.from_arrays(X, y)
