"""Per-sample gradients of a linear model in bulk, each held as its slope."""

import numpy as np

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import lean_kernel, scalar_kernel
from hessbench.solver.oracle.linear import LinearOracle, add_row, row_dot, slope_at
from hessbench.solver.oracle.loss import BLOCK, sum_and_slopes
from hessbench.solver.oracle.meter import GRAD_EVALS
from hessbench.solver.oracle.operations import expect
from hessbench.solver.oracle.rowwise import GROUPS, Rows

_AHEAD = 8


class LinearRows(Rows):
    width, chunk = 1, 2**16
    resolution = 1e-14

    def __init__(self, oracle: LinearOracle, dim: int) -> None:
        self._oracle, self._dim = oracle, dim

    def sweep(self, x: Floats, keys: Ints, groups: Floats) -> tuple[Floats, float]:
        rows = np.empty((len(keys), 1))
        loss = _sweep(self._oracle, x, keys, rows[:, 0], groups)
        return rows, loss + 0.5 * self._oracle.ridge * len(keys) * float(x @ x)

    def rows(self, x: Floats, keys: Ints) -> Floats:
        slopes = self.products(keys, np.ones((len(keys), 1)), x)
        _turn_into_slopes(self._oracle, keys, slopes)
        return slopes[:, None]

    def total_loss(self, x: Floats, keys: Ints) -> float:
        margins = self.products(keys, np.ones((len(keys), 1)), x) if x.any() else np.zeros(len(keys))
        losses = self._oracle.loss.value(margins, self._oracle.targets[keys])
        return float(losses.sum()) + 0.5 * self._oracle.ridge * len(keys) * float(x @ x)

    def vectors(self, keys: Ints, rows: Floats) -> Floats:
        vectors = np.zeros((len(keys), self._dim))
        _expand(self._oracle, keys, rows.ravel(), vectors)
        return vectors

    def column_squares(self, keys: Ints, rows: Floats) -> Floats:
        squares = np.zeros(self._dim)
        _column_squares(self._oracle, keys, rows.ravel(), squares)
        return squares

    def row_squares(self, keys: Ints, rows: Floats, weights: Floats) -> Floats:
        squares = rows.ravel() ** 2
        _scale_by_norms(self._oracle, keys, weights, squares)
        return squares

    def products(self, keys: Ints, rows: Floats, s: Floats) -> Floats:
        products = rows.flatten()
        _scale_by_margins(self._oracle, keys, s, products)
        return products

    def gram(self, keys: Ints, rows: Floats, weights: Floats) -> Floats:
        total = np.zeros((self._dim, self._dim))
        if self._oracle.sparse:
            _add_lower_squares(self._oracle, keys, weights * rows.ravel() ** 2, total)
            total += total.T
            total.flat[:: self._dim + 1] /= 2
            return total
        scaled, size = rows * np.sqrt(weights)[:, None], max(256, 2**15 // self._dim)
        for first in range(0, len(keys), size):
            block = self.vectors(keys[first : first + size], scaled[first : first + size])
            total += block.T @ block
        return total


@lean_kernel
def _sweep(oracle: LinearOracle, x: Floats, keys: Ints, slopes: Floats, groups: Floats) -> float:
    """Blocks go through in three short loops, whose iterations overlap in the processor as one long loop's do not."""
    total = 0.0
    scattered = keys[-1] - keys[0] != len(keys) - 1
    for first in range(0, len(keys), BLOCK):
        end = min(first + BLOCK, len(keys))
        for i in range(first, end):
            if scattered:
                expect(oracle, keys[i + _AHEAD : i + _AHEAD + 1], len(x))
            slopes[i] = row_dot(oracle, keys[i], x)
        total += sum_and_slopes(oracle.loss, slopes[first:end], oracle.targets, keys[first:end])
        for i in range(first, end):
            add_row(oracle, keys[i], slopes[i], groups[i & (GROUPS - 1)])
    oracle.counts[GRAD_EVALS] += len(keys)
    return total


@lean_kernel
def _turn_into_slopes(oracle: LinearOracle, keys: Ints, margins: Floats) -> None:
    for i in range(len(keys)):
        margins[i] = slope_at(oracle, keys[i], margins[i])
    oracle.counts[GRAD_EVALS] += len(keys)


@lean_kernel
def _scale_by_margins(oracle: LinearOracle, keys: Ints, x: Floats, factors: Floats) -> None:
    for i in range(len(keys)):
        factors[i] *= row_dot(oracle, keys[i], x)


@lean_kernel
def _expand(oracle: LinearOracle, keys: Ints, slopes: Floats, vectors: Floats) -> None:
    for i in range(len(keys)):
        add_row(oracle, keys[i], slopes[i], vectors[i])


@lean_kernel
def _column_squares(oracle: LinearOracle, keys: Ints, slopes: Floats, squares: Floats) -> None:
    for i, row in enumerate(keys):
        if oracle.sparse:
            for k in range(oracle.starts[row], oracle.starts[row + 1]):
                squares[oracle.columns[k]] += (slopes[i] * oracle.values[k]) ** 2
        else:
            for j, value in enumerate(oracle.values[row * len(squares) : (row + 1) * len(squares)]):
                squares[j] += (slopes[i] * value) ** 2


@scalar_kernel
def _sparse_norm(oracle: LinearOracle, row: int, weights: Floats) -> float:
    total = 0.0
    for k in range(np.uint64(oracle.starts[row]), np.uint64(oracle.starts[row + 1])):
        total += oracle.values[k] ** 2 * weights[oracle.columns[k]]
    return total


@lean_kernel
def _scale_by_norms(oracle: LinearOracle, keys: Ints, weights: Floats, factors: Floats) -> None:
    for i, row in enumerate(keys):
        total = 0.0
        if oracle.sparse:
            total = _sparse_norm(oracle, row, weights)
        else:
            values = oracle.values[row * len(weights) : (row + 1) * len(weights)]
            for j in range(len(weights)):
                total += values[j] ** 2 * weights[j]
        factors[i] *= total


@lean_kernel
def _add_lower_squares(oracle: LinearOracle, keys: Ints, weights: Floats, total: Floats) -> None:
    for i, row in enumerate(keys):
        first, end = np.uint64(oracle.starts[row]), np.uint64(oracle.starts[row + 1])
        for k in range(first, end):
            weight, line = weights[i] * oracle.values[k], total[oracle.columns[k]]
            for other in range(first, k + np.uint64(1)):
                line[oracle.columns[other]] += weight * oracle.values[other]
