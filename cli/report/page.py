"""A sweep as one HTML file: no script, and nothing fetched."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from hessbench.cli.report.drawing import figure_svg, line_style
from hessbench.cli.report.table import TEXT_COLUMNS, by_problem, columns, leads
from hessbench.cli.report.wording import Item, protocol

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1e21; background: #fff; max-width: 66rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd }
.quiet, figcaption { color: #5b6068; font-size: 0.9rem }
.notes { background: #fdf6e3; border-left: 3px solid #e69f00; padding: 0.6rem 1rem 0.6rem 2rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 0.88rem; font-variant-numeric: tabular-nums;
  overflow-wrap: normal }
th, td { padding: 0.3rem 0.55rem; text-align: right; border-bottom: 1px solid #e6e6e6 }
th { vertical-align: bottom; border-bottom-color: #888 } td { white-space: nowrap }
.text { text-align: left; white-space: normal } .best { font-weight: 600 }
.swatch { display: inline-block; width: 0.7em; height: 0.7em; border-radius: 2px; margin-right: 0.45em }
sup { line-height: 0 } figure { margin: 1.5rem 0; text-align: center; break-inside: avoid } img { max-width: 100% }
details { margin: 1rem 0 } pre { background: #f5f6f7; padding: 1rem; overflow-x: auto; font-size: 0.82rem }
"""


class Plate(NamedTuple):
    """A figure with what goes around it."""

    name: str  # a safe file name, without suffix
    problem: str | None  # None for one across problems
    figure: Figure
    caption: str


def html_page(sweep: Item, leaderboard: Item, plates: Sequence[Plate], provenance: Sequence[tuple[str, str]]) -> str:
    title = escape(sweep["name"] or f"Sweep {sweep['id']}")
    counts = sweep["counts"]
    tally = [f"{counts['done']:,} of {counts['total']:,} jobs ended"]
    tally += [
        f"{counts[kind]:,} {kind}" for kind in ("diverged", "failed", "cancelled", "pruned", "reused") if counts[kind]
    ]
    byline = f"Sweep {sweep['id']}, started {sweep['created_at'][:10]}, {sweep['status']}: {', '.join(tally)}."
    parts = [
        f"<h1>{title}</h1>",
        f'<p class="quiet">{escape(byline)}</p>',
        f"<p>{escape(' '.join(protocol(sweep, leaderboard)))}</p>",
    ]
    if notes := [sweep["error"]] * bool(sweep["error"]) + sweep["notes"]:
        parts.append(f'<ul class="notes">{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>')
    for problem, items in by_problem(leaderboard):
        parts += [f"<h2>{escape(problem)}</h2>", _table(items)]
        parts += [_figure(plate) for plate in plates if plate.problem == problem]
    if overall := [_figure(plate) for plate in plates if plate.problem is None]:
        parts += ["<h2>Overall</h2>", *overall]
    facts = "".join(f'<tr><td class="text">{escape(key)}<td class="text">{escape(value)}' for key, value in provenance)
    parts += [
        "<h2>To run it again</h2>",
        f"<table>{facts}</table>",
        f"<details><summary>The spec</summary><pre>{escape(json.dumps(sweep['spec'], indent=2))}</pre></details>",
    ]
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _table(items: Sequence[Item]) -> str:
    table = columns(items, escape, _number)
    table["optimizer"] = [
        f'<span class="swatch" style="background: {to_hex(line_style(item)["color"])}"></span>{cell}'
        for item, cell in zip(items, table["optimizer"], strict=True)
    ]

    def row(tag: str, cells: Iterable[str]) -> str:
        return "".join(
            f'<{tag} class="text">{cell}</{tag}>' if name in TEXT_COLUMNS else f"<{tag}>{cell}</{tag}>"
            for name, cell in zip(table, cells, strict=True)
        )

    lines = [f"<tr>{row('th', table)}</tr>"]
    for item, *cells in zip(items, *table.values(), strict=True):
        lines.append(('<tr class="best">' if leads(item) else "<tr>") + f"{row('td', cells)}</tr>")
    return f'<div class="wide"><table>{"".join(lines)}</table></div>'


def _number(digits: str | None, exponent: int | None) -> str:
    if digits is None:
        return "&infin;"
    return (digits if exponent is None else f"{digits}&middot;10<sup>{exponent}</sup>").replace("-", "&minus;")


def _figure(plate: Plate) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(figure_svg(plate.figure)).decode()}"
    caption = escape(plate.caption)
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
