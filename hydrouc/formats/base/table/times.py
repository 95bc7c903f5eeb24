"""A column as times: instants, or intervals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

from hydrouc.arrays import Bools, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.table.cells import Cells, shown
from hydrouc.formats.base.table.dates import (
    DAY,
    HOUR,
    MINUTE,
    ORDERS,
    SECOND,
    StampError,
    parse_clock,
    parse_date,
)
from hydrouc.formats.base.table.settings import DateOrder
from hydrouc.formats.base.table.stamps import (
    Distinct,
    Stamps,
    bare_clock,
    end_stamps,
    is_stamp,
    period_numbers,
    place_numbers,
    split_stamps,
)
from hydrouc.formats.base.table.zones import (
    EPOCH,
    MICROSECOND,
    NO_OFFSET,
    abbreviation_offset,
    end_instants,
    offsets_at,
    zone_in_header,
    zone_offsets,
)

_LIKE = "Write it like 2026-01-05 14:00"
_STORED = re.compile(r"\d{4}-\d\d-(\d\d)")
_DAY_AND_MONTH = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d+")
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d")
MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$|\s12:00(:00)? AM$")  # after a date
_DECIMAL_HOURS = re.compile(r"\d\d?\.(00|25|50|75)")
# A day short of the calendar's ends, so that any offset can be applied.
FIRST_INSTANT, LAST_INSTANT = (
    (moment - EPOCH) // MICROSECOND for moment in (datetime(1, 1, 2), datetime(9999, 12, 31))
)
_ZONE_SAMPLES = 200  # rows at which two zones are compared: clocks that differ do so for weeks on end
_LAST_MINUTE = (DAY - MINUTE, DAY - SECOND)  # 23:59 and 23:59:59, which loggers write for the day's end


def to_datetimes(instants: Ints, offsets_seconds: Ints | None) -> list[datetime]:
    """Return instants as times with fixed offsets, so that subtracting two gives the time that passed."""
    wall = instants if offsets_seconds is None else instants + offsets_seconds * SECOND
    moments: list[datetime] = wall.astype("datetime64[us]").tolist()
    if offsets_seconds is None:
        return moments
    offsets = offsets_seconds.tolist()
    zones = {offset: timezone(timedelta(seconds=offset)) for offset in set(offsets)}
    return [moment.replace(tzinfo=zones[offset]) for moment, offset in zip(moments, offsets, strict=True)]


@dataclass(frozen=True, eq=False)
class Times:
    """The stamps of a table's rows. Instants count microseconds since 1970, in UTC if there are offsets."""

    rows: Ints  # [stamp], of the table: all but the blank ones that stand for no time
    microseconds: Ints  # [stamp]
    offsets_seconds: Ints | None  # [stamp], of the written clock from UTC
    ends: Ints | None  # [stamp], if the rows are intervals; `microseconds` are then their starts
    counts_to_24: bool  # days end with 24:00 or 23:59, or count their periods from 1; none begins at 00:00
    is_daily: bool  # no stamp has a time of day

    def datetimes(self) -> list[datetime]:
        return to_datetimes(self.microseconds, self.offsets_seconds)


@dataclass(frozen=True)
class TimeColumns:
    """The headers of the columns that together make a row's stamp."""

    stamp: str
    clock: str | None = None  # the time of day, or the period's number
    end: str | None = None
    zone: str | None = None  # an abbreviation or an offset


@dataclass(frozen=True, eq=False)
class _Written:
    """The stamps of the rows that are read, for messages that quote them."""

    table: Cells
    column: str
    rows: Ints  # [stamp]
    cells: list[str]  # [stamp]

    def fault(self, stamp: int, cause: str) -> InputError:
        return self.table.fault(int(self.rows[stamp]), f"{shown(self.cells[stamp])} {cause}", self.column)


@dataclass(frozen=True, eq=False)
class _Clocks:
    """Each stamp's time of day, written offset, and pass of a repeated hour."""

    since_midnight: Ints
    offsets_seconds: Ints  # NO_OFFSET where none is written
    repeats: Ints


def _is_steady(wall: Ints) -> bool:
    """Tell whether times follow each other daily or evenly. Misread, a month's days lie a month apart."""
    steps = np.diff(np.unique(wall))
    return bool((steps <= DAY + HOUR).all() or (steps == steps[0]).all())


def _is_year_of_months(days: Ints) -> bool:
    dates = np.unique(days).astype("datetime64[us]")
    return len(dates) == len(days) == 12 and bool((dates == dates.astype("datetime64[M]")).all())


def _plausible(fitting: list[Ints], clock: Ints, span: Sequence[datetime]) -> list[Ints]:
    """Narrow down the readings of a column's dates, as long as there are several."""
    if len(fitting) > 1 and span:
        first, last = ((moment.replace(tzinfo=None) - EPOCH) // MICROSECOND for moment in (span[0], span[-1]))
        # If none fits, any will do: the caller refuses it for lying outside the span.
        fitting = [
            days for days in fitting if days.min() <= last + DAY and days.max() >= first - 2 * DAY
        ] or fitting[:1]
    if len(fitting) > 1:
        # Days taken for years spread a record over decades.
        longest = 5 * max(min(int(np.ptp(days)) for days in fitting), 365 * DAY)
        fitting = [days for days in fitting if np.ptp(days) <= longest]
    if len(fitting) > 1:
        fitting = [
            days for days in fitting if _is_steady(days + clock) or (span and _is_year_of_months(days))
        ]
    return fitting


def _parse_dates(dates: Distinct, order: DateOrder, from_1904: bool) -> Ints:
    """Read each stamp's date in one order of day and month. Raises StampError."""
    distinct: list[int] = []
    try:
        distinct.extend(parse_date(text, order, from_1904) for text in dates.texts)
    except ValueError as error:
        raise StampError(dates.first_row(len(distinct)), str(error)) from None
    return np.array(distinct, dtype=np.int64)[dates.of_row]


def _days(
    written: _Written, dates: Distinct, clock: Ints, span: Sequence[datetime]
) -> tuple[Ints, DateOrder]:
    """Return each stamp's date, in the one order of day and month that suits the whole column."""
    table, stated = written.table, written.table.settings.date_order
    readings: dict[DateOrder, Ints] = {}
    failures: list[StampError] = []
    for order in (stated,) if stated else ORDERS:
        try:
            days = _parse_dates(dates, order, table.from_1904)
        except StampError as error:
            failures.append(error)
            continue
        if not any(np.array_equal(days, other) for other in readings.values()):
            readings[order] = days
    if not readings:
        latest = max(failures, key=lambda failure: failure.row)
        setting = f' with date_order = "{stated}"' if stated else ""
        raise written.fault(latest.row, f"is not a valid time{setting} ({latest.cause}). {_LIKE}.")
    if len(fitting := _plausible(list(readings.values()), clock, span)) == 1:
        return next((days, order) for order, days in readings.items() if days is fitting[0])
    one, other, *_ = readings.values()
    row = int(np.argmax(one != other))
    meanings = " or ".join(str(np.datetime64(int(days[row]) // DAY, "D")) for days in (one, other))
    settings = " or ".join(f'date_order = "{order}"' for order in readings)
    raise written.fault(row, f"may mean {meanings}. {table.remedy(settings, 'write dates like 2026-01-31')}")


def _refuse_half_converted(written: _Written, dates: Distinct, wall: Ints) -> None:
    """Refuse a workbook's column in which only some dates were recognised.

    A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text.
    """
    days = {at: int(found[1]) for at, text in enumerate(dates.texts) if (found := _STORED.fullmatch(text))}
    as_text = any(_DAY_AND_MONTH.fullmatch(text) for text in dates.texts)
    if as_text and days and max(days.values()) <= 12 and not _is_steady(wall):
        raise written.fault(
            dates.first_row(min(days)),
            "is stored as a date and others as text, so the spreadsheet may have swapped its day and month. "
            "Use the original export, or import it again with the right date order.",
        )


def _clock(written: _Written, text: str, stamp: int, dates: Distinct | None) -> tuple[int, int, int]:
    """Read one time of day, which is first met at this stamp: the three fields of `_Clocks`."""
    try:
        clock = parse_clock(text)
    except ValueError as error:
        raise written.fault(stamp, f"is not a valid time ({error}). {_LIKE}.") from None
    offset, word, zone = clock.offset_seconds, clock.abbreviation, written.table.settings.time_zone
    if word is not None:
        year = _YEAR.search(dates.texts[dates.of_row[stamp]]) if dates else None
        if (offset := abbreviation_offset(word, zone, int(year[0]) if year else None)) is None:
            cause = f"is not a time of {zone}" if zone else f"has {word}, which may name several zones"
            remedy = written.table.remedy(
                "time_zone to the zone that it means", "write the offset, like -05:00"
            )
            raise written.fault(stamp, f"{cause}. {remedy}")
    return clock.since_midnight, NO_OFFSET if offset is None else offset, clock.repeat


def _clocks(written: _Written, clocks: Distinct, dates: Distinct | None) -> _Clocks:
    """Read each stamp's time of day."""
    hundredths = [found[1] for found in map(_DECIMAL_HOURS.fullmatch, clocks.texts) if found]
    if len(hundredths) == len(clocks.texts) and set(hundredths) != {"00"}:
        place = next(place for place, digits in enumerate(hundredths) if digits != "00")
        cause = "may give minutes or hundredths of an hour after the point."
        raise written.fault(clocks.first_row(place), f"{cause} {_LIKE}.")
    # Each new text raises the running maximum of `of_row` by one.
    firsts = np.searchsorted(np.maximum.accumulate(clocks.of_row), np.arange(len(clocks.texts))).tolist()
    read = [_clock(written, text, stamp, dates) for text, stamp in zip(clocks.texts, firsts, strict=True)]
    return _Clocks(*np.array(read, dtype=np.int64)[clocks.of_row].T)


def _refuse_other_zone(table: Cells, wall: Ints, zone: str) -> None:
    """Refuse to read local times in a zone whose clock differs from the one that their header names."""
    header, place = table.time_header
    named = zone_in_header(header)
    some = np.r_[wall[:: len(wall) // _ZONE_SAMPLES + 1], wall[-1]]
    if named is not None and (offsets_at(some, named) != offsets_at(some, zone)).any():
        raise InputError(
            f"{place}: the header says {shown(header)}, but time_zone is {zone!r}. "
            f"Set time_zone = \"{named}\"; or, if the times are local, rename the column to 'time'."
        )


def _refuse_unzoned(written: _Written, is_bare: Bools, repeats: Ints) -> None:
    """Refuse stamps that cannot do without a zone: in a repeated hour, or beside others with offsets."""
    if (repeats == 2).any():
        remedy = written.table.remedy("time_zone", "give the times their UTC offsets")
        raise written.fault(int(repeats.argmax()), f"marks an hour that the clocks repeat. {remedy}")
    if not is_bare.all():
        first = written.table.lines[written.rows[0]]
        cause = f"has {'a' if is_bare[0] else 'no'} UTC offset, unlike line {first}."
        remedy = "Give every time an offset, or none; or set time_zone."
        raise written.fault(int(np.argmax(is_bare != is_bare[0])), f"{cause} {remedy}")


def _offsets(
    written: _Written, wall: Ints, clocks: _Clocks, at_end: bool, is_blank: Bools
) -> tuple[Ints | None, Bools]:
    """Return each stamp's offset, if there are any, and whether its time exists."""
    table, zone = written.table, written.table.settings.time_zone
    offsets, exists = clocks.offsets_seconds.copy(), np.ones(len(wall), dtype=bool)
    bare = np.flatnonzero(offsets == NO_OFFSET)
    if not len(bare):
        return offsets, exists
    if zone is None:
        _refuse_unzoned(written, offsets == NO_OFFSET, clocks.repeats)
        return None, exists
    _refuse_other_zone(table, wall[bare], zone)
    # Only the order of rows tells the passes of a repeated hour apart, and each file has its own order.
    files = np.zeros(1) if table.file_of is None else table.file_of[written.rows[bare]]
    for own in np.split(bare, np.flatnonzero(np.diff(files)) + 1):
        try:
            offsets[own], exists[own] = zone_offsets(
                wall[own], zone, at_end, clocks.repeats[own], is_blank[own]
            )
        except StampError as error:
            as_ends = "" if at_end else ' If the stamps end their periods, set stamp = "end".'
            raise written.fault(
                int(own[error.row]),
                f"in {zone} {error.cause}. Give these times their UTC offsets; or, if this clock "
                f'never changes, set a fixed time_zone, such as "Etc/GMT+5" for UTC-05:00.{as_ends}',
            ) from None
    return offsets, exists


def _exclusive(since_midnight: Ints) -> Ints:
    """Move ends that name an interval's last minute or second, like 00:59, on to where it ends."""
    for last in (MINUTE, SECOND):
        if ((since_midnight + last) % (5 * MINUTE) == 0).all():
            return since_midnight + last
    if (since_midnight == DAY - 2 * MINUTE).any():  # in a record by the minute, 23:59 is a time like another
        return since_midnight
    return np.where(np.isin(since_midnight, _LAST_MINUTE), DAY, since_midnight)


def _counts_to_24(since_midnight: Ints) -> bool:
    """Tell whether times of day run up to 24:00 or 23:59, and never begin at 00:00."""
    as_ends = _exclusive(since_midnight)
    return bool((as_ends >= DAY).any() and (as_ends > 0).all() and (as_ends == since_midnight).any())


def _midnight_ends_day(days: Ints, since_midnight: Ints) -> bool:
    """Tell whether every 00:00 comes after the latest time of its own date, and so stands for 24:00."""
    rows = np.flatnonzero(since_midnight == 0)
    if not len(rows) or rows[0] == 0 or since_midnight.max() <= DAY / 2:
        return False
    return bool(((days[rows - 1] == days[rows]) & (since_midnight[rows - 1] == since_midnight.max())).all())


def _ends(
    written: _Written, stamps: Stamps, days: Ints, order: DateOrder, starts: Ints, offsets: Ints | None
) -> Ints:
    """Return when the intervals end. An end without a date is on its start's day, or on the next."""
    table, zone = written.table, written.table.settings.time_zone
    if stamps.dates is not None:
        try:
            days = _parse_dates(stamps.dates, order, table.from_1904)
        except StampError as error:
            cause = f"has an end that is not a valid time ({error.cause})."
            raise written.fault(error.row, f"{cause} {_LIKE}.") from None
    clocks = _clocks(written, stamps.clocks, stamps.dates)
    is_stated = clocks.offsets_seconds != NO_OFFSET

    def instants(wall: Ints) -> Ints:
        if offsets is None:
            return wall
        on_start_clock = wall - np.where(is_stated, clocks.offsets_seconds, offsets) * SECOND
        if zone is None:
            return np.asarray(on_start_clock)
        # A start whose offset is not the zone's, such as standard time in summer, keeps it for its end.
        in_zone = ~is_stated & (end_instants(starts + offsets * SECOND, starts - 1, zone) == starts)
        return np.where(in_zone, end_instants(wall, starts, zone), on_start_clock)

    wall = days + _exclusive(clocks.since_midnight)
    ends = instants(wall)
    is_next_day = (ends <= starts) & ((stamps.dates is None) | (clocks.since_midnight == 0))
    return instants(wall + DAY * is_next_day) if is_next_day.any() else ends


def _joined(table: Cells, columns: TimeColumns, is_blank: Bools) -> _Written:
    """Put each row's stamp together from its columns. Blank rows that have no stamp are left out."""
    parts = {
        name: table.cells(name) for name in (columns.stamp, columns.clock, columns.zone) if name is not None
    }
    for name, cells in parts.items():
        if "" in cells and (empty := [row for row, cell in enumerate(cells) if not (cell or is_blank[row])]):
            raise table.empty(empty[0], name)
    cells = parts[columns.stamp]
    if columns.clock is not None:
        clocks = {label: bare_clock(label) for label in set(parts[columns.clock])}
        days = {day: MIDNIGHT.sub("", day) for day in set(cells)}
        cells = [
            f"{days[day]} {clocks[label]}" for day, label in zip(cells, parts[columns.clock], strict=True)
        ]
    if columns.zone is not None:
        zones = zip(cells, parts[columns.zone], strict=True)
        cells = [cell if "UTC" in cell else f"{cell} {zone}" for cell, zone in zones]  # RDB has them already
    is_kept = ~is_blank
    for row in np.flatnonzero(is_blank).tolist():
        is_kept[row] = is_stamp(cells[row])
    if not is_kept.any():
        raise table.fault(0, f"{shown(cells[0])} is not a date and time. {_LIKE}.", columns.stamp)
    rows = np.flatnonzero(is_kept)
    kept = cells if is_kept.all() else [cells[row] for row in rows.tolist()]
    return _Written(table, columns.stamp, rows, kept)


def _read(
    written: _Written, columns: TimeColumns, at_end: bool, span: Sequence[datetime], is_blank: Bools
) -> Times:
    """Turn the written stamps into instants, and into intervals if they have ends."""
    table, zone = written.table, written.table.settings.time_zone
    stamps, ends = split_stamps(written.cells)
    if columns.end is not None:
        cells = table.cells(columns.end)
        ends = end_stamps([cells[row] for row in written.rows.tolist()])
    at_end = at_end and ends is None
    assert stamps.dates is not None
    numbered = period_numbers(stamps.clocks) if columns.clock is not None else None
    if numbered is None:
        clocks = _clocks(written, stamps.clocks, stamps.dates)
    else:
        clocks = _Clocks(
            numbered.numbers * numbered.length, np.full(len(is_blank), NO_OFFSET), numbered.repeats
        )
    since = _exclusive(clocks.since_midnight) if at_end else clocks.since_midnight
    days, order = _days(written, stamps.dates, since, span)
    seem_ends = _counts_to_24(clocks.since_midnight) or (numbered is not None and numbered.numbers.min() == 1)
    if numbered is None and ends is None and _midnight_ends_day(days, since):
        seem_ends = True
        since = np.where(at_end & (since == 0), DAY, since)
    wall, is_spare = days + since, np.zeros(len(days), dtype=bool)
    if table.separator is None:
        _refuse_half_converted(written, stamps.dates, wall)
    if (outside := (wall < FIRST_INSTANT) | (wall >= LAST_INSTANT)).any():
        raise written.fault(int(outside.argmax()), "is at the very end of the calendar. Correct the year.")
    if numbered is not None:
        wall, clocks.offsets_seconds[:], is_spare = place_numbers(numbered, days, zone, at_end, is_blank)
        # A spare row needs no place on the clock.
        clocks.offsets_seconds[is_spare] = NO_OFFSET if zone is None else 0
        clocks.repeats[is_spare] = 0
    offsets, exists = _offsets(written, wall, clocks, at_end, is_blank)
    instants = wall if offsets is None else wall - offsets * SECOND
    exists &= ~is_spare
    end_times = None if ends is None else _ends(written, ends, days, order, instants, offsets)
    if end_times is not None and len(reversed_rows := np.flatnonzero(exists & (end_times <= instants))):
        remedy = "Correct it." if offsets is not None else "If the clocks go back here, set time_zone."
        raise written.fault(int(reversed_rows[0]), f"does not end after it begins. {remedy}")
    return Times(
        rows=written.rows[exists],
        microseconds=instants[exists],
        offsets_seconds=None if offsets is None else offsets[exists],
        ends=None if end_times is None else end_times[exists],
        counts_to_24=ends is None and bool(seem_ends),
        is_daily=not any(stamps.clocks.texts),
    )


def parse_times(
    table: Cells, columns: TimeColumns, at_end: bool, span: Sequence[datetime], is_blank: Bools | None
) -> Times:
    """Read the rows' stamps. A row that `is_blank` is left out if it stands for no time."""
    is_blank = np.zeros(len(table), dtype=bool) if is_blank is None else is_blank
    written = _joined(table, columns, is_blank)
    try:
        return _read(written, columns, at_end, span, is_blank[written.rows])
    except StampError as error:
        remedy = error.remedy or f"{_LIKE}, or delete the row if it holds no data."
        raise written.fault(error.row, f"{error.cause}. {remedy}") from None
