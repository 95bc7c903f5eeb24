"""The span of time that each row of a table stands for."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table import Times
from hydrouc.formats.base.table.dates import DAY, HOUR, SECOND
from hydrouc.formats.base.table.times import FIRST_INSTANT, LAST_INSTANT, to_datetimes
from hydrouc.formats.base.table.zones import first_instants, offsets_at

_NEIGHBOURS = 6  # spacings on each side that tell the step in force
_GAP = 1.5  # steps: more than any jitter or clock change, less than one missing row
_JITTER = 0.1  # of a step
_DRIFT = 50_000  # microseconds: what a spreadsheet's fill handle loses down a long column


@dataclass(frozen=True, eq=False)
class Spans:
    """The time that each row stands for, in order: microseconds since 1970, in UTC if there are offsets."""

    rows: Ints  # [span], of the table
    starts: Ints  # [span]
    ends: Ints  # [span]
    offsets_seconds: Ints | None  # [span], of the clock at each start

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Ints | Bools | slice) -> Self:
        offsets = None if self.offsets_seconds is None else self.offsets_seconds[which]
        return type(self)(self.rows[which], self.starts[which], self.ends[which], offsets)

    @property
    def hours(self) -> Floats:
        return np.asarray((self.ends - self.starts) / HOUR)

    @property
    def wall(self) -> Ints:
        """Each span's start on its own clock."""
        return self.starts if self.offsets_seconds is None else self.starts + self.offsets_seconds * SECOND

    def within(self, start: int, end: int) -> Self:
        """Keep the spans that share some time with this one."""
        return self[(self.ends > start) & (self.starts < end)]

    def offsets_at(self, instants: Ints) -> Ints | None:
        """Return the offset that the table's clock has at each instant."""
        if self.offsets_seconds is None:
            return None
        return self.offsets_seconds[np.maximum(np.searchsorted(self.starts, instants, "right") - 1, 0)]

    def written(self, instant: int) -> str:
        """Write an instant in ISO 8601, on the table's clock."""
        instants = np.array([instant]).clip(FIRST_INSTANT, LAST_INSTANT)
        return to_datetimes(instants, self.offsets_at(instants))[0].isoformat()


def without_drift(instants: Ints) -> Ints:
    """Round off what a spreadsheet's fill handle does further down a column: 00:59:59.995 for 01:00."""
    fractions = instants % SECOND
    if fractions.all() or ((fractions > _DRIFT) & (fractions < SECOND - _DRIFT)).any():
        return instants
    return (instants + _DRIFT) // SECOND * SECOND


def _lower_medians(windows: Floats) -> Floats:
    """Return each window's median, leaving out NaN; or NaN if it has nothing else."""
    counts = (~np.isnan(windows)).sum(axis=1)
    return np.asarray(np.sort(windows)[np.arange(len(windows)), np.maximum(counts - 1, 0) // 2])


def _held_lengths(spacings: Ints) -> Ints:
    """Return how long each row but the last holds: until the next, unless rows are plainly missing.

    They are where a spacing is long for both of its sides, among rows that keep to a step. The step may
    change on the way, and a table with no step at all has no missing rows.
    """
    lengths = spacings.copy()
    long = np.flatnonzero(spacings > _GAP * spacings.min())
    padded = np.pad(spacings.astype(float), _NEIGHBOURS, constant_values=np.nan)
    before = padded[long[:, None] + np.arange(_NEIGHBOURS)]
    after = padded[long[:, None] + _NEIGHBOURS + 1 + np.arange(_NEIGHBOURS)]
    steps = _lower_medians(before), _lower_medians(after)
    neighbours = np.hstack([before, after])
    alike = np.maximum(*((np.abs(neighbours / step[:, None] - 1) <= _JITTER).sum(axis=1) for step in steps))
    are_most_alike = 2 * alike >= (~np.isnan(neighbours)).sum(axis=1)
    has_step = are_most_alike & (alike >= np.where(steps[0] == steps[1], 2, 3))
    is_gap = has_step & (spacings[long] > _GAP * np.fmax(*steps))
    lengths[long[is_gap]] = np.where(np.isnan(steps[0]), steps[1], steps[0])[is_gap]
    return lengths


def _days_later(instant: int, days: int, zone: str) -> int:
    """Move an instant by whole days of a zone's calendar."""
    instants = np.array([instant])
    return int(first_instants(instants + offsets_at(instants, zone) * SECOND + days * DAY, zone)[0])


def _outer_length(stamps: Ints, length: int, zone: str | None, at_end: bool) -> int:
    """Return the length of the row that no stamp bounds. A row of whole days keeps to the calendar."""
    days, direction = round(length / DAY), -1 if at_end else 1
    outer = int(stamps[0 if at_end else -1])
    if zone is None or not days:
        return length
    if len(stamps) > 1 and _days_later(outer, -direction * days, zone) != outer - direction * length:
        return length
    return abs(_days_later(outer, direction * days, zone) - outer)


def _stated_lengths(stamps: Ints, lengths: Ints, hours: Floats, at_end: bool) -> Ints:
    """Replace the rows' lengths by their stated hours. The times decide where a cell is only rounded."""
    stated = np.where(np.isnan(hours), lengths, np.round(hours * HOUR)).astype(np.int64)
    spacings, outer = np.diff(stamps), stated[0 if at_end else -1]
    outer_room = next(iter(spacings[np.abs(spacings - outer) <= SECOND]), outer)
    room = np.r_[outer_room, spacings] if at_end else np.r_[spacings, outer_room]
    return np.where(np.abs(stated - room) <= SECOND, room, stated)


def row_spans(
    times: Times,
    order: Ints,
    at_end: bool,
    zone: str | None,
    stated_hours: Floats | None,
    single_hours: float,
    is_even: bool,
) -> Spans:
    """Give a span to each of the stamps in `order`, whose times increase.

    `stated_hours` is [stamp in order], NaN where the table does not say. A row alone lasts `single_hours`.
    Unless the rows are to be even, the outermost keeps to the calendar.
    """
    rows, stamps = times.rows[order], times.microseconds[order]
    offsets = None if times.offsets_seconds is None else times.offsets_seconds[order]
    if times.ends is not None:
        return Spans(rows, stamps, times.ends[order], offsets)
    forward = slice(None, None, -1 if at_end else 1)  # a row holds away from its stamp
    lengths = np.array([round(single_hours * HOUR)])
    if len(stamps) > 1:
        lengths = _held_lengths(np.diff(stamps)[forward])
        lengths = np.r_[lengths, lengths[-1]][forward]
    outer = 0 if at_end else -1
    lengths[outer] = _outer_length(stamps, int(lengths[outer]), None if is_even else zone, at_end)
    if stated_hours is not None:
        lengths = _stated_lengths(stamps, lengths, stated_hours, at_end)
    if not at_end:
        return Spans(rows, stamps, stamps + lengths, offsets)
    starts = stamps - lengths
    if offsets is not None:
        offsets = np.r_[offsets[0], offsets[:-1]] if zone is None else offsets_at(starts, zone)
    return Spans(rows, starts, stamps, offsets)


def held_spans(spans: Spans, is_filled: Bools, hold_hours: float, at_end: bool) -> Spans:
    """Let each value hold through the empty or missing rows beside it, for up to `hold_hours` in all."""
    kept, hold = spans[is_filled], round(min(hold_hours, size_limits.HOURS) * HOUR)
    if at_end:
        reach = np.maximum(kept.ends - hold, np.r_[spans.starts[0], kept.ends[:-1]])
        return replace(kept, starts=np.minimum(kept.starts, reach))
    reach = np.minimum(kept.starts + hold, np.r_[kept.starts[1:], spans.ends[-1]])
    return replace(kept, ends=np.maximum(kept.ends, reach))


def _by_day(spans: Spans, filled: Ints, at_end: bool) -> Spans | None:
    """Stretch each filled row over its day, if all are first in their days (or last, for ends)."""
    days = spans.wall // DAY
    firsts = np.searchsorted(days, days[filled], "left")
    lasts = np.searchsorted(days, days[filled], "right") - 1
    if not ((filled == firsts).all() or (at_end and (filled == lasts).all())):
        return None
    whole = spans[firsts]
    whole = Spans(spans.rows[filled], whole.starts, spans.ends[lasts], whole.offsets_seconds)
    is_whole_day = (whole.wall % DAY == 0) & (whole.hours >= 23) & (lasts > firsts)
    return whole if is_whole_day.any() else None


def _by_stride(spans: Spans, filled: Ints, at_end: bool) -> Spans | None:
    """Stretch each filled row up to the next, if they are evenly spaced."""
    if len(filled) < 3 or np.diff(filled).min() < 2:
        return None
    stamps = (spans.ends if at_end else spans.starts)[filled]
    spacings = np.diff(stamps)
    if (spacings != spacings[0]).any() and (np.diff(spans.wall[filled]) != np.median(spacings)).any():
        return None
    starts = stamps - np.r_[spacings[0], spacings] if at_end else stamps
    ends = stamps if at_end else stamps + np.r_[spacings, spacings[-1]]
    return Spans(spans.rows[filled], starts, ends, spans.offsets_at(starts))


def coarser_spans(spans: Spans, is_filled: Bools, at_end: bool) -> Spans | None:
    """Return a column's own spans, if it is filled only once a day or at an even stride, and else None."""
    filled = np.flatnonzero(is_filled)
    if len(filled) in (0, len(spans)) or 2 * len(filled) > len(spans) + 1:
        return None
    return _by_day(spans, filled, at_end) or _by_stride(spans, filled, at_end)
