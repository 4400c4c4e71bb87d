"""The one source of how an optimizer is drawn, for the dashboard, the reports and the demo.

No set of fifteen colours is safe for colour-blind readers. So a colour stands for a family (the hues are Okabe and
Ito's, with Tol's wine and indigo), a `-bay` form is the deeper shade of its family, and the dash says it again.

Any two colours in this file are at least `LEAST_DISTANCE` apart, on a light and on a dark background. So a line has to
give up its colour only to a line that wants the very same one.
"""

import math
import zlib
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Literal, NamedTuple, get_args

import numpy as np

Dash = Literal["solid", "dash", "dot", "dashdot", "longdash"]
Colors = tuple[str, str]  # for a light and for a dark background

LEAST_DISTANCE = 0.1  # in Oklab, where 0.02 is just noticeable


class Style(NamedTuple):
    color: str
    dark_color: str  # for a dark background
    dash: Dash  # by Plotly's names

    @property
    def colors(self) -> Colors:
        return self.color, self.dark_color


_STYLES = {
    "sgd": Style("#E69F00", "#FFC930", "dash"),
    "sgd-bay": Style("#A47200", "#E89D17", "solid"),
    "sgd-mice": Style("#2DBE96", "#7DDAB7", "dash"),
    "sgd-mice-bay": Style("#007A59", "#10B085", "solid"),
    "svrg": Style("#55B5EA", "#9AE3FF", "dash"),
    "svrg-bay": Style("#0071B1", "#4199D9", "solid"),
    "sarah": Style("#CC79A7", "#FFA0D0", "dash"),
    "sarah-bay": Style("#882255", "#C57CA8", "solid"),
    "auto-bay": Style("#DA5C00", "#FA6D00", "solid"),
    "adam": Style("#989B34", "#B5C954", "dot"),
    "saga": Style("#332288", "#9980DE", "dot"),
    "olbfgs": Style("#888888", "#85948F", "dot"),
    "lbfgs": Style("#000000", "#FFFFFF", "dot"),
    "newton-cg": Style("#B2182B", "#F7647A", "dot"),
    "sketchy-saga": Style("#7B4FD6", "#CFC0FF", "solid"),
    # The baselines on networks. Other libraries' optimizers are drawn as plug-ins are.
    "torch.sgd": Style("#8C564C", "#C1A5A2", "longdash"),
    "torch.adamw": Style("#568ECD", "#00C0FC", "longdash"),
    "torch.muon": Style("#F20B34", "#FF947E", "longdash"),
}

# For plug-ins: the light shade of each family, and then the deep shades in the same order.
_PLUGIN_COLORS = [
    ("#D050E0", "#D993FF"),
    ("#02B12C", "#8FF05F"),
    ("#FF6678", "#FFD3DF"),
    ("#7879FF", "#95A9FF"),
    ("#C59170", "#DCC79C"),
    ("#069C9C", "#00FFF1"),
    ("#FF26AB", "#FF63D9"),
    ("#89049C", "#D43DEE"),
    ("#006200", "#1DA11F"),
    ("#D0006B", "#D43755"),
    ("#0B33E2", "#4070FF"),
    ("#603810", "#906D44"),
    ("#004850", "#008E97"),
    ("#A1438C", "#E11D95"),
]
_FAMILIES = len(_PLUGIN_COLORS) // 2
# For a line whose colour is taken.
_SPARE_COLORS = [
    ("#4B5977", "#7076A2"),
    ("#8EBF00", "#EFF218"),
    ("#B0A0F0", "#8B55FF"),
    ("#675F0E", "#858A04"),
]
PALETTE = [*_SPARE_COLORS, *_PLUGIN_COLORS, *(style.colors for style in _STYLES.values())]
_DASHES: tuple[Dash, ...] = get_args(Dash)

# Ottosson, "A perceptual color space for image processing", 2020.
_RGB_TO_CONES = np.array(
    [[0.41222147, 0.53633254, 0.05144599], [0.21190350, 0.68069955, 0.10739696], [0.08830246, 0.28171884, 0.62997870]]
)
_CONES_TO_OKLAB = np.array(
    [
        [0.21045426, 0.79361779, -0.00407205],
        [1.97799850, -2.42859221, 0.45059371],
        [0.02590404, 0.78277177, -0.80867577],
    ]
)


def optimizer_style(name: str, version: int | None = None) -> Style:
    """Depends on the name and the number of a plug-in's version alone, so it is the same in every view and sweep.

    Each version of a plug-in takes the next colour, and all its versions share a dash.
    """
    if name in _STYLES:
        return _STYLES[name]
    family = name.removesuffix("-bay")
    first = zlib.crc32(family.encode()) % _FAMILIES + _FAMILIES * (name != family)
    colors = _PLUGIN_COLORS[(first + (version or 1) - 1) % len(_PLUGIN_COLORS)]
    return Style(*colors, "dashdot" if name == family else "longdash")


def distinct_styles(names: Sequence[str], versions: Sequence[int | None] = ()) -> list[Style]:
    """For lines in one plot. Where two want one colour, the older version keeps it, in whatever order they come."""
    lines = list(zip(names, versions or [None] * len(names), strict=True))
    oldest_first = sorted(range(len(lines)), key=lambda place: (lines[place][1] or 0, lines[place][0]))
    styles = dict(zip(oldest_first, told_apart([optimizer_style(*lines[k]) for k in oldest_first]), strict=True))
    return [styles[place] for place in range(len(lines))]


def told_apart(wanted: Sequence[Style], rivals: Iterable[Style] = ()) -> list[Style]:
    """The first line that wants a colour keeps it. Later ones take free colours, and other dashes once none is left.

    The colours of `rivals`, which the reader knows from other plots, are the last to be taken.
    """
    familiar = {style.colors for style in rivals}
    reserved = {style.colors for style in wanted}
    styles: list[Style] = []
    taken: set[Colors] = set()
    last_resorts = (each for dash in _DASHES for colors in PALETTE if (each := Style(*colors, dash)) not in wanted)
    for style in wanted:
        if style.colors not in taken:
            styles.append(style)
        elif free := [colors for colors in PALETTE if colors not in taken and colors not in reserved]:
            unfamiliar = [colors for colors in free if colors not in familiar]
            styles.append(Style(*_clearest(unfamiliar or free, taken), style.dash))
        else:
            styles.append(next((each for each in last_resorts if each not in styles), style))
        taken.add(styles[-1].colors)
    return styles


def _clearest(free: Sequence[Colors], taken: set[Colors]) -> Colors:
    """The first that is far from all that are taken, or else the furthest."""
    return max(free, key=lambda colors: min(1.5 * LEAST_DISTANCE, *(distance(colors, other) for other in taken)))


def distance(first: Colors, second: Colors) -> float:
    """How different two lines look, on the background where they look most alike."""
    return min(math.dist(_oklab(one), _oklab(other)) for one, other in zip(first, second, strict=True))


@cache
def _oklab(color: str) -> tuple[float, ...]:
    srgb = np.array([*bytes.fromhex(color[1:])]) / 255
    linear = np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)
    return tuple(_CONES_TO_OKLAB @ np.cbrt(_RGB_TO_CONES @ linear))
