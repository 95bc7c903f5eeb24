"""From a file to a table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.problems import NoRowsError, refuse_alike
from hydrouc.formats.base.table import delimited
from hydrouc.formats.base.table.cells import BETWEEN, Cells, Line, check_size, join_columns
from hydrouc.formats.base.table.header import (
    check_units,
    find_header,
    is_units_row,
    missing_column,
    name_columns,
    names_a_unit,
)
from hydrouc.formats.base.table.names import fold
from hydrouc.formats.base.table.numbers import not_a_number, parse_numbers
from hydrouc.formats.base.table.settings import TableSettings, setting_remedy
from hydrouc.formats.base.table.times import TimeColumns, Times, parse_times
from hydrouc.formats.base.table.units import PRICE, unit_in_name
from hydrouc.formats.base.table.zones import zone_in_header
from hydrouc.formats.base.text import ZIP_SIGNATURE, decode, encoding_doubt, read_bytes
from hydrouc.river.fields import suggest

if TYPE_CHECKING:
    from hydrouc.formats.base.table.workbook import Workbook


@dataclass(frozen=True, eq=False)
class Table(Cells):
    """A table that has been read, whose columns can be taken as text, numbers or times."""

    columns: tuple[str, ...]  # the whole header; those asked for are spelt as they were asked for
    warnings: tuple[str, ...] = field(default=(), kw_only=True)  # each begins with its file
    merged: frozenset[str] = field(default=frozenset(), kw_only=True)  # columns with a cell over several rows
    # [row]: how many cells each row lacks, if `read_table` was told to keep short rows and met some.
    lacking: Ints | None = field(default=None, kw_only=True)

    @property
    def unused(self) -> tuple[str, ...]:
        """The headers that were not asked for."""
        return tuple(name for name in self.columns if name and name not in self)

    def numbers(self, column: str, *, sparse: bool = False, percent: bool = False) -> Floats:
        """Read a column of numbers. With `sparse`, an empty cell is NaN. With `percent`, 90% is 0.9."""
        values = parse_numbers(self, column, percent)
        faults = (
            self.fault(row, not_a_number(cell), column) if cell else self.empty(row, column)
            for row, cell in self._others(column, values)
            if cell or not sparse
        )
        refuse_alike(faults, f"{self.source}, column {column!r}")
        return values

    def readings(self, column: str, *, percent: bool = False) -> tuple[Floats, dict[int, str]]:
        """Read a column with NaN for what is no number. Also returns those cells' texts, by row."""
        values = parse_numbers(self, column, percent)
        return values, {row: cell for row, cell in self._others(column, values) if cell}

    def times(
        self,
        columns: str | TimeColumns,
        *,
        at_end: bool = False,
        span: Sequence[datetime] = (),
        is_blank: Bools | None = None,
    ) -> Times:
        """Read the rows' stamps. Times known to reach into `span` need no date order.

        A row that `is_blank` is left out if it stands for no time, like the hour that spring skips.
        """
        named = TimeColumns(columns) if isinstance(columns, str) else columns
        return parse_times(self, named, at_end, span, is_blank)

    def subset(self, rows: Ints) -> Self:
        """Keep these rows, in this order."""
        kept = rows.tolist()
        joined = {}
        for name, text in self.joined.items():
            cells = text.split(BETWEEN)
            joined[name] = BETWEEN.join([cells[row] for row in kept])
        return replace(
            self,
            lines=self.lines[rows],
            joined=joined,
            file_of=None if self.file_of is None else self.file_of[rows],
            lacking=None if self.lacking is None else self.lacking[rows],
        )

    def where(self, wanted: Mapping[str, str]) -> Self:
        """Keep the rows that have the wanted text in each of these columns, in any letter case."""
        table = self
        for column, value in wanted.items():
            cells = table.cells(column)
            distinct = dict.fromkeys(cells)
            equal = {cell for cell in distinct if fold(cell) == fold(value)}
            if not equal:
                remedy = suggest(value, islice(filter(None, distinct), 30), "values there")
                raise InputError(
                    f"{self.source}: no row has {value!r} in column {column!r}, as where asks. {remedy}"
                )
            table = table.subset(np.flatnonzero([cell in equal for cell in cells]))
        return table

    def refuse_short(self, rows: Ints) -> None:
        """Refuse any of these rows that lacks cells, since the others may have slipped."""
        if self.lacking is not None and len(short := rows[self.lacking[rows] > 0]):
            row, named = int(short.min()), len(self.columns)
            cause = delimited.miscounted(named - int(self.lacking[row]), named)
            raise self.fault(row, f"{cause} Give a cell for each column.")

    def _others(self, column: str, values: Floats) -> Iterator[tuple[int, str]]:
        """Yield the row and the text of each cell that is no number."""
        if rows := np.flatnonzero(np.isnan(values)).tolist():
            cells = self.cells(column)
            yield from ((row, cells[row]) for row in rows)


def join_tables(name: str, tables: Sequence[Table]) -> Table:
    """Put the rows of several files one below the other. All must have the same columns in use."""
    first = tables[0]
    if len(tables) == 1:
        return first
    for table in tables:
        if differing := table.joined.keys() ^ first.joined.keys():
            raise InputError(
                f"{table.source}: column {min(differing)!r} is in only one of this file and {first.source}. "
                "Narrow the pattern to files of one kind."
            )
        if (table.settings.time_zone, table.from_1904) != (first.settings.time_zone, first.from_1904):
            raise InputError(
                f"{table.source}: its times are on another clock than those of {first.source}. "
                "Give each a source of its own."
            )
    lacking = [np.zeros_like(table.lines) if table.lacking is None else table.lacking for table in tables]
    return replace(
        first,
        source=name,
        lines=np.concatenate([table.lines for table in tables]),
        joined={column: BETWEEN.join(table.joined[column] for table in tables) for column in first.joined},
        files=tuple(table.source for table in tables),
        file_of=np.repeat(np.arange(len(tables)), list(map(len, tables))),
        warnings=tuple(warning for table in tables for warning in table.warnings),
        merged=frozenset().union(*(table.merged for table in tables)),
        lacking=np.concatenate(lacking),
    )


@dataclass(frozen=True)
class _Opened:
    """A file's rows, before the header is known."""

    source: str
    rows: Iterator[Line]
    separator: str | None = None
    sheet: "tuple[Workbook, str] | None" = None
    warnings: tuple[str, ...] = ()


def _open(
    path: Path, required: Sequence[str], known: Collection[str], settings: TableSettings, home: str | None
) -> _Opened:
    """Open a workbook's sheet or a text file, choosing the sheet or separator by the required columns."""
    data = read_bytes(path, size_limits.TABLE_BYTES)
    if data.startswith(ZIP_SIGNATURE):
        from hydrouc.formats.base.table.workbook import Workbook

        book = Workbook(path, data)
        sheet = book.choose_sheet(settings.sheet, required, known, home)
        return _Opened(f"{path}, sheet {sheet!r}", book.rows(sheet), sheet=(book, sheet))
    remedy = setting_remedy(home, "encoding", "save the file as UTF-8")
    text = decode(path, data, settings.encoding, remedy)
    doubt = None if settings.encoding else encoding_doubt(data, remedy)
    check_size(path, text.count("\n") - 1, 0, 0)
    separator = settings.separator or delimited.find_separator(path, text, required, known)
    warnings = (f"{path}: {doubt}",) if doubt else ()
    return _Opened(str(path), delimited.text_rows(path, text, separator), separator, warnings=warnings)


def _lacking(
    source: str, lines: Ints, short: Mapping[int, int], names: Sequence[str], used: int
) -> tuple[Ints | None, list[str]]:
    """Count the cells that each row lacks, and warn if the header alone is too long.

    That is so when all rows are equally short, and reach the last column in use, which is number `used`.
    """
    if not short:
        return None, []
    counts = np.array([short.get(line, len(names)) for line in lines.tolist()])
    if not (counts == counts[0]).all() or counts[0] <= used:
        return len(names) - counts, []
    spare = names[counts[0] :]
    if all("|" in name for name in spare):  # ENTSO-E ends its header with the zone, like BZN|FR
        return None, []
    warning = f"no row has a cell for {', '.join(map(repr, spare))}. Are the other cells under their headers?"
    return None, [f"{source}: {warning}"]


def _hint(column: str, opened: _Opened, settings: TableSettings, home: str | None) -> str:
    """Word which setting may be hiding a missing column."""
    if opened.separator is not None and settings.separator is not None:
        return f"Check that separator = {settings.separator!r} is right."
    if opened.separator is not None and not column.isascii():
        return f"If its accents look wrong: {setting_remedy(home, 'encoding', 'save the file as UTF-8')}"
    return ""


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    sparse: Sequence[str] = (),
    *,
    settings: TableSettings | None = None,
    settings_home: str | None = None,
    units: Mapping[str, str | None] | None = None,
    ignore: Collection[str] = (),
    advice: str = "",
    time_column: str = "time",
    keep_short: bool = False,
) -> Table:
    """Read these columns of a CSV or xlsx file.

    The header is the first row with every `required` name. `sparse` columns are optional ones whose cells may
    be empty. `settings_home` tells messages where the user gives settings, such as "the week file". A row of
    units, or a unit in brackets after a name, must agree with `units`, or else with the unit in the column's
    name. A header in `ignore` is not taken for a name with its unit. `advice` ends the message about a
    missing column. The header of `time_column` may name its zone. With `keep_short`, a row that lacks cells
    is left for `Table.refuse_short`.
    """
    settings = settings or TableSettings()
    known = dict.fromkeys((*required, *optional, *sparse))
    opened = _open(path, required, known, settings, settings_home)
    source = opened.source
    if not (top := list(islice(opened.rows, size_limits.TITLE_ROWS + 2))):
        raise NoRowsError(f"{source}: every cell is empty. Check the path, or save the file again.")
    header = find_header(top[: size_limits.TITLE_ROWS + 1], required, known)
    stated = {name: unit_in_name(name) for name in known} | dict(units or {})
    expected = {name: unit for name, unit in stated.items() if unit is not None}
    names = [] if header.missing else name_columns(source, header, known, expected, ignore)
    if missing := header.missing or [name for name in required if name not in names]:
        hint = _hint(missing[0], opened, settings, settings_home)
        raise missing_column(source, header, required, missing[0], hint or advice)
    places = {name: names.index(name) for name in names if name in known}
    time_header = header.written[places[time_column]] if time_column in places else ""
    if settings.time_zone is None:
        settings = settings.model_copy(update={"time_zone": zone_in_header(time_header)})

    above, body = top[: header.position][-1:], top[header.position + 1 :]
    is_rdb = bool(body) and delimited.is_format_row(body[0][1])
    if is_rdb:
        del body[0]
    elif body and is_units_row(body[0][1], places, expected):
        check_units(source, body[0], places, expected, settings.time_zone)
        if time_column in places:
            time_header = " ".join([time_header, *body[0][1][places[time_column] :][:1]]).strip()
        del body[0]
    if above and names_a_unit(above[0][1], places, expected):
        check_units(source, above[0], places, expected, settings.time_zone)

    rows: Iterator[Line] = chain(body, opened.rows)
    short: dict[int, int] = {}
    if is_rdb and time_column in places:
        rows = delimited.with_offsets(source, rows, names, places[time_column])
    if opened.separator is None:
        rows = ((line, cells + [""] * (len(names) - len(cells))) for line, cells in rows)
    else:
        # Empty cells past the header are harmless, unless a stray separator could have pushed a value
        # into a last column that nobody reads, or that was meant to be empty.
        padding_is_safe = names[-1] in (*required, *optional)
        kept = short if keep_short else None
        rows = delimited.aligned(
            path, rows, len(names), len(header.written), opened.separator, padding_is_safe, kept
        )
    lines, joined = join_columns(source, rows, places, len(names))
    if not len(lines):
        raise NoRowsError(f"{source}: there are no rows below the header. Add the data.")
    lacking, warnings = _lacking(source, lines, short, names, max(places.values(), default=0))
    merged: set[int] = set()
    if opened.sheet is not None:
        book, sheet = opened.sheet
        warnings += book.warnings(sheet, places)
        merged = book.merged_down(sheet, range(lines[0], lines[-1]))
    return Table(
        source,
        settings,
        settings_home,
        lines,
        joined,
        opened.separator,
        opened.sheet is not None and opened.sheet[0].from_1904,
        tuple(names),
        prices=frozenset(name for name, unit in expected.items() if unit == PRICE),
        warnings=(*opened.warnings, *warnings),
        merged=frozenset(name for name, place in places.items() if place in merged),
        lacking=lacking,
        time_header=(time_header, f"{source}, line {header.line}"),
    )
