"""One column of a table: whether it holds numbers or categories, and its cells as floats."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hessbench.core.errors import DataError
from hessbench.data.info import number_text, text_order
from hessbench.data.options import Limits, ReadOptions
from hessbench.data.parsing.text import quoted
from hessbench.data.tables.cells import (
    ABSENT,
    ABSENT_NUMBER,
    NON_FINITE,
    QUANTITY,
    UNKNOWN,
    NumberStyle,
    clean,
    is_any_number,
)

# Says where a row of the present batch is: "line 12".
Place = Callable[[int], str]


class Column:
    """Converts batch after batch. A number is itself, a category is its code, and a missing value is NaN."""

    def __init__(self, position: int, name: str, style: NumberStyle, options: ReadOptions, limits: Limits) -> None:
        self.position, self.name = position, name
        self.declared = False  # categorical by the user's or the file's word, so never doubted
        self.is_text: bool | None = None  # unknown while every cell was missing
        self.codes: dict[str, int] = {}  # by the category's text in lower case
        self.spellings: list[str] = []
        self.merged_case = False
        self.first_missing: tuple[int, str, str] | None = None  # row in the file, place, cell
        self.first_unknown = ""  # the place of the first "?" among categories
        self._rows = 0
        self._style, self._limits = style, limits
        self._unknown_is_category = options.missing is None
        self._missing_numbers = [style.value(text) for text in style.extra_missing if style.is_number(text)]

    @property
    def handle(self) -> str:
        """What an option would call it."""
        return self.name or str(self.position + 1)

    def __str__(self) -> str:
        return f"column {self.position + 1}" + (f" ({quoted(self.name)})" if self.name else "")

    def convert(self, cells: Any, place: Place) -> NDArray[np.float64]:
        """`cells` is an Arrow array of float64 or strings."""
        if self.declared:
            self.is_text, cells = True, cells.cast(pa.string())
        if cells.type == pa.float64():
            self.is_text = False
            values = cells.to_numpy(zero_copy_only=False)
        else:
            cells = cells.fill_null("")
            if self.is_text is None:
                self.is_text = self._holds_text(cells)
            values = self._categories(cells, place) if self.is_text else self._numbers(cells, place)
        if self._missing_numbers and not self.is_text:
            values = np.where(np.isin(values, self._missing_numbers), np.nan, values)
        if self.first_missing is None and not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            cell = cells[row].as_py()
            shown = "empty" if cell is None or not str(cell).strip() else quoted(str(cell))
            self.first_missing = (self._rows + row, f"{place(row)}, {self}", shown)
        self._rows += len(values)
        return np.asarray(values)

    def _holds_text(self, cells: Any) -> bool | None:
        """By majority. The minority is refused either way; this decides which cell the message blames."""
        present = cells.filter(pc.invert(self._among(pc.utf8_trim_whitespace(cells), ABSENT | {UNKNOWN})))
        sample = [clean(cell) for cell in present[:200].to_pylist()]
        if not sample:
            return None
        numbers = sum(is_any_number(cell) or bool(NON_FINITE.fullmatch(cell)) for cell in sample)
        return not numbers or sum(map(self._style.is_word, sample)) > numbers

    def _among(self, cells: Any, spellings: frozenset[str]) -> Any:
        return pc.is_in(pc.utf8_lower(cells), pa.array(sorted(spellings | self._style.extra_missing)))

    def _numbers(self, cells: Any, place: Place) -> NDArray[np.float64]:
        style = self._style
        cells = pc.utf8_trim(cells, " \t\n\"'")
        cells = pc.if_else(self._among(cells, ABSENT | ABSENT_NUMBER | {UNKNOWN}), "nan", cells)
        plain = pc.match_substring_regex(cells, f"^({style.plain_pattern}|(?i:{NON_FINITE.pattern}))$")
        if not pc.all(plain).as_py():
            valid = pc.or_(plain, pc.match_substring_regex(cells, f"^({style.grouped_pattern})$"))
            if (row := pc.index(valid, False).as_py()) >= 0:
                raise self._not_a_number(cells[row].as_py(), place(row))
            cells = pc.replace_substring_regex(cells, f"[ '\u2019{style.other_sign}]", "")
        if style.decimal == ",":
            cells = pc.replace_substring(cells, ",", ".")
        return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))

    def _not_a_number(self, cell: str, place: str) -> DataError:
        if is_any_number(cell):
            return DataError(
                f"{place}, {self}: {quoted(cell)} does not fit the decimal sign {self._style.decimal!r}; "
                "set decimal to the right sign, and the other may then group thousands"
            )
        return DataError(
            f"{place}, {self}: {quoted(cell)} is not a number, but other cells of the column are. If it marks a "
            f"missing value, name it in missing_values; if the column holds categories, set categorical={self.handle}; "
            "if the line is a heading, set header or skip_rows"
        )

    def _categories(self, cells: Any, place: Place) -> NDArray[np.float64]:
        encoded = cells.dictionary_encode()
        which = encoded.indices.to_numpy()

        def place_of(entry: int) -> str:
            return f"{place(int((which == entry).argmax()))}, {self}"

        codes = np.empty(len(encoded.dictionary))
        for entry, scalar in enumerate(encoded.dictionary):
            cell = clean(scalar.as_py())
            if self._style.is_missing(cell) and not (cell == UNKNOWN and self._unknown_is_category):
                codes[entry] = np.nan
                continue
            if self.declared and self._style.is_number(cell):
                cell = number_text(self._style.value(cell))
            key = " ".join(cell.casefold().split())
            if key not in self.codes:
                if not self.declared and (doubt := _doubt(cell)):
                    raise DataError(
                        f"{place_of(entry)}: {quoted(cell)} {doubt}. Correct it, or set categorical={self.handle} to "
                        f"one-hot code the column as it is, or drop_columns={self.handle} to leave it out"
                    )
                if len(self.codes) == self._limits.max_categories:
                    what = f"{place_of(entry)}: unless drop_columns={self.handle} is set, its number of categories"
                    raise self._limits.error("max_categories", what)
                if cell == UNKNOWN:
                    self.first_unknown = place_of(entry)
                self.codes[key] = len(self.spellings)
                self.spellings.append(cell)
            codes[entry] = self.codes[key]
            self.merged_case |= cell != self.spellings[self.codes[key]]
        return np.asarray(codes[which])

    def order(self, used: NDArray[np.intp]) -> list[int]:
        """The given codes in the order of their categories: numbers by value, then text."""
        keys = list(self.codes)

        def rank(code: int) -> tuple[float, bool, str]:
            return (float(keys[code]) if NumberStyle().is_number(keys[code]) else np.inf, *text_order(keys[code]))

        return sorted(map(int, used), key=rank)


def _doubt(cell: str) -> str | None:
    """Why a cell should not be taken as a category unasked."""
    if is_any_number(cell):
        return "is a number, but other cells of the column are text (missing_values can name those that mean missing)"
    if "\n" in cell:
        return "runs over several lines, so a quote may be missing"
    if len(cell) > 200:
        return "is long text"
    if QUANTITY.fullmatch(cell[:60]):
        return "looks like a quantity or a date, but is not a plain number"
    return None
