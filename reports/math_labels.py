"""Mathematics between dollar signs in a label, for those who ask for it."""

import re
from collections.abc import Iterable

from matplotlib.mathtext import MathTextParser

from hessbench.core.errors import SpecError

FORMULA = re.compile(r"(\$[^$]+\$)")


def is_formula(text: str) -> bool:
    """Only what Matplotlib can set counts. That keeps commands such as `\\input` out of LaTeX too."""
    if (
        not FORMULA.fullmatch(text)
        or not text.isascii()
        or re.search(r"(?<!\\)[%#&]|\^\^|\\(text|operatorname)\b[^}]*\\", text)
    ):
        return False
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True


def has_math(text: str) -> bool:
    formulas = FORMULA.findall(text)
    return bool(formulas) and text.count("$") == 2 * len(formulas) and all(map(is_formula, formulas))


def check_math(labels: Iterable[str]) -> None:
    for label in labels:
        if FORMULA.search(label) and not has_math(label):
            raise SpecError.at("math", f"the label {label!r} is not mathematics that Matplotlib can set")
