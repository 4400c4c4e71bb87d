"""Curves with their bands over seeds, drawn from answers of `/curves`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hessbench.reports.drawing import (
    add_legend,
    add_remark,
    floats,
    line_style,
    look,
    panels,
    set_title,
)
from hessbench.reports.layout import FREE, Layout
from hessbench.reports.metric_axis import Curve, direction_of, label_plainly, metric_range
from hessbench.reports.wording import AXES, Item, caveats_of, with_remarks

# Where to mark Hessian updates: (problem, optimizer, axis) -> positions.
Marks = Mapping[tuple[str, str, str], Sequence[float]]

_CONVERGED = 1e-9  # times the first gap
_LEAST_DECADES = 3
_SHARE_OF_THE_OTHERS = 2 / 3  # of the height, above the methods that have converged
_BELOW, _ABOVE = "goes on below the axis", "ends above the axis"


class _Range(NamedTuple):
    bottom: float
    top: float
    log: bool
    cut: bool = False  # whether curves may go on below it


@look()
def convergence_figure(curves: Item, marks: Marks | None = None, layout: Layout = FREE) -> Figure:
    """One panel for each problem."""
    problems = list(dict.fromkeys(item["problem"] for item in curves["items"]))
    figure, all_axes = panels(len(problems), layout, *((4.6, 3.2) if len(problems) < 3 else (3.3, 2.6)))
    handles: dict[str, Artist] = {}
    troubles = {problem: _troubles([curves], problem) for problem in problems}
    # What holds on every problem is said once.
    everywhere = {
        label: found
        for label, found in next(iter(troubles.values()), {}).items()
        if len(problems) > 1 and all(each.get(label) == found for each in troubles.values())
    }
    for axes, problem in zip(all_axes, problems, strict=False):
        handles |= _draw_bands(axes, curves, problem, marks or {}, layout, [curves])
        set_title(axes, problem)
        own = [f"{label}: {'; '.join(found)}" for label, found in troubles[problem].items() if label not in everywhere]
        add_remark(axes, own)
    add_legend(figure, _legend(handles, everywhere, marks), layout)
    return figure


@look()
def axes_figure(answers: Sequence[Item], problem: str, marks: Marks | None = None, layout: Layout = FREE) -> Figure:
    """One problem, with one panel for each answer."""
    figure, all_axes = panels(len(answers), layout, width=4.6 if len(answers) < 3 else 3.8)
    handles: dict[str, Artist] = {}
    for axes, curves in zip(all_axes, answers, strict=False):
        handles |= _draw_bands(axes, curves, problem, marks or {}, layout, answers)
    figure.suptitle(problem, parse_math=False, fontsize=10)
    add_legend(figure, _legend(handles, _troubles(answers, problem), marks), layout)
    return figure


def _legend(handles: dict[str, Artist], troubles: dict[str, list[str]], marks: Marks | None) -> dict[str, Artist]:
    handles = handles | {label: Line2D([], [], linestyle="") for label in troubles if label not in handles}
    entries = {with_remarks(label, troubles.get(label, [])): line for label, line in handles.items()}
    for label in (_BELOW, _ABOVE):
        if label in entries:
            entries[label] = entries.pop(label)
    if marks and any(marks.values()):
        square: dict[str, Any] = {"marker": "s", "markersize": 4.5, "markeredgecolor": "black"}
        entries["Hessian update"] = Line2D([], [], color="white", linestyle="", **square)
    return entries


def _drawable(curves: Item, problem: str) -> list[Item]:
    return [item for item in curves["items"] if item["problem"] == problem and item["x"]]


def _troubles(answers: Sequence[Item], problem: str) -> dict[str, list[str]]:
    """A figure must not hide an optimizer, the runs that it lost, or what makes its curve mislead."""
    timed, troubles = any(curves["axis"] == "seconds" for curves in answers), {}
    for item in answers[0]["items"]:
        if item["problem"] == problem:
            lost = (
                [f"{item['lost'][-1]} of {item['seeds']} runs lost"] * bool(item["lost"][-1])
                if item["x"]
                else ["no curve"]
            )
            troubles[item["optimizer"]] = lost + [caveat.brief for caveat in caveats_of(item, timed)]
    return {label: found for label, found in troubles.items() if found}


def _vertical_range(items: Sequence[Item], layout: Layout) -> _Range:
    """Room for every median, but a run that blows up leaves by the top instead of flattening the others."""
    quantity, chosen = items[0]["quantity"], layout.y_range
    if fitted := _metric_range(items, bool(layout.log_x)):
        return _Range(*(chosen or fitted[:2]), fitted[2] and (chosen or fitted)[0] > 0, cut=True)
    values = np.concatenate([floats(item[key]) for item in items for key in ("lower", "median", "upper")])
    values = values[np.isfinite(values)]
    if quantity == "gap":
        log = any(any(item["lower"]) for item in items)
    else:
        log = len(values) > 0 and 0 < values.min() < values.max() / 1e3
    if chosen:
        return _Range(*chosen, log and chosen[0] > 0, cut=True)
    values = values[values > 0] if log else values
    if len(values) == 0:
        return _Range(1e-16, 1.0, log)
    low, high = float(values.min()), float(values.max())
    start = max((item["median"][0] for item in items if item["median"][0] is not None), default=high)
    if quantity == "gap" and log:
        bottom, top = max(low, 1e-18 * min(start, 1.0)) / 2, 2 * max(low, min(high, 10 * start))
        floor = _floor_above_rounding(items, start)
        return _Range(max(bottom, floor), top, True, cut=floor > bottom)
    if log:
        return _Range(low / 2, 2 * high, True)
    margin = 0.04 * (high - low) or 1.0
    return _Range(low - margin, high + margin, False)


def _metric_range(items: Sequence[Item], whole: bool) -> tuple[float, float, bool] | None:
    curves = [Curve(*(floats(item[key]) for key in ("x", "median", "lower", "upper"))) for item in items]
    target = items[0].get("target")
    direction = direction_of(items[0]["quantity"], curves[0].middle[0], target)
    return metric_range(curves, direction, target, whole) if direction else None


def _floor_above_rounding(items: Sequence[Item], start: float) -> float:
    """Where to cut the axis so that methods which have converged leave the others room. 0 if there is no need."""
    lows = [float(floats(item["median"]).min()) for item in items]
    others = [low for low in lows if _CONVERGED * start < low < start / 2]
    if not others or min(lows) > _CONVERGED * start:
        return 0.0
    decades = max(np.log10(start / min(others)) / _SHARE_OF_THE_OTHERS, _LEAST_DECADES)
    return float(start / 10**decades)


def _draw_bands(
    axes: Axes, curves: Item, problem: str, marks: Marks, layout: Layout, beside: Sequence[Item]
) -> dict[str, Artist]:
    """The panel shares its vertical range with those of the answers `beside` it."""
    axis, items = curves["axis"], _drawable(curves, problem)
    axes.set_xlabel(AXES[axis])
    if not items:
        return {}

    height = _vertical_range([item for answer in beside for item in _drawable(answer, problem)], layout)
    ends = [item["x"][-1] for item in items if item["x"][-1] > 0 and not item["lost"][-1]]
    log_x = layout.log_x
    if log_x is None:
        log_x = bool(ends) and max(ends) > 20 * min(ends) and (not layout.x_range or layout.x_range[0] > 0)
    axes.set(xscale="log" if log_x else "linear", yscale="log" if height.log else "linear", ylim=height[:2])
    axes.set_ylabel(_quantity_label(items[0]), parse_math=False)
    if layout.x_range:
        axes.set_xlim(layout.x_range)
    if height.log and items[0]["quantity"] != "gap":
        label_plainly(axes.yaxis)
    if (target := items[0].get("target")) is not None:
        _draw_target(axes, target, is_from_above=floats(items[0]["median"])[0] > target)

    handles: dict[str, Artist] = {}
    for item in items:
        handles |= _draw_band(axes, item, height, log_x, marks.get((problem, item["optimizer"], axis), ()))
    if not log_x:
        axes.locator_params(axis="x", nbins=4)
    if not layout.x_range and not log_x:
        axes.set_xlim(left=0)
    elif not layout.x_range and axis == "seconds" and ends:
        # The first microseconds show only the clock's own cost.
        axes.set_xlim(left=max(axes.get_xlim()[0], min(ends) / 1e3))
    return handles


def _draw_target(axes: Axes, target: float, is_from_above: bool) -> None:
    """The label is at the left end, which the curves have not come near yet."""
    axes.axhline(target, color="black", linewidth=0.8, linestyle=(0, (4, 3)), zorder=1.5)
    axes.annotate(
        f"target {target:.4g}",
        (0, target),
        (3, 2 if is_from_above else -3),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        va="bottom" if is_from_above else "top",
        fontsize=7.5,
        annotation_clip=True,
    )


def _quantity_label(item: Item) -> str:
    if item["quantity"] != "gap":
        return str(item["quantity"])
    return "optimality gap" if item.get("best_seen") is None else "objective \N{MINUS SIGN} best seen"


def _draw_band(axes: Axes, item: Item, height: _Range, log_x: bool, updates: Sequence[float]) -> dict[str, Artist]:
    (bottom, top, log_y, cut), style, x = height, line_style(item), np.array(item["x"])
    median = floats(item["median"])
    alive = (x > 0 if log_x else x >= 0) & np.isfinite(median)
    # A gap of exactly 0 rests on the lower edge. A quartile that lost runs have reached fills to the top.
    lower, upper = (np.clip(floats(item[key]), bottom, top)[alive] for key in ("lower", "upper"))
    deepest = bottom if not cut else bottom / 1e18 if log_y else -np.inf
    ended_lost, x, median = not alive[-1], x[alive], np.clip(median, deepest, top + 1e3 * (top - bottom))[alive]
    axes.fill_between(x, lower, upper, color=style["color"], alpha=0.16, linewidth=0)
    handles: dict[str, Artist] = {item["optimizer"]: axes.plot(x, median, **style)[0]}
    if not len(x):
        return handles
    if ended_lost:
        _mark(axes, x[-1], np.clip(median[-1], bottom, top), "x", style["color"])
    elif item["quantity"] != "gap" and (median[-1] > top or median.max() < bottom):
        label, edge, marker = (_ABOVE, top, "^") if median[-1] > top else (_BELOW, bottom, "v")
        if _mark(axes, x[-1], edge, marker, style["color"]):
            handles[label] = Line2D([], [], color="gray", marker=marker, markersize=5, linestyle="")
    heights = np.log(median) if log_y else median
    if median[-1] < bottom <= median.max():
        last = np.flatnonzero(median >= bottom)[-1]
        exit_x = np.interp(np.log(bottom) if log_y else bottom, heights[[last + 1, last]], x[[last + 1, last]])
        if _mark(axes, float(exit_x), bottom, "v", style["color"]):
            handles[_BELOW] = Line2D([], [], color="gray", marker="v", markersize=5, linestyle="")
    if at := [place for place in updates if place <= x[-1]]:
        square: dict[str, Any] = {"markersize": 4, "markeredgecolor": "black", "markeredgewidth": 0.6}
        found = np.interp(at, x, heights)
        axes.plot(at, np.exp(found) if log_y else found, "s", color=style["color"], zorder=3, **square)
    return handles


def _mark(axes: Axes, x: float, y: float, marker: str, color: Any) -> bool:
    """It may stand on the edge, but is left out beyond a chosen range."""
    if shown := axes.get_autoscalex_on() or axes.get_xlim()[0] <= x <= axes.get_xlim()[1]:
        axes.plot(x, y, marker, color=color, markersize=5, clip_on=False, zorder=3)
    return bool(shown)
