"""How the optimizers stand against each other: the ranking, effects, ranks by budget, and the profile."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hessbench.core.wording import count
from hessbench.reports.drawing import (
    add_legend,
    line_style,
    look,
    panels,
    problem_panels,
    set_title,
    wrapped,
)
from hessbench.reports.layout import FREE, Layout
from hessbench.reports.wording import (
    AXES,
    COSTS,
    Item,
    legend_name,
    measure_text,
)


@look()
def ranking_figure(ranking: Item, layout: Layout = FREE) -> Figure:
    """Mean ranks with their intervals. A bar joins neighbours of which no two can be told apart."""
    items, timed = ranking["items"], ranking["goal"] == "seconds"
    figure, (axes,) = panels(1, layout, height=0.3 * len(items) + 0.3)
    for place, item in enumerate(items):
        color = item["color"]
        if item["mean_rank_low"] is not None:
            axes.plot([item["mean_rank_low"], item["mean_rank_high"]], [place, place], color=color)
        axes.plot(item["mean_rank"], place, "o", color=color, markersize=5)
    groups = _tied_groups(items)
    for number, (first, last) in enumerate(groups, 1):
        bar = [len(items) + 0.15 + 0.15 * number] * 2
        axes.plot(bar, [first - 0.2, last + 0.2], color="gray", linewidth=3, solid_capstyle="butt")
    labels = [wrapped(legend_name([item], timed), 40) for item in items]
    axes.set_yticks(range(len(items)), labels, parse_math=False)
    axes.set(ylim=(len(items) - 0.5, -0.5), xlim=(0.75, len(items) + 0.35 + 0.15 * len(groups)))
    axes.set_xticks(range(1, len(items) + 1, 1 + len(items) // 15))
    axes.set_xlabel("mean rank" + ", with its 95% interval" * (ranking["units"] > 1))
    if groups:
        add_legend(figure, {"cannot be told apart": Line2D([], [], color="gray", linewidth=3)}, layout)
    return figure


def _tied_groups(items: Sequence[Item]) -> list[tuple[int, int]]:
    """The first and last place of each longest stretch in which all pairs are tied."""
    groups: list[tuple[int, int]] = []
    for first in range(len(items)):
        last = first
        while last + 1 < len(items) and all(
            items[last + 1]["optimizer"] in each["tied_with"] for each in items[first : last + 1]
        ):
            last += 1
        if last > max(first, groups[-1][1] if groups else 0):
            groups.append((first, last))
    return groups


@look()
def profile_figure(profile: Item, layout: Layout = FREE) -> Figure:
    figure, (axes,) = panels(1, layout)
    right = 1.5 * max([2.0, *(item["ratio"][-1] for item in profile["items"])])
    handles: dict[str, Artist] = {}
    for item in profile["items"]:
        (handles[legend_name([item], profile["cost"] == "seconds")],) = axes.step(
            [*item["ratio"], right], [*item["share"], item["share"][-1]], where="post", **line_style(item)
        )
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    cases = "problems" if profile["per"] == "problem" else "runs"
    axes.set(xlim=(1, right), ylim=(-0.03, 1.03), ylabel=f"share of the {profile['cases']} {cases}")
    label = f"{(COSTS | AXES)[profile['cost']]} to {profile['target']}, as a multiple of the best"
    if unknown := profile["against_best_seen"]:
        label += f" (gaps to the best seen on {count(len(unknown), 'problem')})"
    axes.set_xlabel(wrapped(label, int(14 * (figure.get_figwidth() - 0.6))))
    add_legend(figure, handles, layout)
    return figure


@look()
def versus_figure(answers: Sequence[Item], colors: Mapping[str, str], layout: Layout = FREE) -> Figure:
    """A forest plot for each answer. A filled marker is a decided verdict, and an arrow a value with only a bound."""
    rows = max(len(answer["items"]) for answer in answers) + 1
    figure, all_axes = panels(len(answers), layout, width=3.9, height=0.24 * rows + 0.8)
    for axes, answer in zip(all_axes, answers, strict=False):
        pooled = [item for item in answer["items"] if item["problem"] in answer["effect_on"]]
        effects = [*pooled, {**answer, "problem": "overall"}] if len(pooled) > 1 else pooled
        _draw_effects(axes, effects, colors.get(answer["b"], "black"))
        set_title(axes, f"against {answer['b']}")
        sign = "/" if answer["scale"] == "ratio" else "\N{MINUS SIGN}"
        axes.set_xlabel(
            wrapped(f"{measure_text(answer['measure'])}: {answer['a']} {sign} {answer['b']}", 36), parse_math=False
        )
    dot: dict[str, Any] = {"color": "gray", "marker": "o", "linestyle": "", "markersize": 5}
    legend = {"decided": Line2D([], [], **dot), "undecided": Line2D([], [], markerfacecolor="white", **dot)}
    legend["95% interval"] = Line2D([], [], color="gray")
    if any(line.get_marker() in ("<", ">") for axes in all_axes for line in axes.get_lines()):
        legend["may lie further on"] = Line2D([], [], color="gray", marker=">", linestyle="", markersize=5)
    add_legend(figure, legend, layout)
    return figure


def _draw_effects(axes: Axes, effects: Sequence[Item], color: str) -> None:
    is_ratio = effects[0]["scale"] == "ratio"
    null = 1.0 if is_ratio else 0.0
    known = [null, *(each[key] for each in effects for key in ("effect", "low", "high") if each[key] is not None)]
    if is_ratio:
        margin = max(1.25, (max(known) / min(known)) ** 0.1)
        left, right = min(known) / margin, max(known) * margin
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if right < 100 * left else (1,), numticks=5))
        if right < 1e4 * left:
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        margin = 0.1 * (max(known) - min(known)) or 1.0
        left, right = min(known) - margin, max(known) + margin
        axes.locator_params(axis="x", nbins=4)
    axes.set(xlim=(left, right), ylim=(len(effects) - 0.5, -0.5))
    axes.set_yticks(range(len(effects)), [wrapped(each["problem"], 24) for each in effects], parse_math=False)
    axes.axvline(null, color="black", linewidth=0.8)
    for place, each in enumerate(effects):
        low, high = each["low"], each["high"]
        if low is not None or high is not None:
            axes.plot([left if low is None else low, right if high is None else high], [place] * 2, color=color)
            for bound, edge, marker in ((low, left, "<"), (high, right, ">")):
                if bound is None:
                    axes.plot(edge, place, marker, color=color, markersize=4, clip_on=False)
        if each["effect"] is not None:
            fill = "white" if each["verdict"] == "undecided" else color
            marker = {"at least": ">", "at most": "<", None: "o"}[each["bound"]]
            axes.plot(each["effect"], place, marker, color=color, markerfacecolor=fill, markersize=5)
        elif low is None and high is None:
            axes.text(null, place, " no estimate", va="center", fontsize=7.5, color="gray")


@look()
def budgets_figure(budgets: Item, layout: Layout = FREE) -> Figure:
    """A panel for each problem, after one for their mean."""
    figure, groups = problem_panels(budgets["items"], layout)
    handles: dict[str, Artist] = {}
    for axes, problem, lines in groups:
        in_units = lines[0]["budget"][0] is not None
        for line in lines:
            x = line["budget" if in_units else "share"]
            (handles[line["optimizer"]],) = axes.plot(x, line["mean_rank"], **line_style(line))
        set_title(axes, problem or f"mean over {len(groups) - 1} problems")
        axes.set(xlabel=AXES[budgets["axis"]] if in_units else "share of the budget", ylabel="mean rank")
        axes.set(xlim=(0, None), ylim=(len(lines) + 0.25, 0.75))
        axes.locator_params(axis="x", nbins=4)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    add_legend(figure, handles, layout)
    return figure
