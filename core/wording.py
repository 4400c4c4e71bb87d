"""Small pieces of the sentences that users read."""

import math


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def ratio_text(value: float) -> str:
    """Three digits, or as many as show that a ratio is not 1."""
    distance = abs(value - 1)
    digits = 1 - math.floor(math.log10(distance)) if 1e-9 < distance < 0.01 else 3
    return f"{value:.{digits}g}"


def last_line(text: str) -> str:
    """Of a traceback, that is the exception."""
    return text.strip().rpartition("\n")[2]
