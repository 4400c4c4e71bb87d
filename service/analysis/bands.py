"""Quantiles over seeds along a curve."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hessbench.service.analysis.models import Axis, Band, Curves, Quantity
from hessbench.service.analysis.results import Results, entrant
from hessbench.service.store.curves import Columns, read_many
from hessbench.service.sweeps.plan import Pairing
from hessbench.service.sweeps.runs import read_trials
from hessbench.service.sweeps.scores import Run, finite

Floats = NDArray[np.float64]
Points = tuple[Floats, Floats]


def curves(results: Results, pairings: Sequence[Pairing], axis: Axis, band: float, max_points: int) -> Curves:
    """Each optimizer's best trial. `band` is the share of the seeds that lie between `lower` and `upper`."""
    levels = ((1 - band) / 2, 0.5, (1 + band) / 2)
    entries = results.entries(pairings)
    stored = read_trials(results.tx, results.sweep_id, [entry.trial for entry in entries])
    items = []
    for entry in entries:
        quantity: Quantity = "objective" if results.ranked_by(entry.pairing) == "objective" else "gap"
        ended = [run for run in entry.runs if run.ended]
        grid, thinned, values = _on_one_grid(results, ended, axis, quantity, max_points)
        lower, median, upper = ([finite(y) for y in curve.tolist()] for curve in quantile_curves(values, levels))
        items.append(
            Band(
                **entrant(entry.pairing.optimizer),
                problem=entry.pairing.problem.label,
                quantity=quantity,
                trial=entry.trial,
                settings=stored[entry.trial].settings,
                seeds=len(ended),
                thinned=thinned,
                x=grid.tolist(),
                median=median,
                lower=lower,
                upper=upper,
                lost=np.isinf(values).sum(axis=0).tolist(),
                caveats=results.caveats(entry.pairing.problem.label, ended),
            )
        )
    return Curves(axis=axis, quantiles=(levels[0], levels[2]), items=items)


def _on_one_grid(
    results: Results, runs: Sequence[Run], axis: Axis, quantity: Quantity, max_points: int
) -> tuple[Floats, bool, Floats]:
    """The grid, whether it is thinned, and a row of values for each run.

    The grid is that of the run that went furthest. Two passes, one run at a time, keep the memory small.
    """
    longest = np.empty(0)
    for run in runs:
        ((_, columns),) = read_many(results.tx, [run.job_id])
        x, _ = _points(columns, axis, quantity)
        if len(x) and (not len(longest) or x[-1] > longest[-1]):
            longest = x
    grid = choose_grid(longest, max_points)
    values = np.empty((max(len(runs), 1), len(grid)))
    for row, run in enumerate(runs):
        ((_, columns),) = read_many(results.tx, [run.job_id])
        x, y = _points(columns, axis, quantity)
        values[row] = resample(x, y, grid, run.lost)
    return grid, len(grid) < len(np.unique(longest)), values


def _points(columns: Columns, axis: Axis, quantity: Quantity) -> Points:
    """The rows with a value, and the last: a run that blew up has none there."""
    x, y = columns[axis].astype(float), columns[quantity]
    kept = np.isfinite(y)
    kept[-1:] = True
    kept &= np.isfinite(x)
    return x[kept], y[kept]


def choose_grid(x: Floats, max_points: int) -> Floats:
    """At most `max_points` of a run's own x, with both ends, spread to suit a linear and a logarithmic axis."""
    x = np.unique(x)
    if len(x) <= max_points:
        return x
    inner = max_points - 2
    even = np.linspace(x[0], x[-1], inner - inner // 2 + 2)[1:-1]
    geometric = np.geomspace(x[1], x[-1], inner // 2 + 1)[:-1]
    wanted = np.concatenate([x[:1], even, geometric, x[-1:]])
    return np.unique(x[np.minimum(np.searchsorted(x, wanted), len(x) - 1)])


def resample(x: Floats, y: Floats, grid: Floats, lost: bool) -> Floats:
    """The last value measured at or before each point of the grid: nothing that a run had not yet achieved."""
    measured = np.isfinite(y)
    if not measured.any():
        return np.full(len(grid), np.inf)
    # Before its first row a run is at its start, which that row records.
    values = y[measured][np.maximum(np.searchsorted(x[measured], grid, side="right") - 1, 0)]
    return np.where(lost & (grid >= x[-1]), np.inf, values)


def quantile_curves(values: Floats, levels: Sequence[float]) -> list[Floats]:
    """The twin of `scores.quantile`, for each column."""
    ordered = np.sort(values, axis=0)
    quantiles = []
    for level in levels:
        below, weight = divmod(level * (len(ordered) - 1), 1)
        low = ordered[int(below)]
        quantiles.append(low if weight == 0 else (1 - weight) * low + weight * ordered[int(below) + 1])
    return quantiles
