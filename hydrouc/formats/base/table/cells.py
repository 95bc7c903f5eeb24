"""A table's cells as text, column by column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from hydrouc.arrays import Ints
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table.settings import TableSettings, setting_remedy

Line = tuple[int, list[str]]  # where a row begins in the file, and its cells

# A column is one string: a tenth of the memory of a list, and it can be searched and changed in one call.
BETWEEN = "\0"
# A workbook's cell may begin with one of these, which XML cannot hold.
TYPED = "\x01"  # a true number, to which no decimal setting applies
UNCALCULATED = "\x02"  # a formula without a saved value
# Opening and saving is not enough: LibreOffice keeps the stored values.
RECALCULATE = (
    "Open the workbook, recalculate every formula (Ctrl+Alt+F9 in Excel; Data > Calculate > Recalculate Hard "
    "in LibreOffice) and save it."
)

_BLANKS = " \t\n\r\v\f\x1c\x1d\x1e\x1f"  # all that ASCII has
_BATCH_CELLS = 1_000  # larger batches are slower, since their rows outlive a garbage collection


def shown(cell: str) -> str:
    """Quote the start of a cell for a message."""
    return repr(cell.lstrip(TYPED + UNCALCULATED)[:60])


@dataclass(frozen=True, eq=False)
class Cells:
    """A table's cells as text, with their places in the file. Rows count from 0, in the file's order."""

    source: str  # the file, and the sheet if there is one
    settings: TableSettings
    settings_home: str | None
    lines: Ints  # [row]
    joined: Mapping[str, str]  # the columns that were asked for and found
    separator: str | None  # None in a workbook
    from_1904: bool  # the workbook counts its days from 1904
    # Only where several files were joined: their names, and each row's among them.
    files: tuple[str, ...] = field(default=(), kw_only=True)
    file_of: Ints | None = field(default=None, kw_only=True)
    prices: frozenset[str] = field(default=frozenset(), kw_only=True)  # columns that may show a currency
    # The header of the times, with its cell in a row of units, and its place: they may name a zone.
    time_header: tuple[str, str] = field(default=("", ""), kw_only=True)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.joined

    def fault(self, row: int, cause: str, column: str | None = None) -> InputError:
        """Return an error that names this row, and the column if one is given."""
        place = "" if column is None else f", column {column!r}"
        return InputError(f"{self.place(row)}{place}: {cause}")

    def place(self, row: int) -> str:
        """Name a row's file and line."""
        file = self.source if self.file_of is None else self.files[self.file_of[row]]
        return f"{file}, line {self.lines[row]}"

    def remedy(self, setting: str, otherwise: str) -> str:
        """Word the advice to give a setting, or else to do `otherwise`."""
        return setting_remedy(self.settings_home, setting, otherwise)

    def stripped(self, column: str) -> str:
        """Return the column in one string, without blanks around its cells."""
        text = self.joined[column]
        if (at := text.find(UNCALCULATED + "=")) >= 0:
            row = text.count(BETWEEN, 0, at)
            raise self.fault(row, f"the formula has no saved value. {RECALCULATE}", column)
        if text.isascii() and not any(blank in text for blank in _BLANKS):
            return text
        return BETWEEN.join(map(str.strip, text.split(BETWEEN)))

    def cells(self, column: str) -> list[str]:
        return self.stripped(column).replace(TYPED, "").split(BETWEEN)

    def texts(self, column: str) -> list[str]:
        """Return a column's cells, and refuse an empty one."""
        cells = self.cells(column)
        if "" in cells:
            raise self.empty(cells.index(""), column)
        return cells

    def empty(self, row: int, column: str) -> InputError:
        """Return the error for an empty cell."""
        return self.fault(
            row, "the cell is empty. Fill it in, or delete the row if it holds no data.", column
        )


def check_size(source: Path | str, rows: int, columns: int, cells: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for count, most, what in (
        (rows, size_limits.TABLE_ROWS, "rows"),
        (columns, size_limits.TABLE_COLUMNS, "columns"),
        (cells, size_limits.TABLE_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{source}: the table has more than the limit of {most:,} {what}. "
                "Split it, or delete what is not needed."
            )


def join_columns(
    source: str, rows: Iterable[Line], places: Mapping[str, int], width: int
) -> tuple[Ints, dict[str, str]]:
    """Return the rows' line numbers, and each column at `places` as one string. Rows are `width` or wider."""
    lines: list[int] = []
    parts: dict[str, list[str]] = {name: [] for name in places}
    remaining = iter(rows)
    while batch := list(islice(remaining, _BATCH_CELLS // width + 1)):
        lines += [line for line, _ in batch]
        check_size(source, len(lines), width, len(lines) * width)
        for name, place in places.items():
            parts[name].append(BETWEEN.join([cells[place] for _, cells in batch]))
    return np.array(lines, dtype=np.int64), {name: BETWEEN.join(parts.pop(name)) for name in places}
