"""A column's stamps taken apart: into dates and times of day, and into the two ends of an interval.

A long column has few distinct dates and times of day, so each is read once instead of each cell.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hydrouc.arrays import Ints
from hydrouc.formats.base.table.cells import BETWEEN
from hydrouc.formats.base.table.dates import DATE, DAY, HOUR, PARTS, parse_clock

_JOINT = r"\s+(?:-|to|bis|\xe0)\s+|\s*[\u2013\u2014]\s*"
_TWO_STAMPS = re.compile(
    rf"(.+?\d.*?)(?:{_JOINT}|(?<=[\dZ])[/-](?=\d{{4}}-\d\d-\d\dT))(?={DATE})", re.IGNORECASE
)
_TWO_CLOCKS = re.compile(rf"(.+?)(?:{_JOINT})(\d.*)", re.IGNORECASE)
# Either an interval or a time with its offset: only the whole column tells.
_HYPHENED = re.compile(r"(\d\d?(?:[:.h]?\d\d){0,2}) ?-(\d\d?(?:[:.h]?\d\d){0,2})")
_ISO_DATE = re.compile(r"\d{4}-?\d\d-?\d\d")
_GREATEST_OFFSET = 14 * HOUR


class StampError(Exception):
    """A row's cell is no stamp, or could be read in two ways."""

    def __init__(self, row: int, cause: str, remedy: str | None = None) -> None:
        self.row = row
        self.cause = cause
        self.remedy = remedy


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
    dates, tails = (
        Distinct.of([cell[:width] for cell in cells]),
        Distinct.of([cell[width:] for cell in cells]),
    )
    heads = [PARTS.fullmatch(f"{text}{joint or ' '}0") for text in dates.texts]
    clocks = [PARTS.fullmatch(first[1] + tail) for tail in tails.texts]
    if not all(head and head[1] == text for head, text in zip(heads, dates.texts, strict=True)):
        return None
    if not all(clock and clock[1] == first[1] for clock in clocks):
        return None
    return Stamps(dates, Distinct([clock[2] or "" for clock in clocks if clock], tails.of_row))


def _dates_and_clocks(cells: list[str]) -> Stamps:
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
            raise StampError(
                0,
                "may be an interval, or a time and its offset",
                "Put blanks around the hyphen, or UTC before it.",
            )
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
