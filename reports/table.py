"""A sweep's tables, as columns of cells that the page and LaTeX each write in their own way."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from hessbench.reports.wording import (
    COSTS,
    MEASURES,
    Item,
    bounds_text,
    effect_text,
    interval_text,
    lost_text,
    marked_name,
    measure_text,
    memory_text,
    places,
    quantity_of,
    statistic,
    tied_text,
    unscored_text,
    winners_text,
)
from hessbench.solver.specs.splits import SPLITS, is_report_only, split_of

COLUMN_NAMES = (
    *("rank", "optimizer", "setting", "trials", "median", "quartiles"),
    *("reached", "gradients", "steps", "epochs", "seconds", "time", "memory", "lost"),
)


class Number(NamedTuple):
    """Infinity has no digits."""

    digits: str | None
    exponent: int | None = None


class Cell(NamedTuple):
    parts: Sequence[str | Number]  # Text is still to be escaped.
    bold: bool = False


class Column(NamedTuple):
    heading: str
    cells: list[Cell]
    is_text: bool = False


Table = dict[str, Column]  # by the name that `--columns` takes


def by_problem(leaderboard: Item) -> list[tuple[str, list[Item]]]:
    return [(problem, list(items)) for problem, items in groupby(leaderboard["items"], lambda item: item["problem"])]


def problem_table(items: Sequence[Item], chosen: Sequence[str] = ()) -> Table:
    """The `chosen` columns, among which may be metrics of one's own. By default, all that say something."""
    quantity = quantity_of(items)
    target = "target" if items[0].get("best_seen") is None else "target (best seen)"

    def figures(heading: str, values: Sequence[float | None], name: str) -> Column:
        pairs = zip(items, values, strict=True)
        shown = [_number(value, name) if item["seeds"] else unscored_text(item) for item, value in pairs]
        return Column(heading, [Cell([each]) for each in shown])

    def costs(unit: str, name: str) -> Column:
        return figures(f"{unit} to {target}", [item[f"median_{name}_to_target"] for item in items], name)

    def quartiles(item: Item) -> Cell:
        low, high = (_score(item, level, quantity) for level in ("q1", "q3"))
        return Cell([low, " to ", high] if item["seeds"] else [])

    table = {
        "rank": _texts("rank", [item["rank"] for item in items]),
        "optimizer": Column("optimizer", [Cell([marked_name(item)], _leads(item)) for item in items], True),
        "setting": _texts("setting", [winners_text(item) for item in items], True),
        "trials": _texts("trials", [item["trials"] for item in items]),
        "median": Column(f"median {quantity}", [Cell([_score(item, "median", quantity)]) for item in items]),
        "quartiles": Column("quartiles", [quartiles(item) for item in items]),
        "reached": _texts(f"reached {target}", [f"{item['reached']}/{item['seeds']}" for item in items]),
        "gradients": costs("gradients", "grad_evals"),
        "steps": costs("steps", "iterations"),
        "epochs": costs("epochs", "epochs"),
        "seconds": costs("seconds", "seconds"),
        "time": figures("seconds in all", [item["median_solver_seconds"] for item in items], "seconds"),
        "memory": _texts("peak memory", [memory_text(item["median_peak_memory_bytes"]) for item in items]),
        "lost": _texts("lost", [lost_text(item) for item in items]),
    }
    metrics = own_metrics(items)
    for name in metrics:
        column = figures(f"median {name}", [item["median_metrics"].get(name) for item in items], name)
        cells = [
            cell if name in item["median_metrics"] else Cell([]) for item, cell in zip(items, column.cells, strict=True)
        ]
        table.setdefault(name, column._replace(cells=cells))
    if not any(item["median_epochs_to_target"] is not None for item in items):
        del table["epochs"]
    if not (items[0]["target_metric"] or items[0]["ranked_by"] == "iterations"):
        del table["steps"]
    if chosen:
        return {name: table[name] for name in ["optimizer"] * ("optimizer" not in chosen) + [*chosen] if name in table}
    any_reached = any(item["median_grad_evals_to_target"] is not None for item in items)
    is_shown = {
        "setting": any(item["settings"] for item in items),
        "trials": len({item["trials"] for item in items} - {1}) > 1,  # Otherwise the caption has the count.
        "gradients": any_reached and work_of(items) == "grad_evals",
        "steps": any_reached,  # where they are counted
        "epochs": False,
        "seconds": any_reached,
        "time": shows_resources(items),
        "memory": shows_resources(items) and any(item["median_peak_memory_bytes"] is not None for item in items),
        "lost": any(lost_text(item) != "0" for item in items),
    } | {name: name in side_metrics(items) for name in metrics}
    return {name: column for name, column in table.items() if is_shown.get(name, True)}


def ranking_table(ranking: Item, leaderboard: Item) -> Table:
    """The ranking, and beside it each problem's median score."""
    items = ranking["items"]
    table = {
        "rank": _texts("rank", [*places(ranking).values()]),
        "optimizer": _texts("optimizer", [marked_name(item) for item in items], True),
        "mean": _texts("mean rank", [f"{item['mean_rank']:.2f}" for item in items]),
        "interval": _texts("95% interval", [interval_text(item) for item in items]),
        "tied": _texts("tied with rank", [tied_text(item, ranking) for item in items], True),
    }
    for problem, standings in by_problem(leaderboard):
        if problem in ranking["problems"]:
            by_objective = problem in ranking["against_best_seen"] and ranking["goal"] in MEASURES
            own, measure = (
                {each["optimizer"]: each for each in standings},
                "objective" if by_objective else ranking["goal"],
            )
            cells = [
                Cell([_number(_median(own[item["optimizer"]], measure), measure)], problem in item["best_on"])
                for item in items
            ]
            heading = problem if measure == ranking["goal"] else f"{problem} ({measure})"
            table[f"problem {problem}"] = Column(heading, cells)
    return {name: column for name, column in table.items() if name != "interval" or ranking["units"] > 1}


def _median(standing: Item, measure: str) -> float | None:
    key = f"median_{measure}{'_to_target' * (measure in COSTS)}"
    median: float | None = standing[key] if measure in MEASURES else standing["median_metrics"].get(measure)
    return median


def effects_table(effects: Sequence[Item]) -> Table:
    """One optimizer against each of the others."""

    def problems(verdict: str) -> list[str]:
        return [", ".join(item["problem"] for item in each["items"] if item["verdict"] == verdict) for each in effects]

    def runs(kind: str) -> list[str]:
        own = [(each[f"{kind}_a"], each[f"{kind}_b"]) for each in effects]
        return [f"{first} and {second}" * bool(first or second) for first, second in own]

    finals = [each["final"] for each in effects]
    table = {
        "optimizer": _texts("against", [each["b"] for each in effects], True),
        "verdict": _texts(f"{effects[0]['a']} is", [each["verdict"] for each in effects], True),
        "effect": _texts("effect", [effect_text(each) for each in effects]),
        "interval": _texts("95% interval", [bounds_text(each) for each in effects]),
        "p": _texts("p-value", [f"{each['p_value']:.2g}" for each in effects]),
        "final": _texts(
            f"final {effects[0]['target_metric']}",
            [f"{effect_text(final)} ({bounds_text(final)})" if final else "" for final in finals],
        ),
        "better": _texts("better on", problems("better"), True),
        "worse": _texts("worse on", problems("worse"), True),
        "missed": _texts("runs that missed", runs("missed")),
        "lost": _texts("runs lost", runs("lost")),
    }
    return {name: column for name, column in table.items() if any(cell.parts[0] for cell in column.cells)}


def ranking_caption(ranking: Item) -> str:
    return f"Under each problem is the median {measure_text(ranking['goal'])}, with the best in bold."


def own_metrics(items: Sequence[Item]) -> list[str]:
    return list(dict.fromkeys(name for item in items for name in item["median_metrics"]))


def side_metrics(items: Sequence[Item]) -> list[str]:
    """The splits' metrics that stand beside the table's own quantity. Beside a test metric, only that split's do."""
    quantity = quantity_of(items)
    splits = [split_of(quantity)] if is_report_only(quantity) else list(SPLITS)
    return [name for name in own_metrics(items) if name != quantity and split_of(name) in splits]


def work_of(items: Sequence[Item]) -> str:
    """The cost that is shown beside the seconds."""
    measure = items[0]["ranked_by"]
    return (
        "iterations"
        if measure == "iterations" or (measure == "seconds" and items[0]["target_metric"])
        else "grad_evals"
    )


def shows_resources(items: Sequence[Item]) -> bool:
    """Whether whole runs' time and memory are shown: where runs are judged by a metric, as networks are."""
    return quantity_of(items) not in ("gap", "objective")


def _texts(heading: str, values: Sequence[object], is_text: bool = False) -> Column:
    return Column(heading, [Cell([str(value)]) for value in values], is_text)


def _leads(item: Item) -> bool:
    return bool(item["rank"] == 1 and item["median_objective"] is not None)


def _score(item: Item, level: str, quantity: str) -> Number | str:
    if not item["seeds"]:
        return unscored_text(item)
    return _number(statistic(item, level, quantity), quantity)


def _number(value: float | None, name: str) -> Number | str:
    styles = {
        "objective": ".6g",
        "gap": ".1e",
        "grad_evals": ".1e",
        "iterations": ".0f",
        "epochs": ".3g",
        "seconds": ".3g",
    }
    if value is None or math.isinf(value):
        return Number(None) if name in styles else "lost"  # In a metric of one's own, infinity may be the best.
    digits, _, exponent = format(value, styles.get(name, ".4g") if value else "g").partition("e")
    return Number(digits, int(exponent or 0) or None)
