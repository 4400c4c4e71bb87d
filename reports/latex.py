"""Tables as LaTeX floats. They need the package booktabs, and are never scaled: one that is too wide is folded."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from hessbench.reports.math_labels import FORMULA, has_math
from hessbench.reports.table import Cell, Column, Number, Table

_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # Right after `\\` or a rule, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2020": r"\dag{}",
    "\u2021": r"\ddag{}",
    "\u00a7": r"\S{}",
    # pdfLaTeX stops at a Greek letter in text, and labels often have one.
    **{
        letter: "$\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda") + "$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
}

# In points, and of Computer Modern at \footnotesize. The article class's line is among the narrowest of one column.
_LINE = 345
_GUTTER = 8
_LETTERS = dict.fromkeys("ijl.,:;'!|[]", 2.4) | dict.fromkeys(" ()-fIrst", 3.3) | dict.fromkeys("mwMW#%@=+&", 7.1)
_SMALL_LETTER, _CAPITAL, _BOLD = 4.5, 6.4, 1.15
# In characters.
_WIDEST_TEXT = 24
_NARROWEST_HEADING = 9


@dataclass(frozen=True)
class Writer:
    math: bool = False

    def table(self, table: Table, caption: str, label: str) -> str:
        """`label` must be safe as it is."""
        lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{self.text(caption)}}}", rf"\label{{{label}}}"]
        lines.append(r"\footnotesize\setlength{\tabcolsep}{4pt}")
        for part in self._folded(table):
            lines += [r"\par\medskip", *self._tabular(part)]
        return "\n".join([*lines, r"\end{table}", ""])

    def text(self, text: str) -> str:
        text = re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)
        return "".join(
            piece if self.math and has_math(piece) else "".join(_ESCAPES.get(each, each) for each in piece)
            for piece in FORMULA.split(text)
        )

    def _folded(self, table: Table) -> list[list[Column]]:
        """Parts that fit the line, of about equal width. Each names the optimizers again."""
        names, widths = table["optimizer"], [self._width(column) + _GUTTER for column in table.values()]
        again = self._width(names) + _GUTTER

        def parts(room: int) -> list[list[Column]]:
            found: list[list[Column]] = [[]]
            used = 0.0
            for column, width in zip(table.values(), widths, strict=True):
                if used + width - _GUTTER > room and names in found[-1] and len(found[-1]) > 1:
                    found.append([names])
                    used = again
                found[-1].append(column)
                used += width
            return found

        fewest = len(parts(_LINE))
        return next(found for room in range(_LINE // 3, _LINE + 1) if len(found := parts(room)) <= fewest)

    def _tabular(self, columns: Sequence[Column]) -> list[str]:
        sides = ["l" if column.is_text else "r" for column in columns]
        headings = [
            _stacked([self.text(line) for line in self._heading(column)], "b", side)
            for column, side in zip(columns, sides, strict=True)
        ]
        rows = zip(*([self._cell(cell, column.is_text) for cell in column.cells] for column in columns), strict=True)
        return [
            rf"\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}",
            r"\toprule",
            " & ".join(headings) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}",
        ]

    def _cell(self, cell: Cell, is_text: bool) -> str:
        if is_text:
            lines = [self.text(line) for line in self._wrapped(str(cell.parts[0]), _WIDEST_TEXT)]
        else:
            lines = ["".join(_number(part) if isinstance(part, Number) else self.text(part) for part in cell.parts)]
        return _stacked([rf"\textbf{{\boldmath {line}}}" if cell.bold else line for line in lines], "t", "l")

    def _wrapped(self, text: str, width: int, long_words: bool = True) -> list[str]:
        return [text] if self.math and has_math(text) else textwrap.wrap(text, width, break_long_words=long_words)

    def _heading(self, column: Column) -> list[str]:
        letters = round(self._cells_width(column) / _SMALL_LETTER)
        width = max(_NARROWEST_HEADING, letters, min(len(column.heading) // 3, _WIDEST_TEXT))
        longest = max(map(len, column.heading.split()), default=0)
        return self._wrapped(column.heading, width, long_words=longest > _WIDEST_TEXT)

    def _width(self, column: Column) -> float:
        return max([self._cells_width(column), *map(_points, self._heading(column))])

    def _cells_width(self, column: Column) -> float:
        def width(cell: Cell) -> float:
            if column.is_text:
                return max(map(_points, self._wrapped(str(cell.parts[0]), _WIDEST_TEXT)), default=0)
            return sum(map(_points, cell.parts))

        return max((width(cell) * (_BOLD if cell.bold else 1) for cell in column.cells), default=0)


def _points(part: str | Number) -> float:
    """An estimate of its width."""
    if isinstance(part, Number):
        power = "" if part.exponent is None else f".10{part.exponent}"
        return _points(f"{part.digits or 'oo'}{power}".replace("-", "o"))
    return sum(_LETTERS.get(letter, _CAPITAL if letter.isupper() else _SMALL_LETTER) for letter in part)


def _number(number: Number) -> str:
    if number.digits is None:
        return r"$\infty$"
    return f"${number.digits}$" if number.exponent is None else rf"${number.digits}{{\cdot}}10^{{{number.exponent}}}$"


def _stacked(lines: Sequence[str], anchor: str, side: str) -> str:
    stack = r" \\ ".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}" if len(lines) > 1 else stack
