"""A sweep's figures, drawn from the answers of its analysis routes."""

from collections.abc import Mapping, Sequence
from itertools import compress, cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter
from numpy.typing import NDArray

from hessbench.cli.report.drawing import (
    MARKERS,
    Item,
    add_legend,
    add_remark,
    line_style,
    look,
    panels,
    save_figure,
    set_title,
)
from hessbench.cli.report.wording import MEASURES, caveats_of, setting_text, with_remarks

__all__ = ["axes_figure", "convergence_figure", "profile_figure", "save_figure", "tuning_figure"]

AXES = {"iteration": "iterations", "grad_evals": "gradients", "epochs": "epochs", "seconds": "solver seconds"}

# Where to mark Hessian updates: (problem, optimizer, axis) -> positions.
Marks = Mapping[tuple[str, str, str], Sequence[float]]


@look()
def convergence_figure(curves: Item, marks: Marks | None = None, log_x: bool | None = None) -> Figure:
    """One panel for each problem in an answer of `/curves`."""
    problems = list(dict.fromkeys(item["problem"] for item in curves["items"]))
    figure, all_axes = panels(len(problems), width=4.6)
    handles: dict[str, Artist] = {}
    for axes, problem in zip(all_axes, problems, strict=False):
        handles |= _draw_bands(axes, curves, problem, marks or {}, log_x, [curves])
        set_title(axes, problem)
        add_remark(axes, [f"{label}: {'; '.join(found)}" for label, found in _troubles([curves], problem).items()])
    add_legend(figure, _with_update_mark(handles, marks))
    return figure


@look()
def axes_figure(answers: Sequence[Item], problem: str, marks: Marks | None = None, log_x: bool | None = None) -> Figure:
    """One problem, with one panel for each answer of `/curves`."""
    figure, all_axes = panels(len(answers), width=4.6 if len(answers) < 3 else 3.8)
    handles: dict[str, Artist] = {}
    for axes, curves in zip(all_axes, answers, strict=False):
        handles |= _draw_bands(axes, curves, problem, marks or {}, log_x, answers)
    figure.suptitle(problem, parse_math=False, fontsize=10)
    troubles = _troubles(answers, problem)
    handles |= {label: Line2D([], [], linestyle="") for label in troubles if label not in handles}
    handles = {with_remarks(label, troubles.get(label, [])): line for label, line in handles.items()}
    add_legend(figure, _with_update_mark(handles, marks))
    return figure


@look()
def profile_figure(profile: Item) -> Figure:
    figure, (axes,) = panels(1)
    right = 1.5 * max([2.0, *(item["ratio"][-1] for item in profile["items"])])
    handles: dict[str, Artist] = {}
    for item in profile["items"]:
        (handles[_legend_name([item], profile["cost"] == "seconds")],) = axes.step(
            [*item["ratio"], right], [*item["share"], item["share"][-1]], where="post", **line_style(item)
        )
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    cases = "problems" if profile["per"] == "problem" else "runs"
    axes.set(xlim=(1, right), ylim=(-0.03, 1.03), ylabel=f"share of the {profile['cases']} {cases}")
    axes.set_xlabel(f"{AXES[profile['cost']]} to a gap of {profile['target_gap']:g}, as a multiple of the best")
    add_legend(figure, handles)
    return figure


@look()
def tuning_figure(trials: Sequence[Item], measure: str) -> Figure | None:
    """The score of one problem's trials against each searched setting. None if nothing was searched."""
    trials = [trial for trial in trials if trial["seeds"] and not trial["pending"]]
    names = sorted({name for trial in trials for name in trial["settings"]})
    if not names:
        return None
    if measure in ("grad_evals", "seconds") and sum(trial["score"] is not None for trial in trials) < len(trials) / 4:
        # Most missed the target, and so were ranked by their final gap.
        measure, trials = "gap", [{**trial, "score": trial["median_gap"]} for trial in trials]
    markers = dict(zip(dict.fromkeys(trial["optimizer"] for trial in trials), cycle(MARKERS)))
    figure, all_axes = panels(len(names))
    handles: dict[str, Artist] = {}
    for axes, name in zip(all_axes, names, strict=True):
        handles |= _draw_scores(axes, [trial for trial in trials if name in trial["settings"]], name, measure, markers)
    if any(trial["budget_share"] < 1 for trial in trials):
        handles["on a smaller budget"] = Line2D([], [], color="gray", marker="o", markerfacecolor="none", linestyle="")
    if any(trial["score"] is None for trial in trials):
        handles["lost" if measure in ("gap", "objective") else "lost, or missed the target"] = Line2D(
            [], [], color="gray", marker="x", linestyle=""
        )
    add_legend(figure, handles)
    return figure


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


def _legend_name(items: Sequence[Item], timed: bool) -> str:
    briefs = dict.fromkeys(caveat.brief for item in items for caveat in caveats_of(item, timed))
    return with_remarks(items[0]["optimizer"], list(briefs))


def _with_update_mark(handles: dict[str, Artist], marks: Marks | None) -> dict[str, Artist]:
    if not marks or not any(marks.values()):
        return handles
    square = Line2D([], [], marker="s", markersize=4.5, color="white", markeredgecolor="black", linestyle="")
    return handles | {"Hessian update": square}


def _floats(values: Sequence[float | None]) -> NDArray[np.float64]:
    return np.array([np.inf if value is None else value for value in values], dtype=float)


def _limits(items: Sequence[Item], log_y: bool) -> tuple[float, float]:
    """Room for every median, but a run that blows up leaves by the top instead of flattening the others."""
    values = np.concatenate([_floats(item[key]) for item in items for key in ("lower", "median", "upper")])
    values = values[np.isfinite(values) & ((values > 0) | (not log_y))]
    if len(values) == 0:
        return 1e-16, 1.0
    low, high = float(values.min()), float(values.max())
    start = max((item["median"][0] for item in items if item["median"][0] is not None), default=high)
    if log_y:
        return max(low, 1e-18 * min(start, 1.0)) / 2, 2 * max(low, min(high, 1e3 * start))
    high = min(high, start + (start - low or abs(start) or 1.0))
    margin = 0.04 * (high - low) or 1.0
    return low - margin, high + margin


def _draw_bands(
    axes: Axes, curves: Item, problem: str, marks: Marks, log_x: bool | None, beside: Sequence[Item]
) -> dict[str, Artist]:
    """The panel shares its vertical range with those of the answers `beside` it."""
    axis = curves["axis"]
    items = _drawable(curves, problem)
    axes.set_xlabel(AXES[axis])
    if not items:
        return {}

    log_y = any(item["quantity"] == "gap" and any(item["lower"]) for item in items)
    bottom, top = _limits([item for answer in beside for item in _drawable(answer, problem)], log_y)
    ends = [item["x"][-1] for item in items if item["x"][-1] > 0 and not item["lost"][-1]]
    if log_x is None:
        log_x = bool(ends) and max(ends) > 20 * min(ends)
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear", ylim=(bottom, top))
    axes.set_ylabel("optimality gap" if items[0]["quantity"] == "gap" else "objective")

    handles: dict[str, Artist] = {}
    for item in items:
        style, x = line_style(item), np.array(item["x"])
        shown = x > 0 if log_x else x >= 0
        # A gap of exactly 0 rests on the lower edge. A quartile that lost runs have reached fills to the top.
        lower, upper = (np.clip(_floats(item[key]), bottom, top) for key in ("lower", "upper"))
        median = _floats(item["median"])
        alive = shown & np.isfinite(median)
        median = np.clip(median, bottom, top + 1e3 * (top - bottom))
        axes.fill_between(x[alive], lower[alive], upper[alive], color=style["color"], alpha=0.16, linewidth=0)
        (handles[item["optimizer"]],) = axes.plot(x[alive], median[alive], **style)
        if alive.any() and not alive[-1]:
            axes.plot(x[alive][-1], min(median[alive][-1], top), "x", color=style["color"], clip_on=False)
        if alive.any() and (at := [m for m in marks.get((problem, item["optimizer"], axis), ()) if m <= x[alive][-1]]):
            heights = np.interp(at, x[alive], np.log(median[alive]) if log_y else median[alive])
            square: dict[str, Any] = {"markersize": 4, "markeredgecolor": "black", "markeredgewidth": 0.6}
            axes.plot(at, np.exp(heights) if log_y else heights, "s", color=style["color"], zorder=3, **square)
    if log_x and axis == "seconds" and ends:
        # The first microseconds show only the clock's own cost.
        axes.set_xlim(left=max(axes.get_xlim()[0], min(ends) / 1e3))
    elif not log_x:
        axes.set_xlim(left=0)
        axes.locator_params(axis="x", nbins=6)
    return handles


def _draw_scores(
    axes: Axes, trials: Sequence[Item], name: str, measure: str, markers: Mapping[str, str]
) -> dict[str, Artist]:
    values = [trial["settings"][name] for trial in trials]
    if all(type(value) in (int, float) for value in values):
        x = np.array(values, dtype=float)
        if x.min() > 0 and x.max() >= 10 * x.min():
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        texts = [setting_text(value) for value in values]
        categories = list(dict.fromkeys(texts))
        x = np.array([categories.index(text) for text in texts], dtype=float)
        axes.set_xticks(range(len(categories)), categories, parse_math=False)
        axes.set_xlim(-0.5, len(categories) - 0.5)

    scores = _floats([trial["score"] for trial in trials])
    scored = np.isfinite(scores)
    if measure != "objective" and (positive := scores[scored & (scores > 0)]).size:
        axes.set_yscale("log")
        scores = np.maximum(scores, positive.min() / 10)
    axes.margins(y=0.08)
    if not scored.any():
        axes.set_yticks([])
    whole = np.array([trial["budget_share"] == 1 for trial in trials])
    handles: dict[str, Artist] = {}
    for label, trial in {trial["optimizer"]: trial for trial in trials}.items():
        own = np.array([other["optimizer"] == label for other in trials])
        color = line_style(trial)["color"]
        dot: dict[str, Any] = {"color": color, "marker": markers[label], "linestyle": "", "ms": 5}
        entry = _legend_name(list(compress(trials, own)), measure == "seconds")
        (handles[entry],) = axes.plot(x[own & scored & whole], scores[own & scored & whole], **dot)
        axes.plot(x[own & scored & ~whole], scores[own & scored & ~whole], markerfacecolor="none", **dot)
        if (lost := x[own & ~scored]).size:
            axes.plot(lost, np.ones(len(lost)), "x", color=color, transform=axes.get_xaxis_transform(), clip_on=False)
    axes.set_xlabel(name, parse_math=False)
    axes.set_ylabel(f"median {MEASURES[measure]}")
    return handles
