"""The one source of how an optimizer is drawn, for the dashboard, the reports and the demo.

No set of thirteen colours is safe for colour-blind readers. So a colour stands for a family (the hues are Okabe and
Ito's, with Tol's wine and indigo), a `-bay` form is the deeper shade of its family, and the dash says it again.
"""

import zlib
from typing import Literal, NamedTuple

Dash = Literal["solid", "dash", "dot", "dashdot"]


class Style(NamedTuple):
    color: str
    dark_color: str  # for a dark background
    dash: Dash  # by Plotly's names


_STYLES = {
    "sgd": Style("#E69F00", "#F5C35C", "dash"),
    "sgd-bay": Style("#A87400", "#E69F00", "solid"),
    "sgd-mice": Style("#2DBE96", "#7FDDC2", "dash"),
    "sgd-mice-bay": Style("#007A59", "#10B085", "solid"),
    "svrg": Style("#56B4E9", "#9AD3F3", "dash"),
    "svrg-bay": Style("#0072B2", "#3A9FDB", "solid"),
    "sarah": Style("#CC79A7", "#E5B3CF", "dash"),
    "sarah-bay": Style("#882255", "#CC79A7", "solid"),
    "auto-bay": Style("#D55E00", "#FF7A2E", "solid"),
    "adam": Style("#999933", "#CFCF66", "dot"),
    "saga": Style("#332288", "#9C8FEA", "dot"),
    "olbfgs": Style("#888888", "#9A9A9A", "dot"),
    "lbfgs": Style("#000000", "#FFFFFF", "dot"),
}

# Plug-ins have a dash of their own, so they never look like a built-in method.
_PLUGIN_STYLES = [
    Style(color, dark_color, "dashdot")
    for color, dark_color in [
        ("#AA4499", "#D884CB"),
        ("#44AA99", "#6FD0C0"),
        ("#CC6677", "#EE99AA"),
        ("#117733", "#5CBF7A"),
        ("#4477AA", "#77AADD"),
        ("#997700", "#EECC66"),
        ("#663333", "#C79A9A"),
    ]
]


def optimizer_style(name: str) -> Style:
    """Depends on the name alone, so that it is the same in every view, sweep and process."""
    return _STYLES.get(name) or _PLUGIN_STYLES[zlib.crc32(name.encode()) % len(_PLUGIN_STYLES)]
