"""The answers of the analysis routes as flat tables, for CSV and Parquet.

Where JSON has null for an infinite statistic, a table has `inf`: tools pass over empty cells in silence, and lost runs
would vanish from whatever is computed next.
"""

import math
from collections.abc import Sequence
from typing import Any, get_args, get_origin

import pyarrow as pa
from pydantic import BaseModel

from hessbench.service.analysis.models import (
    Curves,
    ProblemEffect,
    Profile,
    Sensitivity,
    SettingEffect,
    Standing,
    Summary,
    Trial,
    Versus,
)
from hessbench.service.sweeps.space import canonical

_DRAWING = ("color", "dark_color", "dash", "variant")
_NESTED = ("winners",)  # The table of trials has them.
# A column for each key.
_SPREAD = {"settings": "setting", "median_metrics": "median", "final_metrics": "final", "reported_costs": "reported"}
_SCORES = ("score", "q1_score", "q3_score", "tuning_score")
_STATISTICS = [
    name
    for name in Summary.model_fields
    if name.startswith(("median_", "q1_", "q3_")) and name not in (*_SPREAD, *_SCORES, "median_peak_memory_bytes")
]
_LABEL_LISTS = ("tied_with", "best_on")
_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64()}


def summaries_table(
    model: type[Standing | Trial], items: Sequence[Standing | Trial], maximize: bool = False
) -> pa.Table:
    rows = [item.model_dump() for item in items]
    for row in rows:
        for name in (*_STATISTICS, *_SCORES):
            if row.get(name, 0) is None and _is_defined(row, name):
                row[name] = -math.inf if maximize and name in _SCORES else math.inf
    return items_table(model, rows)


def _is_defined(row: dict[str, Any], name: str) -> bool:
    """Whether a null in that statistic is infinite, and not a value that this row cannot have."""
    gapless = row["ranked_by"] == "objective" or (row["median_gap"] is None and row["median_objective"] is not None)
    if not row["seeds"] or (gapless and name.endswith("_gap")):
        return False
    if name == "median_epochs_to_target" and row["median_grad_evals_to_target"] not in (None, math.inf):
        return False  # an expectation
    if name.endswith("_iterations_to_target") and not (row["target_metric"] or row["ranked_by"] == "iterations"):
        return False  # not counted
    if name.endswith("_final") and not row["target_metric"]:
        return False
    has_target = not gapless or row["target_metric"] or row.get("best_seen") is not None
    return bool(has_target) or not name.endswith("_to_target")


def items_table(model: type[BaseModel], rows: Sequence[dict[str, Any]]) -> pa.Table:
    """A column for each field, and one for each searched setting and each metric of one's own."""
    columns = {}
    for name, field in model.model_fields.items():
        if name in (*_DRAWING, *_NESTED):
            continue
        if name in _SPREAD:
            for key in sorted({key for row in rows for key in row[name]}):
                columns[f"{_SPREAD[name]}.{key}"] = _setting_column([row[name].get(key) for row in rows])
        elif get_origin(field.annotation) is list:
            separator = "; " if name in _LABEL_LISTS else " "
            columns[name] = pa.array([separator.join(row[name]) for row in rows], pa.string())
        else:
            columns[name] = _column([row[name] for row in rows], field.annotation)
    return pa.table(columns)


def lines_table(model: type[BaseModel], lines: Sequence[BaseModel]) -> pa.Table:
    """A row for each point of each line. The lists of a line hold its points."""
    along = [name for name, field in model.model_fields.items() if get_origin(field.annotation) is list]
    rows = [
        line | dict(zip(along, point, strict=True))
        for line in map(dict, lines)
        for point in zip(*(line[name] for name in along), strict=True)
    ]
    fields = {name: field for name, field in model.model_fields.items() if name not in _DRAWING}
    return pa.table({name: _column([row[name] for row in rows], field.annotation) for name, field in fields.items()})


def sensitivity_table(sensitivity: Sensitivity, maximize: bool) -> pa.Table:
    worst = -math.inf if maximize else math.inf
    lines = [
        item.model_copy(update={"score": [worst if score is None else score for score in item.score]})
        for item in sensitivity.items
    ]
    return lines_table(SettingEffect, lines)


def versus_table(versus: Versus) -> pa.Table:
    """The first row, with no problem, is over all of them."""
    overall = dict(versus) | {"problem": None, "median_a": None, "median_b": None}
    rows = [overall, *(dict(item) for item in versus.items)]
    for row in rows[1:]:
        for median in ("median_a", "median_b"):
            row[median] = (-math.inf if versus.maximize else math.inf) if row[median] is None else row[median]
    table = items_table(ProblemEffect, rows)
    return table.add_column(0, "b", [[versus.b] * len(rows)]).add_column(0, "a", [[versus.a] * len(rows)])


def _column(values: Sequence[Any], annotation: Any) -> pa.Array:
    while arguments := get_args(annotation):
        annotation = arguments[0]
    return _setting_column(values) if annotation is Any else pa.array(values, _TYPES.get(annotation, pa.string()))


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
            band.best_seen,
        )
        for band in curves.items
        for x, lost, *ys in zip(band.x, band.lost, band.median, band.lower, band.upper, strict=True)
    ]
    floats = dict.fromkeys((curves.axis, "median", "lower", "upper"), float)
    counts = {"seeds": int, "lost": int, "caveats": str, "best_seen": float}
    return _table(dict.fromkeys(("problem", "optimizer", "quantity"), str) | floats | counts, rows)


def _or_infinite(value: float | None) -> float:
    return math.inf if value is None else value


def profile_table(profile: Profile) -> pa.Table:
    target_gap = None if profile.target_metric else profile.target_gap
    rows = [
        (line.optimizer, ratio, share, profile.cost, target_gap, profile.cases, " ".join(line.caveats))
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
