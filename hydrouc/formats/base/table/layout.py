"""What a table's first rows show of its layout, before anything is known of its headers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table.cells import TYPED, Line
from hydrouc.formats.base.table.delimited import SEPARATORS, declared_separator, is_format_row, text_rows
from hydrouc.formats.base.table.names import fold
from hydrouc.formats.base.table.settings import TableSettings, setting_remedy
from hydrouc.formats.base.table.stamps import bare_clock, is_stamp
from hydrouc.formats.base.table.times import MIDNIGHT, TimeColumns
from hydrouc.formats.base.table.units import is_unit
from hydrouc.formats.base.text import ZIP_SIGNATURE, decode, read_bytes

_SAMPLE_ROWS = 800  # past the titles, two days of five minutes
_SAMPLE_COLUMNS = 400
_TELLING_ROWS = 20  # enough to tell what a column holds
_NUMBER = re.compile(r"[-+\u2212(]?[.,]?\d[\d\s.,'eE+%)-]*")
_CLOCK = re.compile(
    r"\d\d?[:h]\d\d(:\d\d)?( ?[ap]m)?\w?( ?[-\u2013] ?\d\d?[:h]\d\d(:\d\d)?\w?)?|\d\d?\s?[-\u2013]\s?\d\d?",
    re.IGNORECASE,
)
_PERIOD = re.compile(r"\d{1,3} ?[abx*]?", re.IGNORECASE)
_SERIAL = re.compile(r"\d{5}([.,]\d+)?|\d{8}")
_TIME_WORDS = re.compile(r"date|time|stamp|day|datum|zeit|fecha|data|jour|tag")
_PERIOD_WORDS = re.compile(r"hour|hora|heure|stunde|period|interval|\b(he|hr|h|time|ptu|isp|mtu)\b")
_END_WORDS = re.compile(r"\b(he|end|ending|ende|fin|bis)\b|hourending|endtime")


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The rows of one sheet, or of a text file cut at one separator, with no blanks around the cells."""

    source: str
    rows: list[Line]
    separator: str | None = None
    from_1904: bool = False


def _stripped(rows: Iterator[Line], most: int | None) -> list[Line]:
    return [(line, [cell.strip() for cell in cells[:_SAMPLE_COLUMNS]]) for line, cells in islice(rows, most)]


def read_grids(path: Path, settings: TableSettings, home: str | None, most: int | None) -> list[CellGrid]:
    """Read up to `most` rows of a file, in each way that the settings leave open."""
    data = read_bytes(path, size_limits.TABLE_BYTES if most else size_limits.TEXT_BYTES)
    if data.startswith(ZIP_SIGNATURE):
        from hydrouc.formats.base.table.workbook import Workbook

        book = Workbook(path, data)
        return [
            CellGrid(f"{path}, sheet {sheet!r}", _stripped(book.rows(sheet), most), from_1904=book.from_1904)
            for sheet in book.sheets(settings.sheet)
        ]
    text = decode(path, data, settings.encoding, setting_remedy(home, "encoding", "save the file as UTF-8"))
    stated = settings.separator or declared_separator(text)
    grids = []
    # The comma is last, since it also splits numbers.
    for separator in [stated] if stated else [each for each in SEPARATORS[::-1] if each in text]:
        with suppress(InputError):  # quotes that do not close under this separator
            grids.append(CellGrid(str(path), _stripped(text_rows(path, text, separator), most), separator))
    return grids


def is_number(cell: str) -> bool:
    """Tell whether a cell has the shape of a number."""
    return _NUMBER.fullmatch(cell.removeprefix(TYPED)) is not None


def is_dated(cell: str) -> bool:
    """Tell a stamp that cannot be a plain number, as a spreadsheet's serial date can."""
    return is_stamp(cell) and not _SERIAL.fullmatch(cell)


def says_end(header: str) -> bool:
    """Tell a header like `Hour ending`, which says that its times end their periods."""
    return _END_WORDS.search(fold(header)) is not None


def period_labels(cells: Sequence[str]) -> range:
    """Find the cells that head the periods of a day, like 1, 2, 3 or 00:00, 00:15. The range may be empty."""
    labels = [bare_clock(cell.removeprefix(TYPED)) for cell in cells]
    for first in range(min(len(labels) - 1, 20)):
        pair = [label.lstrip("0") or "0" for label in labels[first : first + 2]]
        pattern = _PERIOD if pair in (["0", "1"], ["1", "2"]) else _CLOCK
        count = len(list(takewhile(pattern.fullmatch, labels[first:])))
        if count > 2 and len(set(labels[first : first + count])) > 0.75 * count:
            return range(first, first + count)
    return range(0)


def find_periods_across(grids: Sequence[CellGrid]) -> tuple[CellGrid, int, range] | None:
    """Find the row that heads periods running across: its grid, its position, and the periods' cells."""
    for grid in grids:
        for position, (_, cells) in enumerate(grid.rows[: size_limits.TITLE_ROWS + 1]):
            if (periods := period_labels(cells)) and not any(map(is_dated, cells[: periods.start])):
                return grid, position, periods
    return None


@dataclass(frozen=True, eq=False)
class Layout:
    """A table whose periods run down: its headers, and the first cells below each."""

    columns: dict[str, list[str]]
    units: dict[str, str]  # from a row of units

    def _mostly(self, header: str, pattern: re.Pattern[str]) -> bool:
        """Tell whether most cells of a column match the pattern."""
        cells = self.columns[header]
        return 2 * sum(pattern.fullmatch(bare_clock(cell)) is not None for cell in cells) > len(cells)

    @cached_property
    def stamp_columns(self) -> list[str]:
        """The headers of the columns of dates or times."""
        found = []
        for header, cells in self.columns.items():
            is_time = is_stamp if _TIME_WORDS.search(fold(header)) else is_dated
            if 2 * sum(map(is_time, cells[:_TELLING_ROWS])) > len(cells[:_TELLING_ROWS]):
                found.append(header)
        return found

    def _clock_column(self, stamp: str) -> str | None:
        """Find the column that tells apart the rows of one date."""
        others = [header for header in self.columns if header not in self.stamp_columns]
        clocks = [header for header in others if self._mostly(header, _CLOCK)]
        numbered = [header for header in others if self._mostly(header, _PERIOD)]
        clocks += [header for header in numbered if _PERIOD_WORDS.search(fold(header))]
        dates = {MIDNIGHT.sub("", cell) for cell in self.columns[stamp]}
        return clocks[0] if clocks and not any(":" in date for date in dates) else None

    @cached_property
    def time_columns(self) -> TimeColumns | None:
        """The columns that most likely stamp the rows."""
        if not self.stamp_columns:
            return None
        stamp = next(
            (header for header in self.stamp_columns if fold(header) == "time"), self.stamp_columns[0]
        )
        ends = [header for header in self.stamp_columns if header != stamp and says_end(header)]
        return TimeColumns(
            stamp, self._clock_column(stamp), ends[0] if ends and not says_end(stamp) else None
        )

    @property
    def has_rival_stamps(self) -> bool:
        """Whether another column could stamp the rows just as well."""
        found = self.time_columns
        if found is None or fold(found.stamp) == "time":
            return False
        return len(self.stamp_columns) > 1 + bool(found.end)

    def interleaving_column(self) -> str | None:
        """Find the column, such as a zone's name, that tells apart rows of the same time."""
        if (found := self.time_columns) is None:
            return None
        stamps = list(zip(self.columns[found.stamp], self.columns[found.clock or found.stamp], strict=True))
        if 4 * len(set(stamps)) > 3 * len(stamps):  # a clock change repeats fewer
            return None
        distinct = {
            header: len(set(zip(stamps, cells, strict=True)))
            for header, cells in self.columns.items()
            if not any(map(is_number, cells)) and header not in self.stamp_columns
        }
        best = max(distinct, key=distinct.__getitem__, default=None)
        return best if best is not None and distinct[best] >= 1.5 * len(set(stamps)) else None


def _layout(grid: CellGrid) -> Layout | None:
    """Find the header and the row of units above a grid's first row of data."""

    def is_data(cells: list[str]) -> bool:
        plain = [cell.removeprefix(TYPED) for cell in cells]
        has_value = any(is_number(cell) and not is_dated(cell) for cell in plain)
        return len(cells) > 1 and has_value and any(map(is_stamp, plain))

    data = [position for position, (_, cells) in enumerate(grid.rows) if is_data(cells)]
    if not data:
        return None
    width = Counter(len(grid.rows[position][1]) for position in data).most_common(1)[0][0]
    first = next(position for position in data if len(grid.rows[position][1]) == width)
    units: list[str] = []
    for position in range(first - 1, -1, -1):
        cells = grid.rows[position][1]
        if any(map(is_dated, cells)) or is_format_row(cells):
            continue
        is_below_header = position and len(grid.rows[position - 1][1]) >= width
        if not units and is_below_header and any(map(is_unit, cells)):
            units = cells
            continue
        if len(cells) < width:
            return None
        rows = [cells + [""] * width for _, cells in grid.rows[first:]]
        # Programs often leave the first column, that of the times, without a header.
        named = [(at, header) for at, header in enumerate(cells[:width]) if header or at == 0]
        columns = {header: [row[at].removeprefix(TYPED) for row in rows] for at, header in named}
        return Layout(columns, dict(zip(cells, units, strict=False)))
    return None


def sample(path: Path, settings: TableSettings, home: str | None) -> list[CellGrid]:
    """Read as much of a file as shows its layout."""
    return read_grids(path, settings, home, _SAMPLE_ROWS)


def find_layout(grids: Sequence[CellGrid], headers: Sequence[str] = ()) -> Layout | None:
    """Find a header above rows with stamps and numbers: the first with all these `headers`, or the first."""
    first = None
    for layout in map(_layout, grids):
        if layout and layout.time_columns:
            if set(map(fold, headers)) <= set(map(fold, layout.columns)):
                return layout
            first = first or layout
    return first
