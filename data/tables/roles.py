"""Which column of a table is the label, and which only numbers the rows."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from hessbench.core.errors import DataError
from hessbench.data.parsing.text import quoted
from hessbench.data.tables.cells import UNKNOWN, listed
from hessbench.data.tables.columns import Column

# In order of trust.
LABEL_NAMES = ({"label", "labels", "target"}, {"class", "y", "outcome", "response", "diagnosis"})

_INDEX_NAME = re.compile(r"|unnamed: ?\d+(\.\d+)?|id|row[ _.]?(id|names?)|__index_level_\d+__|\.\.\.1", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"index|idx|row|no\.?|nr\.?|#", re.IGNORECASE)


def find_column(names: Sequence[str], given: str, option: str) -> int:
    """The position of the column that an option gives by name or by number."""
    given = given.strip()
    exact = [position for position, name in enumerate(names) if name and name == given]
    matches = exact or [position for position, name in enumerate(names) if name and name.casefold() == given.casefold()]
    if len(matches) > 1:
        raise DataError(f"{option}: {len(matches)} columns are named {quoted(given)}; give a position instead")
    if matches:
        return matches[0]
    number = {"first": "1", "last": "-1"}.get(given.lower(), given)
    if re.fullmatch(r"-?[0-9]{1,9}", number):
        if not 1 <= abs(int(number)) <= len(names):
            raise DataError(f"{option}: there is no column {given}; they are counted from 1 to {len(names)}")
        return int(number) - 1 if int(number) > 0 else len(names) + int(number)
    if not any(names):
        raise DataError(f"{option}: no header was found, so {quoted(given)} names nothing; give a position from 1")
    nearest = get_close_matches(given[:100], [name for name in names[:1000] if name], 5, cutoff=0)
    raise DataError(f"{option}: no column is named {quoted(given)}; the nearest are {', '.join(map(quoted, nearest))}")


def find_columns(names: Sequence[str], given: str | None, option: str) -> set[int]:
    items = [given] if given and given in names else listed(given)  # a name may hold a comma
    return {find_column(names, item, option) for item in items}


def named_as_index(names: Sequence[str]) -> set[int]:
    """The leading columns that pandas, R or a database wrote to tell the rows apart."""
    found: set[int] = set()
    while any(names) and len(found) < len(names) - 2 and _INDEX_NAME.fullmatch(names[len(found)]):
        found.add(len(found))
    return found


def counts_rows(column: Column, values: NDArray[np.float64]) -> bool:
    """Whether a column holds each row's number. Its name decides how much evidence that takes."""
    if column.is_text or not np.isfinite(values).all():
        return False
    if _COUNTER_NAME.fullmatch(column.name):
        return bool((values == np.rint(values)).all()) and len(np.unique(values)) == len(values)
    return len(values) >= 5 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_counter_name(name: str) -> bool:
    return not name or _COUNTER_NAME.fullmatch(name) is not None


def choose_label(columns: Sequence[Column], values: Callable[[Column], NDArray[np.float64]]) -> tuple[Column, str]:
    """The label's column when no option names it, and the reason."""
    first, last = columns[0], columns[-1]
    beside_x = any(column.name.casefold() == "x" for column in columns)
    for names in LABEL_NAMES:
        named = [column for column in columns if column.name.lstrip("# ").casefold() in names]
        # Between an x and a later column, y is a coordinate.
        named = [column for column in named if column in (first, last) or not (beside_x and column.name in "yY")]
        if len(named) > 1:
            raise _ambiguous(named[0], named[1], "both are named like a label")
        if named:
            return named[0], "by its name"

    if last.is_text and not first.is_text:
        return last, "the last, which is text"
    first_count, last_count = _classes(first, values(first)), _classes(last, values(last))
    if first_count == last_count == 2:
        raise _ambiguous(first, last, "both have two values")
    if last_count == 2 and first.is_text and not last.is_text and first_count and not first.name:
        raise _ambiguous(first, last, "one is text and the other has two values")
    if last_count == 2:
        return last, "the last, which has two values"
    # Under a header, two values in the first column are as likely a feature, such as sex, beside a numeric target.
    if first_count == 2 and (last.is_text or not first.name):
        return first, "the first, which has two values while the last has not"
    if first_count:
        raise _ambiguous(first, last, f"labels usually come last, but the first has only {first_count} values")
    return last, "the last, as is usual"


def _classes(column: Column, values: NDArray[np.float64]) -> int | None:
    """The number of distinct values, if they look like classes."""
    values = values[np.isfinite(values) & (values != column.codes.get(UNKNOWN, np.nan))]
    if len(np.unique(values[:1000])) > 30:
        return None
    distinct = np.unique(values)
    if len(distinct) < 2 or (distinct != np.rint(distinct)).any():
        return None
    if len(distinct) == 2:
        return 2 if len(values) > 2 or abs(distinct).max() == 1 else None
    return len(distinct) if len(distinct) <= min(30, len(values) / 5) else None


def _ambiguous(one: Column, other: Column, why: str) -> DataError:
    return DataError(
        f"the label could be {one} or {other}: {why}; set label_column={one.handle} or label_column={other.handle}"
    )
