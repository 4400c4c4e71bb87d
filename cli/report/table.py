"""The leaderboard as columns of cells, and as a LaTeX table."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import groupby

from hessbench.cli.report.wording import Item, lost_text, marked_name, protocol, quantity_of, settings_text

TEXT_COLUMNS = ("optimizer", "setting")

# Writes the digits of a number, and its power of ten if it has one. Infinity has no digits.
NumberWriter = Callable[[str | None, int | None], str]

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # Right after `\\` or a rule, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2020": r"\dag{}",
    "\u2021": r"\ddag{}",
    # pdfLaTeX stops at a Greek letter in text, and labels often have one.
    **{
        letter: "$\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda") + "$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
}


def by_problem(leaderboard: Item) -> list[tuple[str, list[Item]]]:
    return [(problem, list(items)) for problem, items in groupby(leaderboard["items"], lambda item: item["problem"])]


def columns(items: Sequence[Item], text: Callable[[str], str], number: NumberWriter) -> dict[str, list[str]]:
    """One problem's table, without the columns that would say nothing. `text` escapes."""
    quantity = quantity_of(items)

    def figures(name: str) -> list[str]:
        return [number(*_split(item[name], name)) if item["seeds"] else "" for item in items]

    table = {
        "rank": [str(item["rank"]) for item in items],
        "optimizer": [text(marked_name(item)) for item in items],
    }
    if any(item["settings"] for item in items):
        table["setting"] = [text(settings_text(item["settings"])) for item in items]
        table["trials"] = [str(item["trials"]) for item in items]
    table[f"median {quantity}"] = [cell or "pending" for cell in figures(f"median_{quantity}")]
    quartiles = zip(figures(f"q1_{quantity}"), figures(f"q3_{quantity}"), strict=True)
    table["quartiles"] = [low and f"{low} to {high}" for low, high in quartiles]
    if quantity == "gap":
        table["reached target"] = [f"{item['reached']}/{item['seeds']}" for item in items]
    if any(item["median_grad_evals_to_target"] is not None for item in items):
        table["gradients to target"] = figures("median_grad_evals_to_target")
        table["seconds to target"] = figures("median_seconds_to_target")
    table["lost"] = [text(lost_text(item)) for item in items]
    return table


def leads(item: Item) -> bool:
    return bool(item["rank"] == 1 and item["median_objective"] is not None)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in re.sub(r"[\s\x00-\x1f\x7f]+", " ", text))


def latex_table(sweep: Item, leaderboard: Item) -> str:
    """Floats to `\\input`, one a problem. They need the packages booktabs and graphicx."""
    lines = [rf"% hessbench sweep {sweep['id']}. Needs \usepackage{{booktabs,graphicx}}."]
    for place, (problem, items) in enumerate(by_problem(leaderboard)):
        table = columns(items, latex_text, _latex_number)
        table["optimizer"] = [
            rf"\textbf{{{cell}}}" if leads(item) else cell for item, cell in zip(items, table["optimizer"], strict=True)
        ]
        if "setting" in table:
            table["setting"] = [_stacked(cell.split(", "), "t", "l") for cell in table["setting"]]
        sides = {name: "l" if name in TEXT_COLUMNS else "r" for name in table}
        title = ": ".join(filter(None, [sweep["name"], problem]))
        caption = [f"{title}.", *(["As in the table before."] if place else protocol(sweep, leaderboard))]
        lines += [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{latex_text(' '.join(caption))}}}",
            r"\smallskip\small\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{''.join(sides.values())}}}",
            r"\toprule",
            " & ".join(_stacked(name.split(" ", 1), "b", side) for name, side in sides.items()) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in zip(*table.values(), strict=True)),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)


def _split(value: float | None, name: str) -> tuple[str | None, int | None]:
    if value is None or math.isinf(value):
        return None, None
    style = ".6g" if name.endswith("objective") else ".3g" if "seconds" in name or not value else ".1e"
    digits, _, exponent = format(value, style).partition("e")
    return digits, int(exponent or 0) or None


def _latex_number(digits: str | None, exponent: int | None) -> str:
    if digits is None:
        return r"$\infty$"
    return f"${digits}$" if exponent is None else rf"${digits}{{\cdot}}10^{{{exponent}}}$"


def _stacked(lines: Sequence[str], anchor: str, side: str) -> str:
    stack = r" \\ ".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}" if len(lines) > 1 else stack
