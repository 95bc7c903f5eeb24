"""The span of time that each row of a table stands for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.formats.base.table import Times
from hydrouc.formats.base.table.dates import DAY, HOUR, SECOND
from hydrouc.formats.base.table.times import FIRST_INSTANT, LAST_INSTANT, to_datetimes
from hydrouc.formats.base.table.zones import first_instants, offsets_at

_NEIGHBOURS = 6  # spacings on each side that tell the step in force
_GAP = 1.5  # steps: more than any jitter or clock change, less than one missing row
_JITTER = 0.1  # of a step
_DRIFT = 50_000  # microseconds


@dataclass(frozen=True, eq=False)
class Spans:
    """Rows in time order. Instants count microseconds since 1970, in UTC if there are offsets."""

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
        """[span]: each start on its own clock."""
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
    """[window]: the median of what is not NaN, or NaN if all is."""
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
    has_step = (2 * alike >= (~np.isnan(neighbours)).sum(axis=1)) & (
        alike >= np.where(steps[0] == steps[1], 2, 3)
    )
    is_gap = has_step & (spacings[long] > _GAP * np.fmax(*steps))
    lengths[long[is_gap]] = np.where(np.isnan(steps[0]), steps[1], steps[0])[is_gap]
    return lengths


def _lengths(stamps: Ints, hold_hours: float | None) -> Ints:
    """Return each row's length, for two or more increasing stamps at the starts."""
    spacings = np.diff(stamps)
    lengths = _held_lengths(spacings)
    last = lengths[-1]
    if hold_hours is not None:
        lengths = np.maximum(lengths, np.minimum(spacings, round(min(hold_hours, 1e6) * HOUR)))
    return np.asarray(np.r_[lengths, last])


def _days_later(instant: int, days: int, zone: str) -> int:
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


def row_spans(
    times: Times,
    order: Ints,
    at_end: bool,
    zone: str | None,
    stated_hours: Floats | None,
    single_hours: float,
    hold_hours: float | None,
) -> Spans:
    """Give a span to each of the stamps in `order`, whose times increase.

    `stated_hours` is [stamp in order], NaN where the table does not say. A row alone lasts `single_hours`.
    """
    stamps = times.microseconds[order]
    offsets = None if times.offsets_seconds is None else times.offsets_seconds[order]
    if times.ends is not None:
        ends = times.ends[order]
        if hold_hours is not None:
            ends[:-1] = (
                np.maximum(ends[:-1], stamps[:-1] + _lengths(stamps, hold_hours)[:-1])
                if len(ends) > 1
                else []
            )
        return Spans(times.rows[order], stamps, ends, offsets)
    if len(stamps) == 1:
        lengths = np.array([round(single_hours * HOUR)])
    else:
        lengths = _lengths(-stamps[::-1], hold_hours)[::-1] if at_end else _lengths(stamps, hold_hours)
    outer = 0 if at_end else -1
    lengths[outer] = _outer_length(stamps, int(lengths[outer]), zone, at_end)
    if stated_hours is not None:
        # The times decide where a cell such as 0.3333 is only rounded.
        stated = np.where(np.isnan(stated_hours), lengths, np.round(stated_hours * HOUR)).astype(np.int64)
        spacings = np.diff(stamps)
        room = np.insert(spacings, 0 if at_end else len(spacings), stated[outer])
        room[outer] = next(iter(spacings[np.abs(spacings - stated[outer]) <= SECOND]), stated[outer])
        lengths = np.where(np.abs(stated - room) <= SECOND, room, stated)
    if not at_end:
        return Spans(times.rows[order], stamps, stamps + lengths, offsets)
    starts = stamps - lengths
    if offsets is not None:
        offsets = np.r_[offsets[0], offsets[:-1]] if zone is None else offsets_at(starts, zone)
    return Spans(times.rows[order], starts, stamps, offsets)


def _by_day(spans: Spans, filled: Ints, at_end: bool) -> Spans | None:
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
    if not len(filled) or 2 * len(filled) > len(spans) + 1:
        return None
    return _by_day(spans, filled, at_end) or _by_stride(spans, filled, at_end)
