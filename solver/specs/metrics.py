"""The names and values that a plug-in may give its own metrics."""

import re
import warnings
from typing import Any

from hessbench.core.errors import PluginError

BASE_COLUMNS = ("iteration", "grad_evals", "epochs", "seconds", "objective", "gap")
MAX_OWN_METRICS = 16
"""From a method, and as many again from a problem."""
METRIC_NAME = r"^[A-Za-z][A-Za-z0-9_./-]{0,63}$"

_TAKEN = {*BASE_COLUMNS, "attempt", "iterations"}


def as_metric(name: Any, value: Any, giver: str, strict: bool = True) -> float | None:
    """The value as a number. If it is no metric, that is an error, or else a warning and None."""
    if not (isinstance(name, str) and re.fullmatch(METRIC_NAME, name)) or name in _TAKEN:
        fault = f"`{giver}` gave the name {name!r:.80}; take up to 64 letters, digits and _./-, other than a column's"
    else:
        try:
            return float(value)
        except (TypeError, ValueError):
            fault = f"`{giver}` gave {name} the value {value!r:.80}, which is not one number"
    if strict:
        raise PluginError(fault)
    warnings.warn(f"{fault}. It is left out.", stacklevel=1)
    return None
