"""Tables whose periods run along a row, as exchanges publish a day's prices."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.problems import NoRowsError
from hydrouc.formats.base.table.cells import BETWEEN, TYPED, Line
from hydrouc.formats.base.table.dates import DATE
from hydrouc.formats.base.table.layout import find_periods_across, is_dated, read_grids
from hydrouc.formats.base.table.names import fold, match_names
from hydrouc.formats.base.table.reader import Table
from hydrouc.formats.base.table.settings import SOURCE, TimedTableSettings
from hydrouc.formats.base.table.stamps import bare_clock
from hydrouc.formats.base.table.times import TimeColumns
from hydrouc.formats.base.table.units import contradicts, is_unit
from hydrouc.river.fields import suggest

_DAY, _PERIOD = "the day", "the period"  # headers of the table that is made
TIME_COLUMNS = TimeColumns(_DAY, _PERIOD)
_DATE_IN_TEXT = re.compile(rf"(?<![\d/.-]){DATE}(?!\d)", re.IGNORECASE)


def _title_day(source: str, titles: Sequence[Line]) -> str:
    """Find the one date above the periods. A cell that is a date outranks a text that mentions one."""
    cells = [cell for _, row in titles for cell in row]
    alone = [cell for cell in cells if is_dated(cell) and ":" not in cell]
    mentioned = [found[1] for cell in cells for found in _DATE_IN_TEXT.finditer(cell) if is_dated(found[1])]
    days = list(dict.fromkeys(alone or mentioned))
    if len(days) != 1:
        found = f"the dates {' and '.join(days[:2])}" if days else "no date"
        raise InputError(
            f"{source}: the title has {found}, so it does not tell the day. In its [[source]], set date to "
            "the day, like date = 2026-01-31, or to the header of a column of days."
        )
    return days[0]


def _place(source: str, header: Line, lead: int, name: str) -> int:
    """Find a header among the `lead` cells that stand before the periods."""
    line, cells = header
    for place, cell in enumerate(cells[:lead]):
        if fold(cell) == fold(name):
            return place
    remedy = suggest(name, filter(None, cells[:lead]), "headers before the periods")
    raise InputError(f"{source}, line {line}: the header has no column {name!r}. {remedy}")


def _day_place(source: str, header: Line, leads: Sequence[str], day: date | str | None) -> int | None:
    """Find the column of days, if there is one. `leads` are a row's cells before the periods."""
    if isinstance(day, str):
        return _place(source, header, len(leads), day)
    return None if day else next((at for at, cell in enumerate(leads) if is_dated(cell)), None)


def _check_row(source: str, header: Line, row: Line, periods: range, unit: str | None) -> None:
    """Refuse a row with more values than periods, or with a cell that names another unit than `unit`."""
    line, cells = row
    beyond = len(header[1]) if any(header[1][periods.stop :]) else periods.stop
    if any(cells[beyond:]):
        raise InputError(
            f"{source}, line {line}: the row has more values than line {header[0]} has periods. "
            "Look for a decimal comma, or a period without its number."
        )
    for cell in cells[: periods.start] if unit else ():
        if is_unit(cell) and contradicts(cell, str(unit)):
            raise InputError(
                f"{source}, line {line}: the row says {cell!r}, but is read in {unit}. Set unit."
            )


def read_across(
    path: Path,
    required: Sequence[str],
    units: Mapping[str, str | None],
    settings: TimedTableSettings,
    day: date | str | None,
    where: Mapping[str, str],
) -> Table:
    """Turn the rows that are labelled with the names in `units` into columns, beside the `TIME_COLUMNS`.

    `day` is the day itself, or the header of a column of days; without it the rows or the title must tell.
    Rows without any label are taken for the one `required` name.
    """
    if (found := find_periods_across(read_grids(path, settings, SOURCE, None))) is None:
        raise InputError(
            f"{path}: no row heads the periods of a day, like 1, 2, 3 or 00:00, 01:00, 02:00. "
            "If the periods run down, remove across from its [[source]]."
        )
    grid, position, periods = found
    source, header, lead = grid.source, grid.rows[position], periods.start
    filters = {_place(source, header, lead, name): fold(value) for name, value in where.items()}
    body = [(line, cells + [""] * (periods.stop - len(cells))) for line, cells in grid.rows[position + 1 :]]
    if not any(any(cells[lead : periods.stop]) for _, cells in body):
        raise NoRowsError(f"{source}: there are no values below the periods. Add the data.")
    body = [row for row in body if all(fold(row[1][at]) == value for at, value in filters.items())]
    day_place = _day_place(source, header, body[0][1][:lead] if body else [""] * lead, day)
    if day_place is None:
        day = day or _title_day(source, grid.rows[: position + 1])
    label_places = [at for at in range(lead) if at != day_place and at not in filters]
    labels = dict.fromkeys(cells[at] for _, cells in body for at in label_places if cells[at])
    names = match_names([*labels, *(cells[at] for _, cells in body for at in filters)], units)
    unlabelled = required[0] if required and not labels else None

    rows: dict[str, dict[str, Line]] = {}  # by day and name
    for line, cells in body:
        name = next((names[cell] for cell in cells[:lead] if cell in names), unlabelled)
        if name is None or not any(cells[lead : periods.stop]):
            continue
        of_day = rows.setdefault(str(day) if day_place is None else cells[day_place].removeprefix(TYPED), {})
        if name in of_day:
            raise InputError(
                f"{source}, line {line}: line {of_day[name][0]} has {name!r} for the same day. "
                "Keep one row, or pick one with where."
            )
        _check_row(source, header, (line, cells), periods, units[name])
        of_day[name] = line, cells
    held = dict.fromkeys(name for of_day in rows.values() for name in of_day)
    if missing := [name for name in (required if held else [*required, *units]) if name not in held]:
        remedy = suggest(missing[0], list(labels)[:30], "labels")
        raise InputError(f"{source}: no row with values is labelled {missing[0]!r}. {remedy}")

    clocks = [bare_clock(cell.removeprefix(TYPED)) for cell in header[1][lead : periods.stop]]
    columns = {_DAY: [of_day for of_day in rows for _ in clocks], _PERIOD: clocks * len(rows)}
    empty: Line = 0, [""] * periods.stop
    for name in held:
        columns[name] = [
            cell for own in rows.values() for cell in own.get(name, empty)[1][lead : periods.stop]
        ]
    lines = np.repeat([min(line for line, _ in own.values()) for own in rows.values()], len(clocks))
    if settings.stamp is None and clocks[0].lstrip("0") == "1":  # period 1 is the one that ends first
        settings = settings.model_copy(update={"stamp": "end"})
    joined = {name: BETWEEN.join(cells) for name, cells in columns.items()}
    headers = (*held, *(label for label in labels if label not in names))
    return Table(source, settings, SOURCE, lines, joined, grid.separator, grid.from_1904, headers)
