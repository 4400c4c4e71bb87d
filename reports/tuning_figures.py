"""How results depend on the tuning: on the number of trials, and on each setting."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress, cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter
from numpy.typing import NDArray

from hessbench.reports.drawing import (
    MARKERS,
    add_legend,
    add_remark,
    floats,
    line_style,
    look,
    panels,
    problem_panels,
    set_title,
    wrapped,
)
from hessbench.reports.layout import FREE, Layout
from hessbench.reports.metric_axis import label_plainly
from hessbench.reports.wording import (
    COSTS,
    Item,
    legend_name,
    measure_text,
    quantity_of,
    setting_text,
    statistic,
)

_MOSTLY_FOUND = 0.5


@look()
def tuning_figure(tuning: Item, layout: Layout = FREE) -> Figure | None:
    """The expected best score against the number of trials. A line starts where most searches find a finite one."""
    if not tuning["items"]:
        return None
    figure, groups = problem_panels(tuning["items"], layout)
    handles: dict[str, Artist] = {}
    for axes, problem, lines in groups:
        empty = []
        for line in lines:
            expected = floats(line["expected"])
            shown = np.isfinite(expected) & (np.array(line["no_result"]) <= _MOSTLY_FOUND)
            x = np.array(line["trials"])[shown]
            (handles[line["optimizer"]],) = axes.plot(x, expected[shown], marker=".", ms=4, **line_style(line))
            empty += [f"{line['optimizer']}: no result"] * (not shown.any())
        set_title(axes, problem)
        add_remark(axes, empty)
        if len(empty) == len(lines):
            axes.set_yticks([])
        elif lines[0]["geometric"]:
            axes.set_yscale("log")
            if lines[0]["measure"] == "iterations":
                label_plainly(axes.yaxis)
        axes.set(xlabel="trials", xlim=(0.5, max(line["trials"][-1] for line in lines) + 0.5))
        axes.set_ylabel(wrapped(f"best {measure_text(lines[0]['measure'])}", 24), parse_math=False)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    add_legend(figure, handles, layout)
    return figure


@look()
def sensitivity_figure(trials: Sequence[Item], effects: Sequence[Item], layout: Layout = FREE) -> Figure | None:
    """The score of one problem's trials against each searched setting. None if nothing was searched."""
    trials = [trial for trial in trials if trial["seeds"] and not trial["pending"]]
    names = sorted({name for trial in trials for name in trial["settings"]})
    if not names:
        return None
    measure = trials[0]["ranked_by"]
    if measure in COSTS and sum(trial["score"] is not None for trial in trials) < len(trials) / 4:
        # Most missed the target, and so were ranked by where they ended.
        measure = quantity_of(trials)
        trials = [{**trial, "score": statistic(trial, "median", measure)} for trial in trials]
    markers = dict(zip(dict.fromkeys(trial["optimizer"] for trial in trials), cycle(MARKERS)))
    figure, all_axes = panels(len(names), layout)
    handles: dict[str, Artist] = {}
    for axes, name in zip(all_axes, names, strict=True):
        handles |= _draw_scores(axes, [trial for trial in trials if name in trial["settings"]], name, measure, markers)
        axes.set_title("\n".join(_importances(effects, name)), fontsize=8, parse_math=False)
    if any(trial["budget_share"] < 1 for trial in trials):
        handles["on a smaller budget"] = Line2D([], [], color="gray", marker="o", markerfacecolor="none", linestyle="")
    if any(trial["score"] is None for trial in trials):
        handles["lost" if measure not in COSTS else "lost, or missed the target"] = Line2D(
            [], [], color="gray", marker="x", linestyle=""
        )
    add_legend(figure, handles, layout)
    return figure


def _spread_by_decades(x: NDArray[np.float64]) -> bool:
    """A uniform range from 0 spans decades too, but its median lies in its middle."""
    low, middle, high = np.quantile(x, [0, 0.5, 1])
    return bool(0 < 10 * low <= high and (middle < (low + high) / 3 or len(np.unique(x)) == 2))


def _importances(effects: Sequence[Item], name: str) -> list[str]:
    """Of the optimizers that had several settings to share it among."""
    settings = Counter(item["optimizer"] for item in effects)
    return [
        f"importance for {item['optimizer']}: {item['importance']:.0%}"
        for item in effects
        if item["setting"] == name and item["importance"] is not None and settings[item["optimizer"]] > 1
    ]


def _draw_scores(
    axes: Axes, trials: Sequence[Item], name: str, measure: str, markers: Mapping[str, str]
) -> dict[str, Artist]:
    values = [trial["settings"][name] for trial in trials]
    if all(type(value) in (int, float) for value in values):
        x = np.array(values, dtype=float)
        if _spread_by_decades(x):
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        texts = [setting_text(value) for value in values]
        categories = list(dict.fromkeys(texts))
        x = np.array([categories.index(text) for text in texts], dtype=float)
        axes.set_xticks(range(len(categories)), categories, parse_math=False)
        axes.set_xlim(-0.5, len(categories) - 0.5)

    scores = floats([trial["score"] for trial in trials])
    scored = np.isfinite(scores)
    is_wide_loss = measure.endswith("loss") and scored.any() and 0 < 3 * scores.min() < scores[scored].max()
    if (measure in ("gap", *COSTS) or is_wide_loss) and (positive := scores[scored & (scores > 0)]).size:
        axes.set_yscale("log")
        scores = np.maximum(scores, positive.min() / 10)
    axes.margins(y=0.08)
    if not scored.any():
        axes.set_yticks([])
    whole = np.array([trial["budget_share"] == 1 for trial in trials])
    handles: dict[str, Artist] = {}
    for label, trial in {trial["optimizer"]: trial for trial in trials}.items():
        own = np.array([other["optimizer"] == label for other in trials])
        color = trial["color"]
        dot: dict[str, Any] = {"color": color, "marker": markers[label], "linestyle": "", "ms": 5}
        entry = legend_name(list(compress(trials, own)), measure == "seconds")
        (handles[entry],) = axes.plot(x[own & scored & whole], scores[own & scored & whole], **dot)
        axes.plot(x[own & scored & ~whole], scores[own & scored & ~whole], markerfacecolor="none", **dot)
        if (lost := x[own & ~scored]).size:
            axes.plot(lost, np.ones(len(lost)), "x", color=color, transform=axes.get_xaxis_transform(), clip_on=False)
    if axes.get_yscale() == "log" and (is_wide_loss or measure == "iterations"):
        label_plainly(axes.yaxis)
    axes.set_xlabel(name, parse_math=False)
    axes.set_ylabel(f"median {measure_text(measure)}", parse_math=False)
    return handles
