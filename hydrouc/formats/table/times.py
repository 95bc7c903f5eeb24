"""A column as times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

from hydrouc.arrays import Ints
from hydrouc.errors import InputError
from hydrouc.formats.table.cells import Cells, shown
from hydrouc.formats.table.dates import DAY, ORDERS, PARTS, SECOND, parse_clock, parse_date
from hydrouc.formats.table.settings import DateOrder
from hydrouc.formats.table.zones import EPOCH, UnplacedError, zone_offsets

_LIKE = "Write it like 2026-01-05 14:00"
_STORED = re.compile(r"\d{4}-\d\d-(\d\d)")
_DAY_AND_MONTH = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d+")
_MICROSECOND = timedelta(microseconds=1)
# A day short of the calendar's ends, so that any offset can be applied.
_FIRST, _LAST = ((moment - EPOCH) // _MICROSECOND for moment in (datetime(1, 1, 2), datetime(9999, 12, 31)))


@dataclass(frozen=True, eq=False)
class Times:
    wall_microseconds: Ints  # [row], since 1970 on the clock as written
    offsets_seconds: Ints | None  # [row], of that clock from UTC
    has_hour_24: bool

    @property
    def microseconds(self) -> Ints:
        """[row], since 1970 in UTC; or on the wall clock, if there are no offsets."""
        return self.wall_microseconds - (0 if self.offsets_seconds is None else self.offsets_seconds * SECOND)

    def datetimes(self) -> list[datetime]:
        """With fixed offsets, so that subtracting two of them gives the time that passed."""
        moments: list[datetime] = self.wall_microseconds.astype("datetime64[us]").tolist()
        if self.offsets_seconds is None:
            return moments
        offsets = self.offsets_seconds.tolist()
        zones = {offset: timezone(timedelta(seconds=offset)) for offset in set(offsets)}
        return [moment.replace(tzinfo=zones[offset]) for moment, offset in zip(moments, offsets, strict=True)]


@dataclass(frozen=True)
class _Written:
    table: Cells
    column: str
    cells: list[str]

    def fault(self, row: int, cause: str) -> InputError:
        return self.table.fault(row, f"{shown(self.cells[row])} {cause}", self.column)

    def split(self) -> tuple[tuple[list[str], Ints], tuple[list[str], Ints]]:
        """For dates and for times of day: the distinct ones, which are few, and each row's among them."""
        dates: dict[str, int] = {}
        clocks: dict[str, int] = {}
        date_of, clock_of = [], []
        for row, cell in enumerate(self.cells):
            if (found := PARTS.fullmatch(cell)) is None:
                raise self.fault(
                    row, f"is not a date and time. {_LIKE}, or delete the row if it holds no data."
                )
            date_of.append(dates.setdefault(found[1], len(dates)))
            clock_of.append(clocks.setdefault(found[2] or "", len(clocks)))
        return (list(dates), np.array(date_of)), (list(clocks), np.array(clock_of))


def _is_steady(wall: Ints) -> bool:
    """In the wrong order, the days of a month lie a month apart."""
    steps = np.diff(np.unique(wall))
    return bool((steps <= DAY + 3600 * SECOND).all() or (steps == steps[0]).all())


def _wall(written: _Written, dates: list[str], which: Ints, clock: Ints, span: Sequence[datetime]) -> Ints:
    table, stated = written.table, written.table.settings.date_order
    readings: dict[DateOrder, Ints] = {}
    failures: list[tuple[int, str]] = []
    for order in (stated,) if stated else ORDERS:
        days: list[int] = []
        try:
            days.extend(parse_date(text, order, table.from_1904) for text in dates)
        except ValueError as error:
            failures.append((int(np.argmax(which == len(days))), str(error)))
            continue
        wall = np.array(days, dtype=np.int64)[which] + clock
        if not any(np.array_equal(wall, other) for other in readings.values()):
            readings[order] = wall
    if not readings:
        row, cause = max(failures, key=lambda failure: failure[0])
        setting = f' with date_order = "{stated}"' if stated else ""
        raise written.fault(row, f"is not a valid time{setting} ({cause}). {_LIKE}.")
    fitting = list(readings.values())
    if len(fitting) > 1 and span:
        first, last = (
            (moment.replace(tzinfo=None) - EPOCH) // _MICROSECOND for moment in (span[0], span[-1])
        )
        fitting = [wall for wall in fitting if first - DAY <= wall.min() <= last + DAY] or fitting[:1]
    if len(fitting) > 1:
        # Days taken for years spread a record over decades.
        longest = 5 * max(min(int(np.ptp(wall)) for wall in fitting), 365 * DAY)
        fitting = [wall for wall in fitting if np.ptp(wall) <= longest]
    if len(fitting) > 1:
        fitting = list(filter(_is_steady, fitting))
    if len(fitting) == 1:
        return fitting[0]
    one, other, *_ = readings.values()
    row = int(np.argmax(one != other))
    meanings = " or ".join(
        str(np.datetime64(int(wall[row] - clock[row]) // DAY, "D")) for wall in (one, other)
    )
    settings = " or ".join(f'date_order = "{order}"' for order in readings)
    raise written.fault(row, f"may mean {meanings}. {table.remedy(settings, 'write dates like 2026-01-31')}")


def _refuse_half_converted(written: _Written, dates: list[str], which: Ints, wall: Ints) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    days = {at: int(found[1]) for at, text in enumerate(dates) if (found := _STORED.fullmatch(text))}
    as_text = any(_DAY_AND_MONTH.fullmatch(text) for text in dates)
    if as_text and days and max(days.values()) <= 12 and not _is_steady(wall):
        raise written.fault(
            int(np.argmax(which == min(days))),
            "is stored as a date and others as text, so the spreadsheet may have swapped its day and month. "
            "Use the original export, or import it again with the right date order.",
        )


def _offsets(
    written: _Written, wall: Ints, stated: list[int | None], which: Ints, at_end: bool
) -> Ints | None:
    table, zone = written.table, written.table.settings.time_zone
    bare = np.array([offset is None for offset in stated])[which]
    offsets = np.array([offset or 0 for offset in stated], dtype=np.int64)[which]
    if not bare.any():
        return offsets
    if zone is None:
        if bare.all():
            return None
        cause = f"has {'a' if bare[0] else 'no'} UTC offset, unlike line {table.lines[0]}."
        raise written.fault(int(np.argmax(bare != bare[0])), f"{cause} Give every time an offset, or none.")
    try:
        offsets[bare] = zone_offsets(wall[bare], zone, at_end)
    except UnplacedError as error:
        raise written.fault(
            int(np.flatnonzero(bare)[error.row]),
            f"in {zone} {error.cause}. Give these times their UTC offsets; or, if this clock "
            'never changes, set a fixed time_zone, such as "Etc/GMT+5" for UTC-05:00.',
        ) from None
    return offsets


def parse_times(
    table: Cells, column: str, clock_column: str | None, at_end: bool, span: Sequence[datetime]
) -> Times:
    cells = table.texts(column)
    if clock_column is not None:
        cells = [
            f"{day.removesuffix(' 00:00:00').removesuffix('T00:00:00')} {clock}"
            for day, clock in zip(cells, table.texts(clock_column), strict=True)
        ]
    written = _Written(table, column, cells)
    (dates, date_of), (clock_texts, clock_of) = written.split()
    clocks: list[tuple[int, int | None]] = []
    try:
        clocks.extend(map(parse_clock, clock_texts))
    except ValueError as error:
        row = int(np.argmax(clock_of == len(clocks)))
        raise written.fault(row, f"is not a valid time ({error}). {_LIKE}.") from None
    clock = np.array([since for since, _ in clocks], dtype=np.int64)[clock_of]
    wall = _wall(written, dates, date_of, clock, span)
    if table.separator is None:
        _refuse_half_converted(written, dates, date_of, wall)
    if (outside := (wall < _FIRST) | (wall >= _LAST)).any():
        raise written.fault(int(outside.argmax()), "is at the very end of the calendar. Correct the year.")
    offsets = _offsets(written, wall, [offset for _, offset in clocks], clock_of, at_end)
    return Times(wall, offsets, bool((clock == DAY).any()))
