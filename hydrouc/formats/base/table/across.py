"""Tables whose periods run along a row, as exchanges publish a day's prices."""

import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.table.cells import BETWEEN, TYPED, Line
from hydrouc.formats.base.table.dates import DATE
from hydrouc.formats.base.table.layout import cuts_of, find_periods_across, is_dated
from hydrouc.formats.base.table.names import fold, match_names
from hydrouc.formats.base.table.period_numbers import bare_clock
from hydrouc.formats.base.table.reader import Table
from hydrouc.formats.base.table.settings import TimedTableSettings
from hydrouc.formats.base.table.times import TimeColumns
from hydrouc.river.fields import suggest

TIME_COLUMNS = TimeColumns("the day", "the period")  # of the table that is made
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
            "the "
            "day, like date = 2026-01-31, or to the header of a column of days."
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


def read_across(
    path: Path,
    required: Sequence[str],
    optional: Collection[str],
    settings: TimedTableSettings,
    settings_home: str,
    day: date | str | None,
    where: Mapping[str, str],
) -> Table:
    """Turn the rows that are labelled with these names into columns, beside the `TIME_COLUMNS`.

    `day` is the day itself, or the header of a column of days; without it the rows or the title must tell.
    Rows without any label are taken for the one `required` name.
    """
    if (found := find_periods_across(cuts_of(path, settings, settings_home, None))) is None:
        raise InputError(
            f"{path}: no row heads the periods of a day, like 1, 2, 3 or 00:00, 01:00, 02:00. "
            "If the periods run down, remove across from its [[source]]."
        )
    cut, position, periods = found
    source, header, lead = cut.source, cut.rows[position], periods.start
    filters = {_place(source, header, lead, name): fold(value) for name, value in where.items()}
    body = [(line, cells + [""] * (periods.stop - len(cells))) for line, cells in cut.rows[position + 1 :]]
    body = [row for row in body if all(fold(row[1][at]) == value for at, value in filters.items())]
    dated = [at for at in range(lead) if body and is_dated(body[0][1][at])]
    day_place = (
        _place(source, header, lead, day) if isinstance(day, str) else dated[0] if dated and not day else None
    )
    one_day = (
        day.isoformat()
        if isinstance(day, date)
        else _title_day(source, cut.rows[: position + 1])
        if day_place is None
        else ""
    )
    label_places = [at for at in range(lead) if at != day_place and at not in filters]

    labels = dict.fromkeys(cells[at] for _, cells in body for at in label_places if cells[at])
    names = match_names(
        [*labels, *(cells[at] for _, cells in body for at in filters)], [*required, *optional]
    )
    rows: dict[str, dict[str, Line]] = {}  # by day and name
    for line, cells in body:
        own = [names[cell] for cell in cells[:lead] if cell in names] or (
            list(required[:1]) if not labels else []
        )
        of_day = one_day if day_place is None else cells[day_place].removeprefix(TYPED)
        for name in own[:1] if any(cells[lead : periods.stop]) else ():
            if earlier := rows.setdefault(of_day, {}).get(name):
                raise InputError(
                    f"{source}, line {line}: line {earlier[0]} has {name!r} for the same day. Keep one row, "
                    "or "
                    "pick one with where."
                )
            if any(cells[len(header[1]) :]) or (
                any(cells[periods.stop :]) and not any(header[1][periods.stop :])
            ):
                raise InputError(
                    f"{source}, line {line}: the row has more values than line {header[0]} has periods. "
                    "Look for a decimal comma, or a period without its number."
                )
            rows[of_day][name] = line, cells
    held = dict.fromkeys(name for of_day in rows.values() for name in of_day)
    for name in [name for name in required if name not in held] or ([] if held else list(optional)[:1]):
        raise InputError(
            f"{source}: no row with values is labelled {name!r}. {suggest(name, list(labels)[:30], 'labels')}"
        )

    clocks = [bare_clock(cell.removeprefix(TYPED)) for cell in header[1][lead : periods.stop]]
    empty: Line = 0, [""] * periods.stop
    columns = {
        TIME_COLUMNS.stamp: [of_day for of_day in rows for _ in clocks],
        str(TIME_COLUMNS.clock): clocks * len(rows),
    } | {
        name: [cell for own in rows.values() for cell in own.get(name, empty)[1][lead : periods.stop]]
        for name in held
    }
    lines = np.repeat([min(line for line, _ in own.values()) for own in rows.values()], len(clocks))
    if settings.stamp is None and clocks[0].lstrip("0") == "1":  # period 1 is the one that ends first
        settings = settings.model_copy(update={"stamp": "end"})
    joined = {name: BETWEEN.join(cells) for name, cells in columns.items()}
    shown = (*held, *(label for label in labels if label not in names))
    return Table(source, settings, settings_home, lines, joined, cut.separator, cut.from_1904, shown)
