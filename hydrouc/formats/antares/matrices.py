"""Antares' matrices: tab-separated numbers with no header, and a row for each hour or day."""

import math
import re

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import LARGEST, number_in
from hydrouc.formats.base import size_limits
from hydrouc.words import counted

DAYS, HOURS = 365, 8760
_OLD_HEADER = re.compile(r"size:\d+x\d+")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_MOST_LINES = 100_000  # over ten years of hours
_CELL_BYTES = 64  # a number at full precision, in UTF-16
_SPARE_BYTES = 5 * size_limits.MEGABYTE  # for rows past the year


def matrix(
    files: Files,
    name: str,
    rows: int,
    width: int | None = None,
    required: bool = False,
    empty: float | None = None,
    limits: bool = False,
) -> Floats:
    """[column, row], of any width unless one is given. A bad file is kept as a problem, and reads as empty.

    An empty file is zeros. A file that may as well be absent states what it is then, in `empty`.
    A file of `limits` may hold infinities, and there a huge number is one too.
    """
    if name not in files and not required and empty is None:
        files.absent.append(name)
    lines = _lines(files, name, rows, required)
    skipped = int(bool(_OLD_HEADER.fullmatch(lines[0])))
    lines = lines[skipped:]
    values = _parsed(files, name, lines, rows, 1 + skipped, limits) if any(lines) else None
    if values is not None and width is not None and len(values) != width:
        cause = f"it has {len(values)} columns where {width} are needed. Separate {width} numbers by tabs."
        files.refuse(name, "line 1", cause)
        values = None
    return np.full((width or 1, rows), empty or 0.0) if values is None else values


def column_count(files: Files, name: str) -> int:
    """The width of a matrix, from its first rows alone; 1 if it is absent or empty."""
    if name not in files:
        return 1
    lines = files.head(name).replace(b"\0", b"").splitlines()  # UTF-16 has a zero beside each character
    return 1 + max((line.rstrip().count(b"\t") for line in lines), default=0)


def refuse_where(files: Files, name: str, wrong: Bools, cause: str) -> None:
    """At the first row that is wrong in [row] or [column, row]."""
    if wrong.any():
        files.refuse(name, f"line {np.atleast_2d(wrong).any(axis=0).argmax() + 1}", cause)


def within(files: Files, name: str, values: Floats, low: float = 0.0, high: float = math.inf) -> Floats:
    wanted = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
    refuse_where(
        files, name, (values < low) | (values > high), f"a value is out of range. Give one {wanted}."
    )
    return values.clip(low, high)


def _lines(files: Files, name: str, rows: int, required: bool) -> list[str]:
    """The lines of a matrix. One that is too large for its shape is refused before it is read."""
    if (size := files.size(name)) > _SPARE_BYTES:
        width = column_count(files, name)
        if width * rows > size_limits.TABLE_CELLS:
            _refuse_too_many_values(files, name)
            return [""]
        if size > _SPARE_BYTES + rows * width * _CELL_BYTES:
            cause = (
                f"it holds {size / size_limits.MEGABYTE:,.1f} MB, far more than {rows:,} rows of "
                f"{counted(width, 'column')}. Remove the rows past the year."
            )
            files.refuse(name, "", cause)
            return [""]
    text = files.text(name, required, table=True).rstrip()
    if text.count("\n") >= _MOST_LINES:
        files.refuse(name, "", f"it has more than {_MOST_LINES:,} lines. Keep the year's {rows:,} rows.")
        return [""]
    return [line.rstrip() for line in text.split("\n")]


def _refuse_too_many_values(files: Files, name: str) -> None:
    files.refuse(name, "", f"it has more than {size_limits.TABLE_CELLS:,} values. Remove some columns.")


def _parsed(
    files: Files, name: str, lines: list[str], rows: int, first_line: int, limits: bool
) -> Floats | None:
    # Blank lines stand for no row if the others make a whole year; else a row may have been lost.
    if not all(lines) and sum(map(bool, lines)) in (rows, rows + rows // DAYS):
        filled = [line for line in lines if line]
    else:
        filled = lines
    width = filled[0].count("\t") + 1
    if width * rows > size_limits.TABLE_CELLS:
        _refuse_too_many_values(files, name)
        return None
    used, values = filled[:rows], None
    try:
        if all(used):  # a blank line would be skipped, and shift all that follows
            values = np.loadtxt(used, delimiter="\t", comments=None, quotechar='"', ndmin=2).T
    except ValueError:
        pass
    largest = math.inf if limits else LARGEST
    if values is None or not (np.abs(values) <= largest).all():
        line, cause = _first_fault(lines, width, largest, blanks=filled is not lines)
        files.refuse(name, f"line {line + first_line}", cause)
        return None
    if len(filled) < rows or values.shape[1] < rows:
        cause = f"the file ends after {len(lines):,} rows, and {rows:,} are needed. Add the missing rows."
        files.refuse(name, f"line {len(lines) + first_line - 1}", cause)
        return None
    if len(filled) > rows + rows // DAYS:  # Antares itself writes a leap day
        files.note(f"{name}: only the first {rows:,} of its {len(lines):,} rows are used, as in Antares.")
    if limits:
        huge = np.abs(values) > LARGEST
        values[huge] = np.copysign(np.inf, values[huge])
    return values


def _first_fault(lines: list[str], width: int, largest: float, blanks: bool) -> tuple[int, str]:
    for number, line in enumerate(lines):
        if not line and blanks:
            continue
        if not line:
            return number, "the line is empty. Remove it, or give it its numbers."
        for column, cell in enumerate(cells := line.split("\t"), 1):
            text = cell.strip('" ')
            value = math.inf if _INFINITY.fullmatch(text) else number_in(text)
            if not abs(value) <= largest:
                cause = "is not a number" if math.isnan(value) else f"is larger than {LARGEST:g}"
                return number, (
                    f"{cell[:40]!r} in column {column} {cause}. "
                    "Write plain numbers, with a point for decimals, tabs between them and no header."
                )
        if len(cells) != width:
            return number, f"it has {len(cells)} values, and the first row has {width}. Make them agree."
    return 0, "this is not a table of numbers. Write plain numbers with tabs between them."
