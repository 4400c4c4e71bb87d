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

from hessbench.cli.report.drawing import Item, add_legend, add_remark, look, panels, set_title

_MOST_TRACES = 6
_BFGS_COLOR = "#E69F00"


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
            x, rows = zip(*group, strict=True)
            norms = [row["gradient_norm"] for row in rows]
            label = f"\N{GREEK SMALL LETTER BETA} = {rows[0]['beta']:.3g}"
            (handles[label],) = axes.plot(x, norms, "o-", color=colors[step], markersize=3, linewidth=1)
            axes.hlines(rows[0]["tolerance"], x[0] - 0.5, x[-1] + 0.5, colors[step], "dashdot", linewidth=1)
            for position, row in zip(x, rows, strict=True):
                if row["cg_iterations"] and row["gradient_norm"]:
                    above: dict[str, Any] = {"xytext": (1, 4), "textcoords": "offset points", "fontsize": 6}
                    axes.annotate(str(row["cg_iterations"]), (position, row["gradient_norm"]), ha="center", **above)
        unfinished = "" if update["converged"] else ", not converged"
        set_title(axes, f"update {place + 1}: {update['pairs']} pairs, {1e3 * update['seconds']:,.1f} ms{unfinished}")
        axes.set(yscale="log", xlabel="Newton iterations", ylabel="gradient norm")
        axes.margins(y=0.1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(title, parse_math=False, fontsize=10)
    add_legend(figure, handles | {"tolerance": Line2D([], [], color="gray", linestyle="dashdot", linewidth=1)})
    return figure


@look()
def eigenvalue_figure(runs: Mapping[str, Sequence[Sequence[Item]]], optimizer: Item) -> Figure:
    """A panel for each problem. Of its runs' lists of updates, the first is drawn in full and the others faintly."""
    figure, all_axes = panels(len(runs), width=4.6)
    sources = {
        optimizer["optimizer"]: ("", optimizer["color"], "s"),
        "BFGS on the same pairs": ("bfgs_", _BFGS_COLOR, "o"),
        "true Hessian": ("true_", "black", "_"),
    }
    for axes, (problem, seeds) in zip(all_axes, runs.items(), strict=True):
        hidden = 0
        for place, updates in enumerate(seeds):
            x = range(1, len(updates) + 1)
            for prefix, color, marker in sources.values():
                for end, dash in (("max", "dashed"), ("min", "dashdot")):
                    values = [update.get(f"{prefix}{end}_eigenvalue") for update in updates]
                    hidden += sum(value is not None and value <= 0 for value in values)
                    y = [value if value is not None and value > 0 else np.nan for value in values]
                    weight: dict[str, Any] = {"alpha": 0.2, "linewidth": 0.8} if place else {"zorder": 3}
                    axes.plot(x, y, color=color, linestyle=dash, marker=marker, markersize=4, **weight)
        add_remark(axes, [f"{hidden} values at or below zero are not shown"] * bool(hidden))
        axes.set(yscale="log", xlabel="Hessian updates", ylabel="eigenvalue")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        set_title(axes, problem)
    handles: dict[str, Artist] = {
        label: Line2D([], [], color=color, marker=marker, markersize=4) for label, (_, color, marker) in sources.items()
    }
    handles["largest"] = Line2D([], [], color="gray", linestyle="dashed")
    handles["smallest"] = Line2D([], [], color="gray", linestyle="dashdot")
    add_legend(figure, handles)
    return figure
