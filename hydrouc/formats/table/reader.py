"""From a file to a table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats import size_limits
from hydrouc.formats.problems import refuse_alike
from hydrouc.formats.table.cells import Cells, Line, check_size, gather
from hydrouc.formats.table.delimited import aligned, find_separator, text_rows
from hydrouc.formats.table.header import (
    check_units,
    find_header,
    header_zone,
    is_units_row,
    missing_column,
    name_columns,
    names_a_unit,
)
from hydrouc.formats.table.numbers import not_a_number, parse_numbers
from hydrouc.formats.table.settings import TableSettings, setting_remedy
from hydrouc.formats.table.times import Times, parse_times
from hydrouc.formats.table.units import unit_in_name
from hydrouc.formats.text import ZIP_SIGNATURE, decode, read_bytes


@dataclass(frozen=True, eq=False)
class Table(Cells):
    columns: tuple[str, ...]  # the whole header; those asked for are spelt as they were asked for

    @property
    def unused(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name and name not in self)

    def numbers(self, column: str, *, sparse: bool = False, percent: bool = False) -> Floats:
        """[row]. With `sparse`, an empty cell is NaN. With `percent`, 90% is 0.9."""
        values = parse_numbers(self, column, percent)
        faults = (
            self.fault(row, not_a_number(cell), column) if cell else self.empty(row, column)
            for row, cell in self._others(column, values)
            if cell or not sparse
        )
        refuse_alike(faults, f"{self.source}, column {column!r}")
        return values

    def readings(self, column: str, *, percent: bool = False) -> tuple[Floats, dict[int, str]]:
        """[row], NaN wherever there is no number; and by row, the text that stood there."""
        values = parse_numbers(self, column, percent)
        return values, {row: cell for row, cell in self._others(column, values) if cell}

    def times(
        self, column: str, clock: str | None = None, *, at_end: bool = False, span: Sequence[datetime] = ()
    ) -> Times:
        """`clock` is a column with the time of day. Times known to lie in `span` need no date order."""
        return parse_times(self, column, clock, at_end, span)

    def _others(self, column: str, values: Floats) -> Iterator[tuple[int, str]]:
        if rows := np.flatnonzero(np.isnan(values)).tolist():
            cells = self.cells(column)
            yield from ((row, cells[row]) for row in rows)


@dataclass(frozen=True)
class _Opened:
    source: str
    rows: Iterator[Line]
    separator: str | None = None
    from_1904: bool = False


def _open(
    path: Path, required: Sequence[str], known: Collection[str], settings: TableSettings, home: str | None
) -> _Opened:
    data = read_bytes(path, size_limits.TABLE_BYTES)
    if data.startswith(ZIP_SIGNATURE):
        from hydrouc.formats.table.workbook import Workbook

        book = Workbook(path, data)
        sheet = book.choose_sheet(settings.sheet, required, known, home)
        return _Opened(f"{path}, sheet {sheet!r}", book.rows(sheet), from_1904=book.from_1904)
    text = decode(path, data, settings.encoding, setting_remedy(home, "encoding", "save the file as UTF-8"))
    check_size(path, text.count("\n") - 1, 0, 0)
    separator = settings.separator or find_separator(path, text, required, known)
    return _Opened(str(path), text_rows(path, text, separator), separator)


def _hint(column: str, opened: _Opened, settings: TableSettings, home: str | None) -> str:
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
) -> Table:
    """The header is the first row with every `required` name. Other columns may be present.

    `sparse` columns are optional ones whose cells may be empty. `settings_home` tells messages where the
    user gives settings, such as "the week file". A row of units, or a unit in brackets after a name, must
    agree with `units`, or else with the unit in the column's name. A header in `ignore` is not taken for a
    name with its unit. `advice` ends the message about a missing column.
    """
    settings = settings or TableSettings()
    known = dict.fromkeys((*required, *optional, *sparse))
    opened = _open(path, required, known, settings, settings_home)
    source = opened.source
    if not (top := list(islice(opened.rows, size_limits.TITLE_ROWS + 2))):
        raise InputError(f"{source}: every cell is empty. Check the path, or save the file again.")
    header = find_header(top[: size_limits.TITLE_ROWS + 1], required, known)
    stated = {name: unit_in_name(name) for name in known} | dict(units or {})
    expected = {name: unit for name, unit in stated.items() if unit is not None}
    names = [] if header.missing else name_columns(source, header, known, expected, ignore)
    if missing := header.missing or [name for name in required if name not in names]:
        hint = _hint(missing[0], opened, settings, settings_home)
        raise missing_column(source, header, required, missing[0], hint or advice)
    places = {name: place for place, name in enumerate(names) if name in known}
    if "time" in places:
        settings = settings.model_copy(
            update={"time_zone": header_zone(source, header, names, settings.time_zone)}
        )

    above, body = top[: header.position][-1:], top[header.position + 1 :]
    if body and is_units_row(body[0][1], places, expected):
        check_units(source, body.pop(0), places, expected, settings.time_zone)
    if above and names_a_unit(above[0][1], places, expected):
        check_units(source, above[0], places, expected, settings.time_zone)

    rows: Iterator[Line] = chain(body, opened.rows)
    if opened.separator is None:
        rows = ((line, cells + [""] * (len(names) - len(cells))) for line, cells in rows)
    else:
        # Empty cells past the header are harmless, unless a stray separator could have pushed a value
        # into a last column that nobody reads, or that was meant to be empty.
        padding_is_safe = names[-1] in (*required, *optional)
        rows = aligned(path, rows, len(names), len(header.written), opened.separator, padding_is_safe)
    lines, joined = gather(source, rows, places, len(names))
    if not len(lines):
        raise InputError(f"{source}: there are no rows below the header. Add the data.")
    return Table(
        source, settings, settings_home, lines, joined, opened.separator, opened.from_1904, tuple(names)
    )
