"""What all figures share: the look, an optimizer's line, users' text, and saving."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, NullLocator
from numpy.typing import NDArray

from hessbench.reports.layout import FREE, Layout
from hessbench.reports.math_labels import has_math
from hessbench.reports.wording import Item

_DASHES: dict[str, Any] = {
    "solid": "-",
    "dash": (0, (4, 2)),
    "dot": (0, (1, 1.4)),
    "dashdot": (0, (5, 1.5, 1, 1.5)),
    "longdash": (0, (8, 2)),
}
MARKERS = "oD^vPX<>"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.4,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "hessbench",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def look() -> Iterator[None]:
    """Also a decorator. It sets aside the user's matplotlibrc, which might hand labels to TeX."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_LOOK)
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


class _Figure(Figure):
    """It is saved in the report's look wherever that is done, and a notebook shows it without pyplot."""

    @look()
    def savefig(self, *arguments: Any, **options: Any) -> None:
        for axes in self.axes:
            _label_decades(axes.xaxis)
            _label_decades(axes.yaxis)
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def panels(count: int, layout: Layout = FREE, width: float = 4.0, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    count = max(count, 1)
    columns = min(count, layout.per_row or (2 if count == 4 else 3))
    rows = -(-count // columns)
    figure = _Figure(figsize=layout.size or (max(width * columns, 6.0), height * rows + 0.7), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def problem_panels(lines: Sequence[Item], layout: Layout) -> tuple[Figure, list[tuple[Axes, Any, list[Item]]]]:
    """A panel for each problem, with that problem and its lines."""
    groups = [(problem, list(own)) for problem, own in groupby(lines, lambda line: line["problem"])]
    figure, all_axes = panels(len(groups), layout, *((4.6, 3.2) if len(groups) < 3 else (3.3, 2.3)))
    return figure, [(axes, *group) for axes, group in zip(all_axes, groups, strict=False)]


def floats(values: Sequence[float | None]) -> NDArray[np.float64]:
    return np.array([np.inf if value is None else value for value in values], dtype=float)


def line_style(item: Item) -> dict[str, Any]:
    return {"color": item["color"], "linestyle": _DASHES[item["dash"]]}


def set_title(axes: Axes, text: str) -> None:
    place = axes.get_subplotspec()
    assert place and isinstance(axes.figure, Figure)
    inches = axes.figure.get_figwidth() / place.get_geometry()[1]
    axes.set_title(wrapped(text, min(44, max(12, int(13 * (inches - 0.5))))), parse_math=False)


def wrapped(text: str, width: int) -> str:
    """A line break would spoil a formula."""
    return text if has_math(text) else textwrap.fill(text, width)


def set_math(figure: Figure) -> None:
    """Read `$...$` in users' text as mathematics."""
    for text in figure.findobj(Text):
        if has_math(text.get_text()):
            text.set_parse_math(True)


def add_legend(figure: Figure, handles: Mapping[str, Artist], layout: Layout = FREE) -> None:
    """One legend under all panels. Labels are users' text: a `$` in them is not mathematics."""
    if not handles:
        return
    longest = min(60, max(12, int(14 * (figure.get_figwidth() - 0.7))))
    labels = [wrapped(label, longest) for label in handles]
    entry_width = 0.65 + 0.065 * min(longest, max(len(label) for label in labels))
    most = max(1, int(figure.get_figwidth() / entry_width))
    rows = -(-len(labels) // most)
    legend = figure.legend(list(handles.values()), labels, loc="outside lower center", ncols=-(-len(labels) // rows))
    for text in legend.get_texts():
        text.set_parse_math(False)
    if not layout.size:
        figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 2))


def add_remark(axes: Axes, lines: Sequence[str]) -> None:
    if lines:
        box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1.5}
        remark = axes.text(
            0.98,
            0.98,
            "\n".join(lines),
            ha="right",
            va="top",
            transform=axes.transAxes,
            fontsize=7.5,
            bbox=box,
            parse_math=False,
        )
        remark.set_in_layout(False)


def figure_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    # Laying out takes most of the time, and once serves every format.
    figure.set_layout_engine(None)
    return buffer.getvalue()


def _label_decades(axis: Axis) -> None:
    """Over several decades, minor ticks and labels set as mathematics would take half of the time of drawing."""
    low, high = sorted(axis.get_view_interval())
    if isinstance(axis.get_major_formatter(), LogFormatter) and high >= 100 * low:
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(lambda value, _: "10" + str(round(np.log10(value))).translate(_RAISED))
