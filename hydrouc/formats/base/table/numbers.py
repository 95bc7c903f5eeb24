"""A column as numbers, with either decimal mark and any thousands separator.

A column has few shapes, such as 99.9 and 9,999.9, so each shape is judged once instead of each cell.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress, count

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.table.cells import BETWEEN, TYPED, Cells, shown

_NINES = str.maketrans("012345678", "9" * 9)
_LOOKALIKES = {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2212": "-"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_ACCOUNTING = re.compile(r"(?<![^\0])(?:\(([\d.,' ]+)\)|([\d.,' ]+)-)(?![^\0])")  # (3.5) and 3.5-
# At either end of a number, never within one.
_SIGN = r"(?:R\$|[$\u20ac\xa3])"
_CURRENCY = re.compile(rf"(?<![^\0(-]){_SIGN}\s*|\s?{_SIGN}(?![^\0)])")
# The words for 1 and 0 in a column of states.
STATES = dict.fromkeys(("true", "yes", "vrai", "oui", "verdadeiro", "sim"), 1.0)
STATES |= dict.fromkeys(("false", "no", "faux", "non", "falso", "n\xe3o"), 0.0)
_OTHER = {".": ",", ",": "."}
# Narrower than float(), which takes "1_0" and "nan".
_PLAIN = {mark: re.compile(rf"[+-]?(9+(\{mark}9*)?|\{mark}9+)([eE][+-]?9+)?") for mark in _OTHER}
_GROUPED = {
    mark: re.compile(rf"[+-]?9{{1,3}}([{other} '])999(\1(999))*(\{mark}9*)?")
    for mark, other in _OTHER.items()
}
_UNGROUP = {mark: str.maketrans(mark, ".", f"{other} '{TYPED}%") for mark, other in _OTHER.items()}


@dataclass(frozen=True)
class _Column:
    """A column's text, and the shape of each cell: its text with every digit made a 9."""

    text: str
    shapes: list[str]  # [row]
    distinct: set[str]

    def first(self, shapes: Collection[str]) -> int:
        """Find the first row with one of these shapes."""
        return next(row for row, shape in enumerate(self.shapes) if shape in shapes)


def _shaped(table: Cells, column: str) -> _Column:
    """Normalise a column's signs and blanks, and find the shape of each cell."""
    text = table.stripped(column)
    if column in table.prices and len({sign.strip() for sign in _CURRENCY.findall(text)}) == 1:
        text = _CURRENCY.sub("", text)  # a spreadsheet saves a currency format as it shows it
    if not text.isascii():
        for odd, plain in _LOOKALIKES.items():
            text = text.replace(odd, plain)
        text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if ")" in text or f"-{BETWEEN}" in text + BETWEEN:
        text = _ACCOUNTING.sub(lambda found: f"-{found[1] or found[2]}", text)
    # 0,123 is no group of thousands, so it gets a shape that cannot be one.
    padded = BETWEEN + text
    for start in ("0.", "0,", "-0.", "-0,", "+0.", "+0,"):
        padded = padded.replace(BETWEEN + start, BETWEEN + start.replace("0", "0000"))
    shapes = padded[1:].translate(_NINES).split(BETWEEN)
    return _Column(text, shapes, set(shapes))


@lru_cache(maxsize=4096)
def _marks(shape: str) -> str:
    """Return the decimal marks under which a shape is a number."""
    shape = shape.removesuffix("%").rstrip()
    if shape.startswith(TYPED):
        return ".," if _PLAIN["."].fullmatch(shape[1:]) else ""
    return "".join(mark for mark in ".," if _PLAIN[mark].fullmatch(shape) or _GROUPED[mark].fullmatch(shape))


def _is_ambiguous(shape: str) -> bool:
    return _marks(shape) == ".," and not shape.startswith(TYPED) and ("." in shape or "," in shape)


def _clues(column: _Column) -> set[str]:
    """Return the decimal marks that some cell of the column proves."""
    return {marks for shape in column.distinct if len(marks := _marks(shape)) == 1}


def _decimal_mark(table: Cells, name: str, column: _Column) -> str | None:
    """Decide a column's decimal mark, or refuse it as ambiguous. Returns None if no cell needs one."""
    if (stated := table.settings.decimal) is not None:
        if wrong := {shape for shape in column.distinct if _marks(shape) == _OTHER[stated]}:
            cell = table.cells(name)[row := column.first(wrong)]
            cause = f'{shown(cell)} does not fit decimal = "{stated}". Correct the cell or the setting.'
            raise table.fault(row, cause, name)
        return stated
    if not (doubtful := set(filter(_is_ambiguous, column.distinct))):
        return None
    if len(own := _clues(column)) == 1:
        mark = own.pop()
        # Among numbers like 12.5, a lone 1,234 may as well be a slip of the finger as a thousand.
        grouped = (shape for shape in column.distinct - doubtful if _OTHER[mark] in shape and _marks(shape))
        doubtful = {shape for shape in doubtful if mark not in shape}
        if not doubtful or any(grouped) or _has_hundreds(column):
            return mark
    elif not own and len(used := {"." if "." in shape else "," for shape in doubtful}) == 1:
        others: set[str] = set().union(
            *(_clues(_shaped(table, each)) for each in table.joined if each != name)
        )
        if others == used or (used == {"."} and table.separator == "," and "," not in others):
            return used.pop()
        if len(others) == 1 and _has_hundreds(column):
            return others.pop()
    cell = table.cells(name)[row := column.first(doubtful)]
    mark = "." if "." in cell else ","
    remedy = table.remedy('decimal = "." or decimal = ","', "write it with one more decimal or no separator")
    cause = f"{shown(cell)} may mean {cell.replace(mark, '')} or {cell.replace(mark, '.')}0. {remedy}"
    raise table.fault(row, cause, name)


def _has_hundreds(column: _Column) -> bool:
    """Tell whether a column has three-digit numbers: 987 beside 1,012 shows that it crosses a thousand."""
    return any(re.fullmatch(r"[+-]?999([.,]9{1,2})?", shape) for shape in column.distinct)


def _pointed(cell: str, shape: str, mark: str | None, percent: bool) -> str:
    """Rewrite a cell as float() takes it."""
    if not (marks := _marks(shape)) or (shape.endswith("%") and not percent):
        return "nan"
    mark = "." if shape.startswith(TYPED) else mark if mark and mark in marks else marks[0]
    plain = cell.translate(_UNGROUP[mark])
    return repr(float(plain) / 100) if shape.endswith("%") else plain


def parse_numbers(table: Cells, name: str, percent: bool = False) -> Floats:
    """Read a column as floats, with NaN for any other cell. With `percent`, 90% is 0.9."""
    column = _shaped(table, name)
    mark = _decimal_mark(table, name, column)
    usual = mark or ("," if _clues(column) == {","} else ".")
    plain = {shape for shape in column.distinct if _PLAIN[usual].fullmatch(shape)}
    pointed = column.text.replace(usual, ".").split(BETWEEN)
    if odd := column.distinct - plain:
        written = pointed if usual == "." else column.text.split(BETWEEN)
        for row in compress(count(), map(odd.__contains__, column.shapes)):
            pointed[row] = _pointed(written[row], column.shapes[row], mark, percent)
    values = np.fromiter(map(float, pointed), float, len(pointed))
    values[np.isinf(values)] = np.nan
    return values


def not_a_number(cell: str) -> str:
    """Word why a cell is no number, and the remedy."""
    if cell.endswith("%"):
        return f"{shown(cell)} is a percentage, which this column cannot be. Give it a plain number format."
    if cell.startswith("#"):
        return f"{shown(cell)} is a spreadsheet's error, not a finite number. Correct the cell."
    return f"{shown(cell)} is not a finite number. Write numbers like -1234.5, with no unit."
