"""The leaderboard as rows of cells, and as a LaTeX table."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import groupby

from hessbench.cli.report.wording import Item, lost_text, protocol, quantity_of, settings_text

TEXT_COLUMNS = 3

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
}


def by_problem(leaderboard: Item) -> list[tuple[str, list[Item]]]:
    return [(problem, list(items)) for problem, items in groupby(leaderboard["items"], lambda item: item["problem"])]


def header(items: Sequence[Item]) -> list[str]:
    quantity = quantity_of(items)
    costs = ["reached", "gradients to target", "seconds to target"] if quantity == "gap" else ["", "", ""]
    return ["rank", "optimizer", "setting", "trials", f"median {quantity}", "quartiles", *costs, "lost"]


def cells(items: Sequence[Item], text: Callable[[str], str], number: Callable[[float, int], str]) -> list[list[str]]:
    """One problem's rows. `text` escapes, and `number` writes a value, perhaps infinite, to so many digits."""
    quantity = quantity_of(items)
    digits = 3 if quantity == "gap" else 6
    rows = []
    for item in items:

        def figure(name: str, digits: int = 3, item: Item = item) -> str:
            if not item["seeds"]:
                return text("pending")
            return number(math.inf if item[name] is None else item[name], digits)

        costs = [
            f"{item['reached']}/{item['seeds']}",
            figure("median_grad_evals_to_target"),
            figure("median_seconds_to_target"),
        ]
        rows.append(
            [
                str(item["rank"]),
                text(item["optimizer"] + "*" * item["provisional"]),
                text(settings_text(item["settings"])),
                str(item["trials"]),
                figure(f"median_{quantity}", digits),
                f"{figure(f'q1_{quantity}', digits - 1)} to {figure(f'q3_{quantity}', digits - 1)}"
                if item["seeds"]
                else "",
                *(costs if quantity == "gap" else ["", "", ""]),
                text(lost_text(item)),
            ]
        )
    return rows


def split_number(value: float, digits: int) -> tuple[str, int | None]:
    """The digits, and the power of ten where one is needed."""
    if value == 0 or 0.01 <= abs(value) < 10**digits - 0.5:
        return f"{value:#.{digits}g}".rstrip(".") if value else "0", None
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return mantissa, int(exponent)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in re.sub(r"[\s\x00-\x1f\x7f]+", " ", text))


def latex_table(sweep: Item, leaderboard: Item) -> str:
    """A `table` to `\\input`. It needs the packages booktabs and graphicx."""
    lines: list[str] = []
    last_header = None
    for problem, items in by_problem(leaderboard):
        names = header(items)
        if names != last_header:
            lines += [r"\midrule"] * bool(lines) + [" & ".join(names) + r" \\"]
            last_header = names
        lines += [r"\midrule", rf"\multicolumn{{{len(names)}}}{{l}}{{\textit{{{latex_text(problem)}}}}} \\"]
        for item, row in zip(items, cells(items, latex_text, _latex_number), strict=True):
            if item["rank"] == 1 and item["score"] is not None:
                row[1] = rf"\textbf{{{row[1]}}}"
            lines.append(" & ".join(row) + r" \\")
    caption = " ".join([f"{sweep['name']}."] * bool(sweep["name"]) + protocol(sweep, leaderboard))
    return "\n".join(
        [
            rf"% hessbench sweep {sweep['id']}. Needs \usepackage{{booktabs,graphicx}}.",
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{latex_text(caption)}}}",
            r"\resizebox{\linewidth}{!}{%",
            r"\begin{tabular}{rllrrrrrrr}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
            "",
        ]
    )


def _latex_number(value: float, digits: int) -> str:
    if math.isinf(value):
        return r"$\infty$"
    mantissa, exponent = split_number(value, digits)
    return f"${mantissa}$" if exponent is None else rf"${mantissa} \cdot 10^{{{exponent}}}$"
