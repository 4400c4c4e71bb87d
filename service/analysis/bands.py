"""Quantiles over seeds along a curve."""

from collections.abc import Callable, Sequence
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessbench.core.errors import SpecError
from hessbench.service.analysis.colors import told_apart
from hessbench.service.analysis.models import Axis, Band, Curves
from hessbench.service.analysis.results import Entry, Results
from hessbench.service.store.curves import read_many
from hessbench.service.sweeps.plan import Pairing
from hessbench.service.sweeps.runs import read_trials
from hessbench.service.sweeps.scores import Run, finite, scored
from hessbench.solver.specs.metrics import BASE_COLUMNS

Floats = NDArray[np.float64]
Points = tuple[Floats, Floats]


class View(NamedTuple):
    """`band` is the share of the seeds that lie between `lower` and `upper`."""

    axis: Axis
    band: float = 0.5
    max_points: int = 300
    quantity: str | None = None

    @property
    def levels(self) -> tuple[float, float, float]:
        return (1 - self.band) / 2, 0.5, (1 + self.band) / 2


def curves(results: Results, pairings: Sequence[Pairing], view: View, overlay: Results | None = None) -> Curves:
    """Each optimizer's best trials. An `overlay` adds another sweep's, on the problems that the two have in common."""
    items, recorded = [], {"gap": None, "objective": None}
    theirs = {problem.identity: problem.label for problem in overlay.plan.problems} if overlay else {}
    overlaid: list[Band] = []
    for problem, group in groupby(pairings, lambda pairing: pairing.problem):
        sweeps = [(results, list(group))]
        if overlay and problem.identity in theirs:
            sweeps.append((overlay, overlay.pairings(theirs[problem.identity])))
        lows = [each.best_seen(own[0].problem.label) for each, own in sweeps]
        best_seen = min((low for low in lows if low is not None), default=None)
        bands, *others = (_bands(each, own, view, best_seen, recorded) for each, own in sweeps)
        items += bands
        overlaid += [
            band.model_copy(update={"problem": problem.label})
            for band in chain(*others)
            if not any(_same_line(band, own) for own in bands)
        ]
    items += _as_overlay(overlaid, overlay, results) if overlay else []
    if view.quantity and view.quantity not in recorded and any(band.seeds for band in items):
        raise SpecError.at("quantity", f"these runs have no {view.quantity!r}; choose from {', '.join(recorded)}")
    return Curves(axis=view.axis, quantiles=view.levels[::2], quantities=list(recorded), items=items)


def _same_line(first: Band, second: Band) -> bool:
    """As when one sweep has reused the other's runs, under the same label or another."""
    fields = ("optimizer_name", "code", "x", "median", "upper")
    return all(getattr(first, name) == getattr(second, name) for name in fields)


def _as_overlay(bands: Sequence[Band], source: Results, under: Results) -> list[Band]:
    name = source.name if source.name and source.name != under.name else source.sweep_id
    added = {band.optimizer: band.optimizer_name for band in bands}
    names = [optimizer.name for optimizer in under.plan.optimizers] + [*added.values()]
    styles, changes = told_apart([*under.styles.values(), *(source.styles[label] for label in added)]), {}
    for place, label in enumerate(added, len(under.plan.optimizers)):
        variant = names[:place].count(names[place])
        changes[label] = styles[place]._asdict() | {"optimizer": f"{label} [{name}]", "variant": variant}
    return [band.model_copy(update=changes[band.optimizer]) for band in bands]


def _bands(
    results: Results, pairings: Sequence[Pairing], view: View, best_seen: float | None, recorded: dict[str, None]
) -> list[Band]:
    entries = results.entries(pairings, costs=False)
    return [_band(results, entry, view, best_seen, recorded) for entry in entries]


def _band(results: Results, entry: Entry, view: View, best_seen: float | None, recorded: dict[str, None]) -> Band:
    """The names of the runs' columns are added to `recorded`."""
    quantity = view.quantity or results.goal.target_metric or ("gap" if best_seen is None else "objective")
    # Lost runs are infinitely bad, which for a metric to maximize is the other way up.
    sign = -1 if results.spec.goal.maximizes(quantity) else 1

    def points(run: Run) -> Points:
        """The rows with a value, and the last: a run that blew up has none there."""
        ((_, columns),) = read_many(results.tx, [run.job_id])
        recorded.update(dict.fromkeys(name for name in columns if name not in BASE_COLUMNS))
        x, y = columns[view.axis].astype(float), columns.get(quantity)
        if y is None:
            return x[:0], x[:0]
        if quantity == "gap" and best_seen is not None:
            y = np.maximum(columns["objective"] - best_seen, 0)
        kept = np.isfinite(y)
        kept[-1:] = True
        kept &= np.isfinite(x)
        return x[kept], sign * y[kept]

    ended, trial = scored(entry.runs), results.typical(entry).trial
    grid, thinned, values = _on_one_grid(ended, points, view.max_points)
    lower, median, upper = (
        [finite(y) for y in (sign * curve).tolist()] for curve in quantile_curves(values, view.levels)[::sign]
    )
    return Band(
        **results.entrant(entry.optimizer),
        problem=entry.problem.label,
        quantity=quantity,
        trial=trial,
        settings=read_trials(results.tx, results.sweep_id, [trial])[trial].settings,
        seeds=len(ended),
        missing=sum(run.missing for run in entry.runs),
        thinned=thinned,
        x=grid.tolist(),
        median=median,
        lower=lower,
        upper=upper,
        lost=np.isinf(values).sum(axis=0).tolist(),
        caveats=results.caveats(entry.problem.label, ended),
        best_seen=best_seen,
        sweep=results.sweep_id,
        target=results.spec.metric_targets(entry.problem.label).get(quantity),
    )


def _on_one_grid(runs: Sequence[Run], points: Callable[[Run], Points], max_points: int) -> tuple[Floats, bool, Floats]:
    """The grid, whether it is thinned, and a row of values for each run.

    The grid is that of the run that went furthest. Two passes, one run at a time, keep the memory small.
    """
    longest = np.empty(0)
    for run in runs:
        x, _ = points(run)
        if len(x) and (not len(longest) or x[-1] > longest[-1]):
            longest = x
    grid = choose_grid(longest, max_points)
    values = np.empty((max(len(runs), 1), len(grid)))
    for row, run in enumerate(runs):
        values[row] = resample(*points(run), grid, run.lost)
    return grid, len(grid) < len(np.unique(longest)), values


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
