"""A sweep as one HTML file: no script, and nothing fetched."""

import base64
import json
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from matplotlib.figure import Figure

from hessbench.reports.drawing import figure_svg
from hessbench.reports.table import (
    Cell,
    Number,
    Table,
    by_problem,
    effects_table,
    problem_table,
    ranking_caption,
    ranking_table,
)
from hessbench.reports.wording import Item, effects_caption, problems_text, protocol, ranking_protocol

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
.text { text-align: left; white-space: normal; min-width: 6.5em } .best { font-weight: 650 }
.swatch { display: inline-block; width: 0.7em; height: 0.7em; border-radius: 2px; margin-right: 0.45em }
sup { line-height: 0 } figure { margin: 1.5rem 0; text-align: center; break-inside: avoid } img { max-width: 100% }
details { margin: 1rem 0 } pre { background: #f5f6f7; padding: 1rem; overflow-x: auto; font-size: 0.82rem }
"""


RANKING, EFFECTS, ROBUSTNESS = "Ranking", "Effects", "Does the verdict hold up?"


class Plate(NamedTuple):
    """A figure with what goes around it."""

    name: str  # a safe file name, without suffix
    problem: str | None  # None for one across problems
    figure: Figure
    caption: str
    section: str = ""  # of the page, for one across problems


def html_page(
    sweep: Item,
    leaderboard: Item,
    ranking: Item | None,
    effects: Sequence[Item],
    plates: Sequence[Plate],
    provenance: Sequence[tuple[str, str]],
    columns: Sequence[str],
) -> str:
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

    def figures(problem: str | None, section: str = "") -> list[str]:
        return [_figure(plate) for plate in plates if (plate.problem, plate.section) == (problem, section)]

    if ranking:
        caption = " ".join([ranking_caption(ranking), *ranking_protocol(sweep, leaderboard, ranking)])
        table = _table(ranking_table(ranking, leaderboard), ranking["items"])
        parts += _section(f"{RANKING} on {problems_text(sweep, ranking['problems'])}", [table, _quiet(caption)])
    parts += figures(None, RANKING)
    if effects:
        rivals = {item["optimizer"]: item for item in leaderboard["items"]}
        table = _table(effects_table(effects), [rivals[each["b"]] for each in effects])
        heading = f"{EFFECTS} of {effects[0]['a']}"
        parts += _section(heading, [table, _quiet(effects_caption(sweep, effects)), *figures(None, EFFECTS)])
    parts += _section(ROBUSTNESS, figures(None, ROBUSTNESS))
    for problem, items in by_problem(leaderboard):
        parts += _section(problem, [_table(problem_table(items, columns), items), *figures(problem)])
    parts += _section("Overall", figures(None)) + _section("To run it again", _rerun(sweep, provenance))
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _section(heading: str, parts: Sequence[str]) -> list[str]:
    return [f"<h2>{escape(heading)}</h2>", *parts] if parts else []


def _quiet(text: str) -> str:
    return f'<p class="quiet">{escape(text)}</p>'


def _rerun(sweep: Item, provenance: Sequence[tuple[str, str]]) -> list[str]:
    """The spec alone would not do: it names data and versions of plug-ins that only this sweep's home has."""
    facts = "".join(f'<tr><td class="text">{escape(key)}<td class="text">{escape(value)}' for key, value in provenance)
    return [
        "<p>A bundle holds the spec, the plug-ins' sources, the digests of the data and the results. Make it with the "
        "<code>--home</code> or <code>--url</code> that has this sweep. It reruns anywhere.</p>",
        f"<pre>hessbench bundle {escape(sweep['id'])} sweep.zip\nhessbench rerun sweep.zip</pre>",
        f"<table>{facts}</table>",
        "<details><summary>The spec, as it was submitted</summary>"
        f"<pre>{escape(json.dumps(sweep['spec'], indent=2))}</pre></details>",
    ]


def _table(table: Table, items: Sequence[Item]) -> str:
    def cell_of(name: str, cell: Cell, item: Item) -> str:
        swatch = f'<span class="swatch" style="background: {escape(item["color"])}"></span>'
        content = "".join(_number(part) if isinstance(part, Number) else escape(part) for part in cell.parts)
        classes = " ".join(["text"] * table[name].is_text + ["best"] * cell.bold)
        return f'<td class="{classes}">{swatch * (name == "optimizer")}{content}</td>'

    headings = (f'<th class="{"text" * column.is_text}">{escape(column.heading)}</th>' for column in table.values())
    rows = ["".join(headings)]
    for place, item in enumerate(items):
        rows.append("".join(cell_of(name, column.cells[place], item) for name, column in table.items()))
    return f'<div class="wide"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _number(number: Number) -> str:
    if number.digits is None:
        return "&infin;"
    text = number.digits if number.exponent is None else f"{number.digits}&middot;10<sup>{number.exponent}</sup>"
    return text.replace("-", "&minus;")


def _figure(plate: Plate) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(figure_svg(plate.figure)).decode()}"
    caption = escape(plate.caption)
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
