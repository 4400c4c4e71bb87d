"""The paper's figures of Hessian updates, drawn from answers of `/jobs/{id}/hessian-updates`."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hessbench.reports.drawing import add_legend, add_remark, look, panels, set_title
from hessbench.reports.wording import Item

_MOST_TRACES = 6
_BFGS_COLOR = "#CC6677"
_ENDS: dict[str, tuple[str, Any, str]] = {"max": ("largest", "dashed", "^"), "min": ("smallest", "dashdot", "v")}


@look()
def newton_figure(updates: Sequence[Item], title: str) -> Figure:
    """One run's searches for the posterior's mode: a panel an update, or for six spread over the run."""
    chosen = sorted({round(place) for place in np.linspace(0, len(updates) - 1, _MOST_TRACES)})
    figure, all_axes = panels(len(chosen), height=2.7)
    steps = sorted({row["path_step"] for update in updates for row in update["trace"]})
    colors = dict(zip(steps, matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(steps))), strict=True))
    handles: dict[str, Artist] = {}
    for axes, place in zip(all_axes, chosen, strict=True):
        update = updates[place]
        for step, group in groupby(enumerate(update["trace"]), lambda pair: pair[1]["path_step"]):
            places, rows = zip(*group, strict=True)
            x = [row_place - steps.index(step) for row_place in places]  # a step of the path starts where one ended
            norms = [row["gradient_norm"] for row in rows]
            label = f"\N{GREEK SMALL LETTER BETA} = {rows[0]['beta']:.3g}"
            (handles[label],) = axes.plot(x, norms, "o-", color=colors[step], markersize=3, linewidth=1)
            axes.hlines(rows[0]["tolerance"], x[0] - 0.1, x[-1] + 0.1, colors[step], "dashdot", linewidth=1)
            for position, row in zip(x, rows, strict=True):
                if row["cg_iterations"] and row["gradient_norm"]:
                    above: dict[str, Any] = {"xytext": (3, 3), "textcoords": "offset points", "fontsize": 6}
                    axes.annotate(str(row["cg_iterations"]), (position, row["gradient_norm"]), ha="center", **above)
        unfinished = "" if update["converged"] else ", not converged"
        set_title(axes, f"update {place + 1}: {update['pairs']} pairs, {1e3 * update['seconds']:,.1f} ms{unfinished}")
        axes.set(yscale="log", xlabel="Newton iterations", ylabel="gradient norm")
        axes.margins(y=0.1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(title, parse_math=False, fontsize=10)
    handles["tolerance"] = Line2D([], [], color="gray", linestyle="dashdot", linewidth=1)
    handles["CG steps for the next direction"] = Line2D(
        [], [], color="black", marker="$12$", ms=8, mew=0.1, linestyle=""
    )
    add_legend(figure, handles)
    return figure


@look()
def eigenvalue_figure(runs: Mapping[str, Sequence[Sequence[Item]]], optimizer: Item) -> Figure:
    """A panel for each problem. Of its runs' lists of updates, the first is drawn in full and the others faintly."""
    figure, all_axes = panels(len(runs), width=4.6)
    sources = {
        optimizer["optimizer"]: ("", optimizer["color"]),
        "BFGS on the same pairs": ("bfgs_", _BFGS_COLOR),
        "true Hessian": ("true_", "black"),
    }
    for axes, (problem, seeds) in zip(all_axes, runs.items(), strict=True):
        hidden = 0
        for place, updates in enumerate(seeds):
            weight: dict[str, Any] = {"alpha": 0.2, "linewidth": 0.7} if place else {"zorder": 3, "linewidth": 1.1}
            for shift, (prefix, color) in zip((-0.1, 0, 0.1), sources.values(), strict=True):
                x = np.arange(1, len(updates) + 1) + shift
                ends = np.array(
                    [[update.get(f"{prefix}{end}_eigenvalue") for update in updates] for end in _ENDS], float
                )
                hidden += int((ends <= 0).sum())
                ends[ends <= 0] = np.nan
                for y, (_, dash, marker) in zip(ends, _ENDS.values(), strict=True):
                    axes.plot(x, y, color=color, linestyle=dash, marker=marker, markersize=4.5, **weight)
                if not place:
                    axes.vlines(x, *ends, color=color, alpha=0.25, linewidth=2)
        add_remark(axes, [f"{hidden} values at or below zero are not shown"] * bool(hidden))
        axes.set(yscale="log", xlabel="Hessian updates", ylabel="eigenvalue", xlim=(0.5, max(map(len, seeds)) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        set_title(axes, problem)
    handles: dict[str, Artist] = {label: Line2D([], [], color=color) for label, (_, color) in sources.items()}
    for label, dash, marker in _ENDS.values():
        handles[label] = Line2D([], [], color="gray", linestyle=dash, marker=marker, markersize=4.5)
    add_legend(figure, handles)
    return figure
