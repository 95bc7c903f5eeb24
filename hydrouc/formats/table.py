"""The one reader of CSV tables. What could be read in two ways is refused, never guessed."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.text import read_text
from hydrouc.river.fields import suggest

# Narrower than float() and fromisoformat(), which take "1_0", "nan" and any letter before the hour.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TIME = re.compile(r"\d{4}-?\d\d-?\d\d([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z|[+-][\d:]+)?)?", re.ASCII)
_TIME_ON_LATER_LINE = re.compile(r"\n(.*,)?\d{4}-\d\d-\d\d[^,\s]*( [\d:+-]+)?,")
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "vertical bars"}
_PLAIN_NUMBERS = "Write numbers like -1234.5: a decimal point, no thousands separator and no unit."


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def fault(self, cause: str, column: str | None = None) -> InputError:
        place = "" if column is None else f", column {column!r}"
        return InputError(f"{self.path}, line {self.line}{place}: {cause}")

    def text(self, column: str) -> str:
        if not self.cells[column]:
            raise self.fault("the cell is empty. Fill it in, or delete the row if it holds no data.", column)
        return self.cells[column]

    def number(self, column: str) -> float:
        cell = self.text(column)
        if _NUMBER.fullmatch(cell) and math.isfinite(value := float(cell)):
            return value
        cause = "has a comma" if "," in cell else "is not a finite number"
        raise self.fault(f"{cell[:60]!r} {cause}. {_PLAIN_NUMBERS}", column)

    def time(self, column: str) -> datetime:
        cell = self.text(column)
        cause = "is not an ISO 8601 time"
        if _TIME.fullmatch(cell):
            try:
                return datetime.fromisoformat(cell)
            except ValueError as error:
                cause = f"is not a valid time ({error})"
        raise self.fault(
            f"{cell[:60]!r} {cause}. Write it year first, like 2026-01-05T14:00:00-05:00.", column
        )


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: tuple[Row, ...]


def _records(path: Path, text: str) -> list[tuple[int, list[str]]]:
    """Each record that holds anything, with the line on which it begins."""
    reader = csv.reader(io.StringIO(text), skipinitialspace=True)
    records, line = [], 1
    try:
        for record in reader:
            if any(cells := [cell.strip() for cell in record]):
                records.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: this is not valid CSV ({error}). Check its quotes.") from None
    return records


def _missing_column(
    path: Path, records: list[tuple[int, list[str]]], required: Sequence[str], column: str
) -> InputError:
    line, header = records[0]
    for later, cells in records[1:]:
        if set(required) <= set(cells):
            return InputError(
                f"{path}, line {line}: the header is on line {later}. Delete the lines above it."
            )
    for separator, name in _SEPARATORS.items():
        for _, cells in records[:10]:
            if separator in cells[0] and required[0] in re.split(r'[;\t|"\s]+', ",".join(cells)):
                return InputError(
                    f"{path}: the columns are separated by {name}. "
                    "Save the file as CSV with commas between columns and decimal points in numbers."
                )
    others = [name for name in header if name and name not in required]
    near = suggest(column, others, "other columns") if others else ""
    remedy = near.replace("Did you mean", "Is it misspelt as")
    return InputError(
        f"{path}, line {line}: the header has no column {column!r}. {remedy}".rstrip()
        + f" The first row must name {', '.join(map(repr, required))}."
    )


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), sparse: Sequence[str] = ()
) -> Table:
    """Blank rows and blanks around a cell mean nothing, and are dropped. Other columns may be present.

    `sparse` columns are optional ones whose cells may be empty.
    """
    records = _records(path, read_text(path))
    if not records:
        raise InputError(f"{path}: every cell is empty. Check the path, or save the file again.")
    (header_line, header), *body = records
    width = len(header)
    while not header[-1]:
        header.pop()
    for column in (*required, *optional, *sparse):
        if column in required and column not in header:
            raise _missing_column(path, records, required, column)
        if header.count(column) > 1:
            raise InputError(f"{path}, line {header_line}: two columns are named {column!r}. Keep one.")
    if not body:
        raise InputError(f"{path}: there are no rows below the header. Add the data.")
    # Empty cells past the header are harmless, unless a stray comma could have pushed a value
    # into a last column that nobody reads, or that was meant to be empty.
    padding_is_safe = header[-1] in (*required, *optional)
    rows = []
    for line, cells in body:
        row = Row(path, line, dict(zip(header, cells, strict=False)))
        if any("\n" in cell and _TIME_ON_LATER_LINE.search(cell) for cell in cells):
            raise row.fault("a quote opens here and swallows the rows below. Close it or remove it.")
        counts = f"the row has {len(cells)} cells and the header names {len(header)} columns."
        if len(cells) < len(header):
            raise row.fault(f"{counts} Give a cell for each column.")
        if any(cells[len(header) :]) or (len(cells) > width and not padding_is_safe):
            raise row.fault(f"{counts} Look for a decimal comma, a thousands separator or an unnamed column.")
        rows.append(row)
    return Table(tuple(header), tuple(rows))
