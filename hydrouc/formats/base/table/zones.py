"""Local times in a zone whose clocks change."""

import re
import zoneinfo
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import cache, lru_cache
from importlib import resources
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import tzdata

from hydrouc.arrays import Bools, Ints
from hydrouc.formats.base.table.dates import DAY, HOUR, SECOND, StampError

EPOCH = datetime(1970, 1, 1)
NO_OFFSET = np.iinfo(np.int64).min  # in an array of offsets, where none is known
MICROSECOND = timedelta(microseconds=1)
# Two days short of the calendar's ends, so that any offset can be applied.
_FIRST_DAY = (datetime(1, 1, 3) - EPOCH).days
_LAST_DAY = (datetime(9999, 12, 29) - EPOCH).days
_RECENT_YEAR = 2025
# Abbreviations that name one offset the world over, in hours. Others, like EST and CST, name several.
_UNIQUE_ABBREVIATIONS = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MEZ": 1, "MESZ": 2}
_ZONE_PAIRS = {"CET/CEST": "Europe/Brussels", "EET/EEST": "Europe/Helsinki", "WET/WEST": "Europe/Lisbon"}
_UTC = re.compile(r"(?<![A-Za-z])(?i:utc|gmt)(?![A-Za-z])|(?<=[a-z])(UTC|GMT)")
_WHOLE_OFFSET = re.compile(r"(?:UTC|GMT) ?([+-](?:0?\d|1[0-2]))(?::?00)?(?![\d:])")
_ANY_OFFSET = re.compile(r"(?:UTC|GMT) ?[+-] ?\d", re.IGNORECASE)
_AMERICAN = re.compile(r"([ECMP])[SDP]T")  # standard, daylight or prevailing time


def _system_version() -> str:
    """Return the release of the operating system's zone files, like 2026a; empty if they do not say."""
    for folder in zoneinfo.TZPATH:
        for name in ("tzdata.zi", "+VERSION"):
            with suppress(OSError), (Path(folder) / name).open("rb") as file:
                if found := re.search(rb"\d{4}[a-z]+", file.readline(80)):
                    return found[0].decode()
    return ""


@cache
def load_zone(name: str) -> ZoneInfo:
    """Load a zone's rules from the newer of the system's files and the `tzdata` package.

    `ZoneInfo` alone always prefers the system's, which may predate a change in the law.
    """
    installed = ZoneInfo(name)  # raises for a name that is no zone's
    packaged = resources.files(tzdata).joinpath("zoneinfo", *name.split("/"))
    if _system_version() > tzdata.IANA_VERSION or not packaged.is_file():
        return installed
    with packaged.open("rb") as file:
        return ZoneInfo.from_file(file, key=name)


@lru_cache(maxsize=2**15)
def _offset_at(instant: int, zone: ZoneInfo) -> int:
    within = min(max(instant, _FIRST_DAY * DAY), _LAST_DAY * DAY)
    moment = (EPOCH + within * MICROSECOND).replace(tzinfo=UTC).astimezone(zone)
    return round((moment.utcoffset() or timedelta()).total_seconds())


def offsets_at(instants: Ints, zone: str) -> Ints:
    """Return the zone's offset from UTC, in seconds, at each instant (microseconds since 1970 in UTC)."""
    rules = load_zone(zone)
    days, day_of = np.unique(instants // DAY, return_inverse=True)
    at_midnight = {day: _offset_at(day * DAY, rules) for day in np.union1d(days, days + 1).tolist()}
    offsets = np.array([at_midnight[day] for day in days.tolist()], dtype=np.int64)[day_of]
    changes = np.array([at_midnight[day] != at_midnight[day + 1] for day in days.tolist()], dtype=bool)
    rows = np.flatnonzero(changes[day_of])
    offsets[rows] = [_offset_at(instant, rules) for instant in instants[rows].tolist()]
    return offsets


def zone_in_header(header: str) -> str | None:
    """Return the zone that a header of times names beyond doubt, as `HourUTC` and `MTU (CET/CEST)` do."""
    if _UTC.search(header) and not _ANY_OFFSET.search(header):
        return "UTC"
    return next((zone for pair, zone in _ZONE_PAIRS.items() if pair in header.upper()), None)


def _candidates(wall: Ints, zone: str) -> tuple[Ints, Ints, Bools, Bools]:
    """Return the offsets a day before and a day after each local time, and whether each fits that time."""
    before, after = offsets_at(wall - DAY, zone), offsets_at(wall + DAY, zone)
    fits_before = offsets_at(wall - before * SECOND, zone) == before
    fits_after = offsets_at(wall - after * SECOND, zone) == after
    return before, after, fits_before, fits_after


def first_instants(wall: Ints, zone: str) -> Ints:
    """Return when the clocks first show each local time; or, if they skip it, when they would have."""
    before, after, fits_before, fits_after = _candidates(wall, zone)
    return np.asarray(wall - np.where(fits_after & ~fits_before, after, before) * SECOND)


def uneven_days(midnights: Ints, zone: str) -> list[list[int]]:
    """List the days that do not last 24 hours: each one's local midnight, first instant and length."""
    starts = first_instants(midnights, zone)
    lengths = first_instants(midnights + DAY, zone) - starts
    return list(np.c_[midnights, starts, lengths][lengths != DAY].tolist())


def abbreviation_offset(abbreviation: str, zone: str | None, year: int | None) -> int | None:
    """Return the offset in seconds that a word like CEST stands for, if it or the zone tells."""
    word = abbreviation.upper()
    if word in _UNIQUE_ABBREVIATIONS:
        return 3600 * _UNIQUE_ABBREVIATIONS[word]
    return None if zone is None else _abbreviations(zone, year or _RECENT_YEAR).get(word)


def _abbreviations(zone: str, year: int) -> dict[str | None, int]:
    """Return a zone's offset in seconds under each of its abbreviations, winter and summer."""
    seasons = (datetime(year, month, 15, tzinfo=load_zone(zone)) for month in (1, 7))
    return {moment.tzname(): round((moment.utcoffset() or timedelta()).total_seconds()) for moment in seasons}


def zone_by_default(header: str, default: str) -> str | None:
    """Return the zone of times under this header, if the user sets none for their file.

    That is the `default`, unless the header names another clock. Returns None if it is unclear which.
    """
    own = _abbreviations(default, _RECENT_YEAR)
    if named := zone_in_header(header):
        return default if [*_abbreviations(named, _RECENT_YEAR).values()] == [*own.values()] else named
    if _ANY_OFFSET.search(header):
        offset = _WHOLE_OFFSET.search(header.upper())
        return offset and f"Etc/GMT{-int(offset[1]):+}"  # these names have the opposite sign
    word = re.split(r"[\s_(\[]", header.upper().rstrip(")]"))[-1]
    if american := _AMERICAN.fullmatch(word):
        return default if f"{american[1]}ST" in own else None
    if word in _UNIQUE_ABBREVIATIONS and header.endswith((")", "]")):
        return default if word in own or 3600 * _UNIQUE_ABBREVIATIONS[word] == min(own.values()) else None
    return default


def in_zone(moment: datetime, zone: str) -> datetime:
    """Give a time the zone's offset, unless it has its own. Raises ValueError with the cause and a remedy."""
    if moment.tzinfo is not None:
        return moment
    rules = load_zone(zone)
    before, after = (rules.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    first, second = (moment.replace(tzinfo=timezone(offset)) for offset in (before, after))
    if before < after:
        raise ValueError(f"the clocks of {zone} skip {moment.isoformat()}. Correct the time.")
    if before > after:
        raise ValueError(
            f"the clocks of {zone} show {moment.isoformat()} twice. "
            f"Write {first.isoformat()} or {second.isoformat()}."
        )
    return first


def _second_pass(wall: Ints, rows: Ints) -> Ints:
    """Pick, of the rows in one repeated hour, those after the clocks went back. Only their order tells."""
    above, below = wall[: rows[0]][-1:], wall[rows[-1] + 1 :][:1]
    directions = {*np.sign(wall[rows[0]] - above).tolist(), *np.sign(below - wall[rows[-1]]).tolist()}
    newest_first = directions == {-1}
    if newest_first:
        rows = rows[::-1]
    backward = np.flatnonzero(np.diff(wall[rows]) < 0)
    near = all(abs(each - wall[rows[0]]) <= DAY + HOUR for each in (*above, *below))
    if len(rows) > 1 and (len(directions) > 1 or np.ptp(rows) >= len(rows) or len(backward) > 1 or not near):
        raise StampError(int(rows.min()), "comes twice, and the rows are not in an order that tells which")
    if len(backward):
        return rows[int(backward[0]) + 1 :]
    if len(repeats := rows[1:][np.diff(wall[rows]) == 0]):
        return np.asarray(repeats)
    # The hour is there once: the second time round if the table begins in it, or else the first.
    begins_here = not len(below if newest_first else above)
    return rows if begins_here and len(rows) < len(wall) else rows[:0]


def _around_change(
    wall: Ints, rows: Ints, zone: str, passes: Ints, may_not_exist: Bools
) -> tuple[Ints, Bools]:
    """Return the offsets of the rows around one change of the clocks, and which of them exist."""
    before, after, fits_before, fits_after = _candidates(wall[rows], zone)
    exists = fits_before | fits_after
    if len(skipped := rows[~exists & ~may_not_exist[rows]]):
        raise StampError(int(skipped[0]), "does not exist, because the clocks go forward")
    repeated = fits_before & fits_after & (before != after)
    if len(astray := rows[~repeated & (passes[rows] == 2)]):
        raise StampError(int(astray[0]), "is marked as a repeated hour, but the clocks show it once")
    if passes[rows[repeated]].any():
        is_later = passes[rows] == 2
    else:
        is_later = np.isin(rows, _second_pass(wall, rows[repeated]) if repeated.any() else [])
    return np.where(fits_before & ~is_later, before, after), exists


def zone_offsets(
    wall: Ints, zone: str, at_end: bool, passes: Ints, may_not_exist: Bools
) -> tuple[Ints, Bools]:
    """Return each local time's offset in seconds, and whether that time exists. All arrays are [row].

    `passes` is 1 or 2 where a row says which pass of a repeated hour it is in, and else 0.
    """
    offsets, exists = offsets_at(wall - DAY, zone), np.ones(len(wall), dtype=bool)
    is_near = (offsets != offsets_at(wall + DAY, zone)) | (passes == 2)
    near = np.flatnonzero(is_near)
    near = near[np.argsort(wall[near], kind="stable")]
    changes = np.split(near, np.flatnonzero(np.diff(wall[near]) > 2 * DAY) + 1) if len(near) else []
    for rows in map(np.sort, changes):
        # The hour that ends as the clocks change is stamped by the new clock in some records, by the old in
        # others. The right reading leaves the fewest repeats and holes.
        readings, errors = [], []
        for shift in (0, 1) if at_end else (0,):
            try:
                found, there = _around_change(wall - shift, rows, zone, passes, may_not_exist)
            except StampError as error:
                errors.append(error)
                continue
            spacings = np.diff(np.sort((wall[rows] // SECOND - found)[there]))
            readings.append((float(np.var(spacings)) if len(spacings) else 0.0, found, there))
        if not readings:
            raise errors[0]
        _, offsets[rows], exists[rows] = min(readings, key=lambda reading: reading[0])
    return offsets, exists


def end_instants(wall: Ints, starts: Ints, zone: str) -> Ints:
    """Return when each interval ends: the first instant after its start at which the clocks reach `wall`.

    The clocks reach a time also as they leave it, so 01:00 to 02:00 is an hour on the night that skips 02:00.
    Where there is no such instant, the result is not after the start.
    """
    ends = np.array(starts)
    for offsets in (offsets_at(wall - DAY, zone), offsets_at(wall + DAY, zone)):
        instants = wall - offsets * SECOND
        shown = (offsets_at(instants, zone) == offsets) | (offsets_at(instants - 1, zone) == offsets)
        better = shown & (instants > starts) & ((ends == starts) | (instants < ends))
        ends[better] = instants[better]
    return ends
