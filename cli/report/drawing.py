"""What all figures share: the look, an optimizer's line, users' text, and saving."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

Item = Mapping[str, Any]  # of an analysis route's answer

_DASHES: dict[str, Any] = {"solid": "-", "dash": (0, (4, 2)), "dot": (0, (1, 1.4)), "dashdot": (0, (5, 1.5, 1, 1.5))}
MARKERS = "oD^vPX<>"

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


def panels(count: int, columns: int = 3, width: float = 4.0, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    count = max(count, 1)
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(width * columns, 6.0), height * rows + 0.7), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def line_style(item: Item) -> dict[str, Any]:
    """An optimizer's colour and dash. One that is listed again keeps its hue, in another shade and dash."""
    variant = item["variant"]
    own = _DASHES[item["dash"]]
    dashes = [
        own,
        *(dash for dash in _DASHES.values() if dash != own),
        (0, (8, 2)),
        (0, (4, 1, 1, 1, 1, 1)),
        (0, (2, 3)),
    ]
    shade = (0.0, -0.55, 0.4, -0.85, 0.6, -0.3)[variant % 6]
    color = np.array(to_rgb(item["color"]))
    color += abs(shade) * ((shade > 0) - color)
    return {"color": tuple(color), "linestyle": dashes[variant % len(dashes)]}


def set_title(axes: Axes, text: str) -> None:
    axes.set_title(textwrap.fill(text, 44), parse_math=False)


def add_legend(figure: Figure, handles: Mapping[str, Artist]) -> None:
    """One legend under all panels. Labels are users' text: a `$` in them is not mathematics."""
    if not handles:
        return
    labels = [textwrap.fill(label, 60) for label in handles]
    entry_width = 0.65 + 0.07 * min(60, max(len(label) for label in labels))
    most = max(1, int(figure.get_figwidth() / entry_width))
    rows = -(-len(labels) // most)
    legend = figure.legend(list(handles.values()), labels, loc="outside lower center", ncols=-(-len(labels) // rows))
    for text in legend.get_texts():
        text.set_parse_math(False)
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


@look()
def save_figure(figure: Figure, path: Path) -> None:
    """In the format that the suffix names."""
    _save(figure, path)


@look()
def figure_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    _save(figure, buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _save(figure: Figure, target: Path | io.BytesIO, **options: Any) -> None:
    figure.savefig(target, **options)
    # Laying out takes most of the time, and once serves every format.
    figure.set_layout_engine(None)
