"""Ugly convex problems, and a solver for them in 150 decimal digits that shares nothing with hessbench."""

from decimal import Decimal, localcontext
from typing import NamedTuple

import numpy as np

from hessbench.solver import Dataset

FLAWS = ["outlier", "fill", "label outlier", "offset", "near copy", "timestamps", "copy", "rare", "scales", "few rows"]


class Ugly(NamedTuple):
    problem: dict
    X: np.ndarray
    y: np.ndarray
    flaws: list

    @property
    def data(self):
        return Dataset.from_arrays(self.X, self.y)


def draw(seed):
    """One to three flaws, on a loss and a penalty that are drawn too."""
    rng = np.random.default_rng(seed)
    kind, flaws = str(rng.choice(["logistic", "least-squares", "huber"])), rng.choice(FLAWS, rng.integers(1, 4), False)
    rows, dim = rng.integers(2, 8) if "few rows" in flaws else rng.choice([40, 150, 300]), rng.integers(2, 6)
    X = rng.standard_normal((rows, dim))
    y = X @ rng.standard_normal(dim) + rng.choice([0.1, 1]) * rng.logistic(size=rows)
    for flaw in flaws:
        row, (a, b), sign = rng.integers(rows), rng.choice(dim, 2, False), rng.choice([-1, 1])
        match flaw:
            case "outlier":
                X[row, a] = sign * 10 ** rng.uniform(3, 10)
            case "fill":
                X[rng.integers(rows, size=rng.integers(1, 4)), a] = sign * rng.choice([1e20, 1e30, 9.96921e36])
            case "label outlier":
                y[row] = sign * 10 ** rng.uniform(3, 9)
            case "offset":
                X[:, a] += 10 ** rng.uniform(3, 10)
            case "near copy":
                X[:, a] = X[:, b] + 10 ** rng.uniform(-12, -4) * X[:, a]
            case "timestamps":
                start = np.round(rng.choice([1, 1000]) * (1.7e9 + 3e7 * rng.random(rows)))
                X[:, a], X[:, b] = start, start + np.round(30 + 10 * X[:, b])
            case "copy":
                X[:, a] = X[:, b]
            case "rare":
                X[:, a] = np.isin(range(rows), rng.integers(rows, size=2))
            case "scales":
                X *= 10 ** rng.uniform(-6, 6, dim)
    if kind == "logistic":
        y = np.where(y > np.median(y), 1.0, -1.0)
    l2 = float(rng.choice([1e-5, 1e-5, 1e-5, 1e-1, 1e-10, 0]))
    return Ugly(
        {"kind": kind, "dataset": "-", "l2": l2, "intercept": bool(rng.integers(2))}, X, y, list(map(str, flaws))
    )


_exact = np.vectorize(Decimal, otypes=[object])


def _logistic(margin, target):
    odds = (-min(abs(margin), Decimal(1000))).exp()
    right = margin * target > 0
    return (
        (1 + odds).ln() + (0 if right else abs(margin)),
        -target * (odds if right else 1) / (1 + odds),
        odds / (1 + odds) ** 2,
    )


def _squares(margin, target):
    return (margin - target) ** 2 / 2, margin - target, Decimal(1)


def _huber(margin, target):
    if abs(margin - target) <= 1:
        return _squares(margin, target)
    return abs(margin - target) - Decimal("0.5"), Decimal(1).copy_sign(margin - target), Decimal(0)


class Precise:
    """No penalty is taken as one of 1e-60, under which the minimum is the same wherever it lies within 1e20."""

    def __init__(self, problem, X, y):
        self.A = _exact(np.c_[X, np.ones(len(X))] if problem.get("intercept") else X)
        self.y, self.l2 = _exact(np.asarray(y, float)), Decimal(problem.get("l2", 1e-5) or 1e-60)
        self.loss = np.frompyfunc(
            {"logistic": _logistic, "least-squares": _squares, "huber": _huber}[problem["kind"]], 2, 3
        )

    def _at(self, x):
        values, slopes, curvatures = self.loss(self.A @ x, self.y)
        value = values.sum() / len(values) + self.l2 * (x @ x) / 2
        return value, slopes @ self.A / len(values) + self.l2 * x, curvatures / len(values)

    def value(self, x):
        with localcontext(prec=150):
            return self._at(_exact(x))[0]

    def minimum(self, *parts):
        """Newton's method from the sum of `parts`, until strong convexity bounds the gap by 1e-25."""
        with localcontext(prec=150):
            x = sum(map(_exact, parts))
            value, gradient, weights = self._at(x)
            for _ in range(1000):
                if min(value, gradient @ gradient / (2 * self.l2)) < 1e-25:
                    return value
                hessian = (self.A.T * weights) @ self.A + self.l2 * np.eye(len(x), dtype=int)
                step = _solve(hessian, -gradient)
                x = x + self._length(x, step, gradient @ step) * step
                value, gradient, weights = self._at(x)
        raise AssertionError("the precise solver did not converge")

    def _length(self, x, step, first_slope):
        low, high, length = Decimal(0), None, Decimal(1)
        for _ in range(600):
            slope = self._at(x + length * step)[1] @ step
            if abs(slope) <= -first_slope / 10**30 or first_slope / 2 <= slope <= 0:
                return length
            low, high = (length, high) if slope < 0 else (low, length)
            length = 4 * low if high is None else (low * high).sqrt() if low else min(high / 2, high * high)
        return low


def _solve(matrix, vector):
    rows = np.column_stack([matrix, vector])
    for k in range(len(rows)):
        rows[k] /= rows[k, k]
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    return rows[:, -1]
