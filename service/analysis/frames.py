"""The answers of the analysis routes as flat tables, for CSV and Parquet.

Where JSON has null for an infinite statistic, a table has `inf`: tools pass over empty cells in silence, and lost runs
would vanish from whatever is computed next.
"""

import math
from collections.abc import Sequence
from typing import Any, get_args, get_origin

import pyarrow as pa
from pydantic import BaseModel

from hessbench.service.analysis.models import Curves, Profile, Standing, Summary, Trial
from hessbench.service.sweeps.space import canonical

_DRAWING = ("color", "dark_color", "dash", "variant")
_STATISTICS = [name for name in Summary.model_fields if name.startswith(("median_", "q1_", "q3_", "score"))]
_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64()}


def summaries_table(model: type[Standing | Trial], items: Sequence[Standing | Trial]) -> pa.Table:
    rows = [item.model_dump() for item in items]
    for row in rows:
        gapless = row["ranked_by"] == "objective"
        for name in (*_STATISTICS, "tuning_score"):
            undefined = not row["seeds"] or (gapless and name.endswith(("_gap", "_to_target")))
            undefined |= name == "median_epochs_to_target" and row["median_grad_evals_to_target"] not in (
                None,
                math.inf,
            )
            if row.get(name, 0) is None and not undefined:
                row[name] = math.inf
    return items_table(model, rows)


def items_table(model: type[BaseModel], rows: Sequence[dict[str, Any]]) -> pa.Table:
    """A column for each field, and one for each searched setting."""
    columns = {}
    for name, field in model.model_fields.items():
        if name == "settings":
            for setting in sorted({setting for row in rows for setting in row["settings"]}):
                columns[f"setting.{setting}"] = _setting_column([row["settings"].get(setting) for row in rows])
        elif get_origin(field.annotation) is list:
            columns[name] = pa.array([" ".join(row[name]) for row in rows], pa.string())
        elif name not in _DRAWING:
            kind = next(iter(get_args(field.annotation)), field.annotation)
            columns[name] = pa.array([row[name] for row in rows], _TYPES.get(kind, pa.string()))  # type: ignore[arg-type]
    return pa.table(columns)


def curves_table(curves: Curves) -> pa.Table:
    rows = [
        (
            band.problem,
            band.optimizer,
            band.quantity,
            x,
            *map(_or_infinite, ys),
            band.seeds,
            lost,
            " ".join(band.caveats),
        )
        for band in curves.items
        for x, lost, *ys in zip(band.x, band.lost, band.median, band.lower, band.upper, strict=True)
    ]
    floats = dict.fromkeys((curves.axis, "median", "lower", "upper"), float)
    counts = {"seeds": int, "lost": int, "caveats": str}
    return _table(dict.fromkeys(("problem", "optimizer", "quantity"), str) | floats | counts, rows)


def _or_infinite(value: float | None) -> float:
    return math.inf if value is None else value


def profile_table(profile: Profile) -> pa.Table:
    rows = [
        (line.optimizer, ratio, share, profile.cost, profile.target_gap, profile.cases, " ".join(line.caveats))
        for line in profile.items
        for ratio, share in zip(line.ratio, line.share, strict=True)
    ]
    kinds = {"optimizer": str, "ratio": float, "share": float, "cost": str, "target_gap": float, "cases": int}
    return _table(kinds | {"caveats": str}, rows)


def _table(kinds: dict[str, type], rows: Sequence[Sequence[Any]]) -> pa.Table:
    return pa.table(
        {
            name: pa.array([row[place] for row in rows], _TYPES.get(kind, pa.string()))
            for place, (name, kind) in enumerate(kinds.items())
        }
    )


def _setting_column(values: Sequence[Any]) -> pa.Array:
    if all(value is None or (type(value) in (int, float) and abs(value) <= 2**53) for value in values):
        return pa.array(values)
    return pa.array([value if value is None or isinstance(value, str) else canonical(value) for value in values])
