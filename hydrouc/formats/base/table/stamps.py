"""A column's stamps taken apart: into dates and times of day, numbers of periods, and an interval's ends.

A long column has few distinct dates and times of day, so each is read once instead of each cell.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hydrouc.arrays import Bools, Ints
from hydrouc.formats.base.table.cells import BETWEEN
from hydrouc.formats.base.table.dates import DATE, DAY, HOUR, MINUTE, PARTS, SECOND, StampError, parse_clock
from hydrouc.formats.base.table.zones import NO_OFFSET, offsets_at, uneven_days

_PADDING = re.compile(r"^(?:he|h|p|hour|hora|heure|period)[ _]?(?=\d)|(?<=\d)(?<!:\d\d)\.0$", re.IGNORECASE)
_QUARTER = re.compile(r"(\d\d?) ?q([1-4])", re.IGNORECASE)
_PERIOD_NUMBER = re.compile(r"(\d{1,3}) ?([abx*]?)", re.IGNORECASE)
# The greatest number of a day of 25 hours, for each length of period.
_LENGTHS = ((25, HOUR), (50, 30 * MINUTE), (100, 15 * MINUTE), (300, 5 * MINUTE))
_JOINT = r"\s+(?:-|to|bis|\xe0)\s+|\s*[\u2013\u2014]\s*"
_TWO_STAMPS = re.compile(
    rf"(.+?\d.*?)(?:{_JOINT}|(?<=[\dZ])[/-](?=\d{{4}}-\d\d-\d\dT))(?={DATE})", re.IGNORECASE
)
_TWO_CLOCKS = re.compile(rf"(.+?)(?:{_JOINT})(\d.*)", re.IGNORECASE)
# Either an interval or a time with its offset: only the whole column tells.
_HYPHENED = re.compile(r"(\d\d?(?:[:.h]?\d\d){0,2}) ?-(\d\d?(?:[:.h]?\d\d){0,2})")
_ISO_DATE = re.compile(r"\d{4}-?\d\d-?\d\d")
_GREATEST_OFFSET = 14 * HOUR


@dataclass(frozen=True, eq=False)
class Distinct:
    """A column of texts, each stored once."""

    texts: list[str]
    of_row: Ints  # [row], into `texts`

    @classmethod
    def of(cls, cells: list[str]) -> Self:
        places = {text: place for place, text in enumerate(dict.fromkeys(cells))}
        return cls(list(places), np.fromiter(map(places.__getitem__, cells), np.int64, len(cells)))

    def first_row(self, place: int) -> int:
        return int(np.argmax(self.of_row == place))


@dataclass(frozen=True, eq=False)
class Stamps:
    """The texts of one stamp for each row. An interval's end may lack its date."""

    dates: Distinct | None
    clocks: Distinct


def is_stamp(cell: str) -> bool:
    """Tell whether a cell has the shape of a date, a time or an interval."""
    found = _TWO_STAMPS.match(cell)
    if (parts := PARTS.fullmatch(found[1] if found else cell)) is None:
        return False
    two = _TWO_CLOCKS.fullmatch(clock := parts[2] or "") or _HYPHENED.fullmatch(clock)
    try:
        parse_clock("" if clock.isdecimal() else two[1] if two else clock)  # digits may number a period
    except ValueError:
        return False
    return True


def _cut_at_width(cells: list[str], first: re.Match[str]) -> Stamps | None:
    """Part dates from times of day where the first cell parts them. Returns None if that fails for any."""
    width, joint = first.end(1), cells[0][first.end(1) : first.start(2)] if first[2] else ""
    dates = Distinct.of([cell[:width] for cell in cells])
    tails = Distinct.of([cell[width:] for cell in cells])
    heads = [PARTS.fullmatch(f"{text}{joint or ' '}0") for text in dates.texts]
    clocks = [PARTS.fullmatch(first[1] + tail) for tail in tails.texts]
    if not all(head and head[1] == text for head, text in zip(heads, dates.texts, strict=True)):
        return None
    if not all(clock and clock[1] == first[1] for clock in clocks):
        return None
    return Stamps(dates, Distinct([clock[2] or "" for clock in clocks if clock], tails.of_row))


def _dates_and_clocks(cells: list[str]) -> Stamps:
    """Part each cell into its date and its time of day."""
    if (first := PARTS.fullmatch(cells[0])) and (stamps := _cut_at_width(cells, first)):
        return stamps
    dates, clocks = [], []
    for row, found in enumerate(map(PARTS.fullmatch, cells)):
        if found is None:
            raise StampError(row, "is not a date and time")
        dates.append(found[1])
        clocks.append(found[2] or "")
    return Stamps(Distinct.of(dates), Distinct.of(clocks))


def _hyphen_joins_times(stamps: Stamps) -> bool:
    """Tell `08:00-09:00`, an interval, from `08:00-05:00`, a time and its offset.

    An interval ends where the next begins. An offset stays the same as the time goes on.
    """
    pairs = set()
    for found in filter(None, map(_HYPHENED.fullmatch, stamps.clocks.texts)):
        with suppress(ValueError):
            pairs.add((parse_clock(found[1]).since_midnight, parse_clock(found[2]).since_midnight))
    if 2 * len(pairs) <= len(stamps.clocks.texts):
        return False
    ends = {end for _, end in pairs}
    if max(ends) > _GREATEST_OFFSET:
        return True
    assert stamps.dates is not None
    if len(pairs) == 1 and not _ISO_DATE.fullmatch(stamps.dates.texts[0]):
        ((start, end),) = pairs
        if 0 < end - start <= HOUR:
            remedy = "Put blanks around the hyphen, or UTC before it."
            raise StampError(0, "may be an interval, or a time and its offset", remedy)
    joins = [end % DAY == following for (_, end), (following, _) in pairwise(sorted(pairs))]
    rises = [start < (end or DAY) for start, end in pairs]
    return len(ends) > 1 and 2 * sum(joins) > len(joins) and (all(rises) or len(ends) > 3)


def _split_clocks(stamps: Stamps) -> tuple[Stamps, Stamps | None]:
    """Part the times of day where each is an interval, like `08:00 - 09:00`."""
    texts = stamps.clocks.texts
    halves = [_TWO_CLOCKS.fullmatch(text) for text in texts]
    if not all(halves) and _hyphen_joins_times(stamps):
        halves = [half or _HYPHENED.fullmatch(text) for half, text in zip(halves, texts, strict=True)]
    if not any(halves):
        return stamps, None
    if not all(halves):
        raise StampError(stamps.clocks.first_row(halves.index(None)), "is no interval, unlike other rows")
    starts, ends = (
        Distinct([half[side] for half in halves if half], stamps.clocks.of_row) for side in (1, 2)
    )
    return Stamps(stamps.dates, starts), Stamps(None, ends)


def split_stamps(cells: list[str]) -> tuple[Stamps, Stamps | None]:
    """Return each row's stamp; and its end, if the cells are intervals."""
    if not (first := _TWO_STAMPS.match(cells[0])) or not PARTS.fullmatch(cells[0][first.end() :]):
        return _split_clocks(_dates_and_clocks(cells))
    # One export joins all its intervals alike, and cutting at known text is several times faster.
    joint = cells[0][first.end(1) : first.end()]
    halves = BETWEEN.join(cells).replace(joint, BETWEEN).split(BETWEEN)
    if len(halves) != 2 * len(cells) or not all(joint in cell for cell in cells):
        found = zip(cells, map(_TWO_STAMPS.match, cells), strict=True)
        halves = [
            half for cell, two in found for half in ((two[1], cell[two.end() :]) if two else (cell, ""))
        ]
    return _dates_and_clocks(halves[::2]), _dates_and_clocks(halves[1::2])


def end_stamps(cells: list[str]) -> Stamps:
    """Return the stamps of a column of ends, which may be times of day alone."""
    return _dates_and_clocks(cells) if PARTS.fullmatch(cells[0]) else Stamps(None, Distinct.of(cells))


def bare_clock(label: str) -> str:
    """Strip a period's label to its number or time of day: HE07 is 07, and H2Q1 the day's fifth quarter."""
    text = _PADDING.sub("", label)
    quarter = _QUARTER.fullmatch(text)
    return str(4 * (int(quarter[1]) - 1) + int(quarter[2])) if quarter else text


@dataclass(frozen=True, eq=False)
class PeriodNumbers:
    """A column of whole numbers that count the periods of each day."""

    numbers: Ints  # [row]
    repeats: Ints  # [row]: 1 or 2 where a letter marks the pass of a repeated hour, and else 0
    length: int  # of a period, in microseconds


def period_numbers(clocks: Distinct) -> PeriodNumbers | None:
    """Read times of day as numbers of periods. Returns None if they are anything else, such as 0830."""
    found = [_PERIOD_NUMBER.fullmatch(text) for text in clocks.texts]
    numbers = [int(each[1]) for each in found if each]
    if len(numbers) < len(found):
        return None
    greatest = max(numbers)
    # One mistyped hour must not shorten all the periods, so a finer count has to run through the numbers.
    if greatest > 25 and (greatest > _LENGTHS[-1][0] or not set(range(26, 45)) <= set(numbers)):
        return None
    length = next(length for most, length in _LENGTHS if greatest <= most)
    repeats = [{"": 0, "a": 1}.get(each[2].lower(), 2) for each in found if each]
    return PeriodNumbers(np.array(numbers)[clocks.of_row], np.array(repeats)[clocks.of_row], length)


def _counts_on(numbers: Ints, periods: int, usual: int, first: int) -> bool:
    """Tell whether a day's numbers count the periods that passed, rather than follow the clock."""
    last, is_unbroken = first + periods - 1, len(np.unique(numbers)) == len(numbers) == np.ptp(numbers) + 1
    if periods < usual:  # by the clock there would be a gap, and a last number as on other days
        return bool(
            is_unbroken and numbers.max() <= last and (numbers.min() == first or numbers.max() == last)
        )
    return bool(is_unbroken and (numbers.max() == last or (numbers.min() == first and numbers.max() < usual)))


def _period_lengths(numbered: PeriodNumbers, days: Ints, first: int) -> Ints:
    """Return each row's length. A market may shorten its periods, so a whole earlier day may have its own."""
    midnights, day_of = np.unique(days, return_inverse=True)
    counts = np.zeros(len(midnights), dtype=np.int64)
    np.maximum.at(counts, day_of, numbered.numbers + 1 - first)
    lengths = np.full(len(midnights), numbered.length)
    for _, length in _LENGTHS:
        is_whole_day = np.isin(counts * length, (DAY - HOUR, DAY, DAY + HOUR))
        lengths[is_whole_day & (midnights < midnights[-1]) & (length > numbered.length)] = length
    return np.asarray(lengths[day_of])


def _in_time_order(numbers: Ints) -> Ints:
    """Renumber the order 1, 2, 25, 3, in which 25 names the repeated hour and not the last one."""
    place = int(numbers.argmax())
    is_inside = len(numbers) > 2 and 0 < place < 5 and (np.diff(np.delete(numbers, place)) == 1).all()
    return np.sort(numbers) if is_inside else numbers


def place_numbers(
    numbered: PeriodNumbers, days: Ints, zone: str | None, at_end: bool, is_blank: Bools
) -> tuple[Ints, Ints, Bools]:
    """Return each numbered row's local time, its offset if the count fixes one, and whether it is spare.

    On a day of 23 or 25 hours, some markets count on from midnight and others follow the clock. The numbers
    of that day tell which; those that follow the clock are left for the zone to place. A spare row is a
    blank one that stands for no time, in a layout that has room for the longest day.
    """
    numbers, first = numbered.numbers, int(at_end)
    lengths = _period_lengths(numbered, days, first)
    wall, offsets = days + numbers * lengths, np.full(len(days), NO_OFFSET)
    is_spare = is_blank & ((numbers >= first + DAY // lengths) | (numbered.repeats == 2))
    for midnight, start, day_length in uneven_days(np.unique(days), zone) if zone else ():
        assert zone is not None
        is_today = days == midnight
        length = int(lengths[is_today][0])
        periods = day_length // length
        is_past_end = is_today & is_blank & (numbers >= first + periods)
        rows = np.flatnonzero(is_today & ~is_past_end)
        is_unmarked = len(rows) and not numbered.repeats[rows].any()
        if is_unmarked and _counts_on(numbers[rows], periods, DAY // length, first):
            counts = _in_time_order(numbers[rows]) if periods == 25 else numbers[rows]
            offsets[rows] = offsets_at(start + counts * length, zone)
            wall[rows] = start + counts * length + offsets[rows] * SECOND
            is_spare[is_today] = is_past_end[is_today]
    if len(beyond := np.flatnonzero((offsets == NO_OFFSET) & ~is_blank & (numbers * lengths > DAY))):
        remedy = 'If the clocks go back that day, set time_zone; if the numbers begin at 1, stamp = "end".'
        raise StampError(int(beyond[0]), "is past the end of its day", remedy)
    return wall, offsets, is_spare
