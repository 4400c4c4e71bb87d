"""Compiled gradients of a linear model. Row i has the gradient slope_i * a_i + ridge * x: one number says it all."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from hessbench.core.arrays import Floats, Ints
from hessbench.core.jit import inline_kernel, lean_kernel, scalar_kernel
from hessbench.solver.oracle import operations
from hessbench.solver.oracle.loss import Loss, slope_of
from hessbench.solver.oracle.meter import GRAD_EVALS
from hessbench.solver.oracle.operations import implements

_U = np.uint64  # Unsigned indices spare Numba's test for negative ones, which would stop loops from vectorising.


class LinearOracle(NamedTuple):
    counts: Ints
    rows: int
    ridge: float
    loss: Loss
    sparse: bool
    values: Floats  # the rows end to end: all entries if dense, else those of a CSR matrix
    columns: NDArray[np.uint32]
    starts: Ints
    targets: Floats
    squared_norms: Floats


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Ask the processor to start loading array.flat[index]. It never faults, even past the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@scalar_kernel
def _sparse_dot(oracle: LinearOracle, row: int, x: Floats) -> float:
    total = 0.0
    for k in range(_U(oracle.starts[row]), _U(oracle.starts[row + 1])):
        total += oracle.values[k] * x[oracle.columns[k]]
    return total


@inline_kernel
def row_dot(oracle: LinearOracle, row: int, x: Floats) -> float:
    if oracle.sparse:
        return _sparse_dot(oracle, row, x)
    total, start = 0.0, _U(row * len(x))
    for j in range(_U(len(x))):
        total += oracle.values[start + j] * x[j]
    return total


@inline_kernel
def add_row(oracle: LinearOracle, row: int, weight: float, out: Floats) -> None:
    if oracle.sparse:
        for k in range(_U(oracle.starts[row]), _U(oracle.starts[row + 1])):
            out[oracle.columns[k]] += weight * oracle.values[k]
    else:
        start = _U(row * len(out))
        for j in range(_U(len(out))):
            out[j] += weight * oracle.values[start + j]


@inline_kernel
def slope_at(oracle: LinearOracle, row: int, margin: float) -> float:
    """The derivative of the row's loss with respect to a_i' x."""
    return slope_of(oracle.loss, margin, oracle.targets[row])


@implements(operations.expect, LinearOracle)
def _expect(oracle: LinearOracle, keys: Ints, dim: int) -> None:
    for row in keys:
        prefetch(oracle.targets, row)
        first, end = (oracle.starts[row], oracle.starts[row + 1]) if oracle.sparse else (row * dim, (row + 1) * dim)
        for k in range(first, min(end + 7, first + 64), 8):
            prefetch(oracle.values, k)
        if oracle.sparse:
            prefetch(oracle.columns, first)
            prefetch(oracle.columns, end - 1)


@inline_kernel
def _clear(vector: Floats) -> None:
    for j in range(len(vector)):
        vector[j] = 0.0


@lean_kernel
def _add_square(oracle: LinearOracle, row: int, weight: float, scatter: Floats) -> None:
    """Add weight * a a', or its diagonal if `scatter` has one row."""
    dim = scatter.shape[1]
    first, end = (oracle.starts[row], oracle.starts[row + 1]) if oracle.sparse else (row * dim, (row + 1) * dim)
    for k in range(first, end):
        j = np.int64(oracle.columns[k]) if oracle.sparse else k - first
        if len(scatter) == 1:
            scatter[0, j] += weight * oracle.values[k] ** 2
        else:
            add_row(oracle, row, weight * oracle.values[k], scatter[j])


@inline_kernel
def _centre(total: Floats, squares: float, samples: int, scatter: Floats) -> float:
    """Turn sums of squares into sums of squared deviations from the mean."""
    for i in range(len(scatter)):
        for j in range(len(total)):
            scatter[i, j] -= total[j if len(scatter) == 1 else i] * total[j] / samples
    squared = 0.0
    for j in range(len(total)):
        squared += total[j] * total[j]
    return max(squares - squared / samples, 0.0)


@inline_kernel
def _clear_scatter(scatter: Floats) -> None:
    for i in range(len(scatter)):
        _clear(scatter[i])


@implements(operations.mean_gradient, LinearOracle)
def _mean_gradient(oracle: LinearOracle, x: Floats, keys: Ints, mean: Floats) -> float:
    _clear(mean)
    squares = 0.0
    for row in keys:
        slope = slope_at(oracle, row, row_dot(oracle, row, x))
        add_row(oracle, row, slope, mean)
        squares += slope * slope * oracle.squared_norms[row]
    share = 1.0 / len(keys)
    for j in range(len(x)):
        squares -= share * mean[j] * mean[j]
        mean[j] = share * mean[j] + oracle.ridge * x[j]
    oracle.counts[GRAD_EVALS] += len(keys)
    return max(squares, 0.0)


@implements(operations.mean_difference, LinearOracle)
def _mean_difference(
    oracle: LinearOracle, x: Floats, before: Floats, keys: Ints, mean: Floats, scatter: Floats, newer: Floats
) -> float:
    _clear(mean)
    _clear(newer)
    _clear_scatter(scatter)
    squares = 0.0
    for row in keys:
        slope = slope_at(oracle, row, row_dot(oracle, row, x))
        change = slope - slope_at(oracle, row, row_dot(oracle, row, before))
        add_row(oracle, row, change, mean)
        if len(newer):
            add_row(oracle, row, slope, newer)
        squares += change * change * oracle.squared_norms[row]
        if len(scatter):
            _add_square(oracle, row, change * change, scatter)
    spread = _centre(mean, squares, len(keys), scatter)
    share = 1.0 / len(keys)
    for j in range(len(x)):
        mean[j] = share * mean[j] + oracle.ridge * (x[j] - before[j])
    for j in range(len(newer)):
        newer[j] = share * newer[j] + oracle.ridge * x[j]
    oracle.counts[GRAD_EVALS] += 2 * len(keys)
    return spread


@implements(operations.full_gradient, LinearOracle)
def _full_gradient(oracle: LinearOracle, x: Floats, table: Floats, mean: Floats) -> None:
    _clear(mean)
    for row in range(oracle.rows):
        slope = slope_at(oracle, row, row_dot(oracle, row, x))
        add_row(oracle, row, slope, mean)
        if len(table):
            table[row, 0] = slope
    for j in range(len(x)):
        mean[j] /= oracle.rows
    oracle.counts[GRAD_EVALS] += oracle.rows


@implements(operations.table_difference, LinearOracle)
def _table_difference(
    oracle: LinearOracle,
    x: Floats,
    keys: Ints,
    table: Floats,
    overwrite: bool,
    total: Floats,
    measure: bool,
    scatter: Floats,
) -> float:
    _clear(total)
    if measure:
        _clear_scatter(scatter)
    squares = 0.0
    for row in keys:
        slope = slope_at(oracle, row, row_dot(oracle, row, x))
        change = slope - table[row, 0]
        add_row(oracle, row, change, total)
        if overwrite:
            table[row, 0] = slope
        if measure:
            squares += change * change * oracle.squared_norms[row]
            if len(scatter):
                _add_square(oracle, row, change * change, scatter)
    oracle.counts[GRAD_EVALS] += len(keys)
    return _centre(total, squares, len(keys), scatter) if measure else 0.0
