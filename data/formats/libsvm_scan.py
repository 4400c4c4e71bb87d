"""The compiled scanner of LIBSVM text. It reads chunks that end in a newline, so it needs no check for their end."""

from typing import Any

import numpy as np

from hessbench.core.jit import exact_kernel

OK, BAD_PAIR, INDEX_TOO_LARGE = range(3)

_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(23)])
_TAB, _NEWLINE, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _COLON, _E, _Q, _I, _D = b"\t\n #+-.09:eqid"


@exact_kernel
def _ends_token(byte: int) -> bool:
    return bool((byte == _SPACE) | (byte == _NEWLINE) | (byte == _TAB) | (byte == _HASH))


@exact_kernel
def scan(
    text: Any, max_index: int, numbers: Any, indices: Any, starts: Any, hard: Any
) -> tuple[int, int, int, int, int]:
    """Fill the arrays, and return (status, position in the text, rows, numbers, hard numbers).

    Row r is `numbers[starts[r]:starts[r + 1]]`: its label, then its values, with `indices` beside them.

    A number of at most 2^53 times a power of ten up to 22 takes one exact operation, so it is correctly rounded
    (Clinger, 1990). Any other token is left to the caller: a row of `hard` is (slot in `numbers`, start, end).
    """
    at = rows = count = hard_count = 0
    in_row = False
    while at < len(text):
        byte = text[at]
        if byte == _SPACE or byte == _TAB:  # noqa: SIM109
            at += 1
            continue
        if byte == _HASH:
            while text[at] != _NEWLINE:
                at += 1
            continue
        if byte == _NEWLINE:
            in_row = False
            at += 1
            continue

        index = 0
        if not in_row:
            in_row = True
            starts[rows] = count
            rows += 1
        elif byte == _Q and text[at + 1] == _I and text[at + 2] == _D and text[at + 3] == _COLON:
            while not _ends_token(text[at]):
                at += 1
            continue
        else:
            token = at
            while _ZERO <= text[at] <= _NINE:
                index = min(index * 10 + (text[at] - _ZERO), max_index + 1)
                at += 1
            if at == token or text[at] != _COLON or _ends_token(text[at + 1]):
                return BAD_PAIR, token, rows, count, hard_count
            if index > max_index:
                return INDEX_TOO_LARGE, token, rows, count, hard_count
            at += 1

        token = at
        negative = text[at] == _MINUS
        at += negative | (text[at] == _PLUS)
        mantissa = exponent = 0
        first_digit = at
        while _ZERO <= text[at] <= _NINE:
            mantissa = mantissa * 10 + (text[at] - _ZERO)
            at += 1
        digits = at - first_digit
        if text[at] == _POINT:
            at += 1
            while _ZERO <= text[at] <= _NINE:
                mantissa = mantissa * 10 + (text[at] - _ZERO)
                exponent -= 1
                at += 1
            digits -= exponent
        easy = 0 < digits <= 18 and mantissa <= 1 << 53  # 18 digits cannot overflow
        if text[at] | 32 == _E:
            at += 1
            sign = -1 if text[at] == _MINUS else 1
            at += (text[at] == _MINUS) | (text[at] == _PLUS)
            first_digit, power = at, 0
            while _ZERO <= text[at] <= _NINE:
                power = min(power * 10 + (text[at] - _ZERO), 1000)
                at += 1
            easy &= at > first_digit
            exponent += sign * power

        if easy and -22 <= exponent <= 22 and _ends_token(text[at]):
            value = mantissa / _POWERS_OF_TEN[-exponent] if exponent < 0 else mantissa * _POWERS_OF_TEN[exponent]
            numbers[count] = -value if negative else value
        else:
            while not _ends_token(text[at]):
                at += 1
            hard[hard_count, 0], hard[hard_count, 1], hard[hard_count, 2] = count, token, at
            hard_count += 1
        indices[count] = index
        count += 1
    starts[rows] = count
    return OK, at, rows, count, hard_count
