"""Antares' matrices: tab-separated numbers with no header, and a row for each hour or day."""

import math
import re

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.formats import size_limits
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import LARGEST, number_in

DAYS, HOURS = 365, 8760
_OLD_HEADER = re.compile(r"size:\d+x\d+")


def matrix(
    files: Files,
    name: str,
    rows: int,
    width: int | None = None,
    required: bool = False,
    empty: float | None = None,
) -> Floats:
    """[column, row], of any width unless one is given. A bad file is kept as a problem, and reads as empty.

    An empty file is zeros. A file that may as well be absent states what it is then, in `empty`.
    """
    if name not in files and not required and empty is None:
        files.absent.append(name)
    lines = [line.rstrip() for line in files.text(name, required).rstrip().split("\n")]
    skipped = int(bool(_OLD_HEADER.fullmatch(lines[0])))
    values = _parsed(files, name, lines[skipped:], rows, 1 + skipped) if any(lines[skipped:]) else None
    if values is not None and width is not None and len(values) != width:
        cause = f"it has {len(values)} columns where {width} are needed. Separate {width} numbers by tabs."
        files.refuse(name, "line 1", cause)
        values = None
    return np.full((width or 1, rows), empty or 0.0) if values is None else values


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


def _parsed(files: Files, name: str, lines: list[str], rows: int, first_line: int) -> Floats | None:
    # Blank lines stand for no row if the others make a whole year; else a row may have been lost.
    if not all(lines) and sum(map(bool, lines)) in (rows, rows + rows // DAYS):
        filled = [line for line in lines if line]
    else:
        filled = lines
    width = filled[0].count("\t") + 1
    if width * rows > size_limits.TABLE_CELLS:
        files.refuse(name, "", f"it has more than {size_limits.TABLE_CELLS:,} values. Remove some columns.")
        return None
    used, values = filled[:rows], None
    try:
        if all(used):  # a blank line would be skipped, and shift all that follows
            values = np.loadtxt(used, delimiter="\t", comments=None, quotechar='"', ndmin=2).T
    except ValueError:
        pass
    if values is None or not (np.abs(values) <= LARGEST).all():
        line, cause = _first_fault(lines, width, blanks=filled is not lines)
        files.refuse(name, f"line {line + first_line}", cause)
        return None
    if len(filled) < rows or values.shape[1] < rows:
        cause = f"the file ends after {len(lines):,} rows, and {rows:,} are needed. Add the missing rows."
        files.refuse(name, f"line {len(lines) + first_line - 1}", cause)
        return None
    if len(filled) > rows + rows // DAYS:  # Antares itself writes a leap day
        files.note(f"{name}: only the first {rows:,} of its {len(lines):,} rows are used, as in Antares.")
    return values


def _first_fault(lines: list[str], width: int, blanks: bool) -> tuple[int, str]:
    for number, line in enumerate(lines):
        if not line and blanks:
            continue
        if not line:
            return number, "the line is empty. Remove it, or give it its numbers."
        for column, cell in enumerate(cells := line.split("\t"), 1):
            if not abs(value := number_in(cell.strip('"'))) <= LARGEST:
                cause = "is not a number" if math.isnan(value) else f"is larger than {LARGEST:g}"
                return number, (
                    f"{cell[:40]!r} in column {column} {cause}. "
                    "Write plain numbers, with a point for decimals, tabs between them and no header."
                )
        if len(cells) != width:
            return number, f"it has {len(cells)} values, and the first row has {width}. Make them agree."
    return 0, "this is not a table of numbers. Write plain numbers with tabs between them."
