"""The periods of a horizon: a series' own rows, or even steps cut from longer files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.problems import refuse_alike
from hydrouc.formats.base.table.dates import DAY, HOUR, SECOND
from hydrouc.formats.base.table.times import to_datetimes
from hydrouc.formats.base.table.zones import EPOCH, MICROSECOND, first_instants, in_zone, offsets_at
from hydrouc.formats.oversize import too_many
from hydrouc.formats.sources.source import Source
from hydrouc.formats.sources.spans import Spans


class HorizonError(Exception):
    """A fault in one of the keys `start`, `end`, `step_hours` and `table`."""

    def __init__(self, key: str, cause: str) -> None:
        self.key = key
        self.cause = cause


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods that are scheduled."""

    edges: Ints  # [period + 1], microseconds since 1970, in UTC if the times have offsets
    times: tuple[datetime, ...] | None  # [period], each one's start; None if the rows have no times
    zone: str | None = None

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def step_hours(self) -> float:
        """The commonest length."""
        return _commonest(np.diff(self.edges)) / HOUR

    @property
    def durations_hours(self) -> Floats | None:
        """Each period's length, or None if all are alike."""
        lengths = np.diff(self.edges)
        return np.asarray(lengths / HOUR) if (lengths != lengths[0]).any() else None


def _commonest(lengths: Ints) -> int:
    distinct, counts = np.unique(lengths, return_counts=True)
    return int(distinct[counts.argmax()])


def _repeats(source: Source, end: int) -> Iterator[InputError]:
    """Yield an error for each row before an instant that repeats a time."""
    for instant, row, original in source.repeated(int(source.spans.starts[0]), end):
        cause = f"{source.spans.written(instant)} repeats the time of line {source.table.lines[original]}."
        yield source.table.fault(row, f"{cause} Keep one row.{source.clock_advice}")


def _uneven(source: Source, spans: Spans, must_be_even: bool) -> Iterator[InputError]:
    """Yield an error for each row that does not follow the one before it by the usual step."""
    advice = "If periods differ in length on purpose, add a column 'hours'."
    advice = "All periods have one length." if must_be_even else advice
    stamps = spans.ends if source.at_end else spans.starts
    spacings = np.diff(stamps)
    # The commonest spacing is the step, so that a gap after the first row is blamed on the right line.
    step = _commonest(spacings) if len(spacings) else 0
    for before in np.flatnonzero(spacings != step).tolist():
        spacing, row = int(spacings[before]), int(spans.rows[before + 1])
        stamp = spans.written(int(stamps[before + 1]))
        found = f"{stamp} is {spacing / HOUR:g} h after the time before it, not {step / HOUR:g} h"
        if spacing % step:
            yield source.table.fault(row, f"uneven step: {found}. Correct the time. {advice}")
        else:
            remedy = f"Add the rows from {spans.written(int(stamps[before]) + step)}.{source.clock_advice}"
            yield source.table.fault(row, f"gap in the series: {found}. {remedy} {advice}")


def _unjoined(source: Source, spans: Spans) -> Iterator[InputError]:
    """Yield an error for each row whose stated length does not reach exactly to the next row."""
    for before in np.flatnonzero(spans.ends[:-1] != spans.starts[1:]).tolist():
        hours, room = spans.hours[before], (spans.starts[before + 1] - spans.starts[before]) / HOUR
        stated = f"{hours:g}" if source.hours_column else f"the interval's length of {hours:g} h"
        cause = f"{stated} disagrees with the {room:g} h until the next row's time. Correct one of them."
        yield source.table.fault(int(spans.rows[before]), cause + source.clock_advice, source.hours_column)


def own_periods(source: Source, end: int, must_be_even: bool) -> Periods:
    """Take a table's rows, up to an instant, as the periods."""
    spans, name = source.spans[source.spans.starts < end], source.table.source
    if len(spans) > size_limits.PERIODS:
        cause = too_many(len(spans), size_limits.PERIODS, "periods")
        raise InputError(f"{name}: {cause} Use longer periods, or cut a part with start and end.")
    refuse_alike(_repeats(source, end), name)
    if source.tells_lengths:
        refuse_alike(_unjoined(source, spans), name)
    edges = np.r_[spans.starts, spans.ends[-1]]
    if len(spans) > 1 and (must_be_even or not source.tells_lengths):
        refuse_alike(_uneven(source, spans, must_be_even), name)
        # The one edge that has no stamp lies a step from the nearest that has.
        if source.at_end:
            edges[0] = 2 * edges[1] - edges[2]
        else:
            edges[-1] = 2 * edges[-2] - edges[-3]
    times = tuple(to_datetimes(edges[:-1], spans.offsets_seconds)) if source.is_dated else None
    return Periods(edges, times, source.zone)


def _horizon_zone(zone: str | None, sources: Sequence[Source]) -> str | None:
    """Return the zone of the horizon's clock: the one that is set, or the one that all sources have."""
    placed = [source for source in sources if source.spans.offsets_seconds is not None]
    if zone is None and placed and len(placed) < len(sources):
        bare = next(source for source in sources if source not in placed)
        raise HorizonError(
            "table",
            f"the times in {placed[0].table.source} have a zone or offsets, and those in {bare.table.source} "
            "have none. Set time_zone under [table], or in that file's [[source]].",
        )
    zones = {source.zone for source in sources}
    return zone or (zones.pop() if len(zones) == 1 else None)


def _instant(key: str, moment: datetime, zone: str | None, sources: Sequence[Source]) -> int:
    """Return `start` or `end` as an instant. Without an offset or a zone, it is on the sources' clock."""
    try:
        moment = moment if zone is None else in_zone(moment, zone)
    except ValueError as error:
        raise HorizonError(key, str(error)) from None
    wall = (moment.replace(tzinfo=None) - EPOCH) // MICROSECOND
    clocks = [source.spans for source in sources if source.spans.offsets_seconds is not None]
    if (offset := moment.utcoffset()) is not None:
        if len(clocks) < len(sources):
            cause = f"it has a UTC offset, unlike the times in {sources[0].table.source}."
            raise HorizonError(key, f"{cause} Remove the offset, or set time_zone under [table].")
        return wall - offset // MICROSECOND
    shifts = set()
    for spans in clocks:
        nearest = max(int(np.searchsorted(spans.wall, wall, "right")) - 1, 0)
        shifts.add(int(spans.wall[nearest] - spans.starts[nearest]))
    if len(shifts) > 1:
        remedy = "Give it an offset, or set time_zone under [table]."
        raise HorizonError(key, f"the sources are on different clocks. {remedy}")
    return wall - (shifts.pop() if shifts else 0)


def _source_step(source: Source, start: int, end: int) -> int:
    """Return the step of a source's rows: their commonest length, or their shortest if more fit that."""
    spans = source.spans.within(start, end) or source.spans
    lengths = spans.ends - spans.starts
    misfits = {step: int((lengths % step > 0).sum()) for step in (_commonest(lengths), int(lengths.min()))}
    step = min(misfits, key=misfits.__getitem__)
    if 2 * misfits[step] > len(lengths):
        raise _missing_step(f"the rows of {source.table.source} keep to no step")
    return step


def _missing_step(cause: str) -> HorizonError:
    """Return the error for a `step_hours` that is needed."""
    return HorizonError("step_hours", f"missing: {cause}. Add it, like step_hours = 1.")


def _step(step_hours: float | None, sources: Sequence[Source], start: int, end: int) -> int:
    """Return the periods' length: the one that is set, or else the sources' shortest."""
    if step_hours is not None:
        return round(step_hours * 3600) * SECOND  # 0.0833 is five minutes
    if not sources:
        raise _missing_step("no file tells the period's length")
    return min(_source_step(source, start, end) for source in sources)


def _edges(start: int, end: int, step: int, zone: str | None, is_end_stated: bool) -> Ints:
    """Cut a horizon into steps. Steps of over an hour keep to the local clock, if they cannot be even."""
    count, rest = divmod(end - start, step)
    if count > size_limits.PERIODS:
        cause = too_many(count, size_limits.PERIODS, "periods")
        raise HorizonError("end", f"{cause} Set start and end closer, or a longer step_hours.")
    if zone is not None and step > HOUR and (rest or step % DAY == 0):
        instants = np.array([start, end])
        first, last = (instants + offsets_at(instants, zone) * SECOND).tolist()
        if (last - first) % step == 0 and last > first:
            return np.asarray(np.r_[start, first_instants(np.arange(first + step, last, step), zone), end])
    if not count or (is_end_stated and rest):
        cause = f"the {(end - start) / HOUR:g} h from start to end are no whole number of periods"
        raise HorizonError("end", f"{cause} of {step / HOUR:g} h. Correct it, or step_hours.")
    return start + step * np.arange(count + 1)


def _clock_offsets(
    starts: Ints, zone: str | None, start: datetime | None, sources: Sequence[Source]
) -> Ints | None:
    """Return the periods' offsets: the zone's, or else the first source's, or that of `start`."""
    if zone is not None:
        return offsets_at(starts, zone)
    offsets = sources[0].spans.offsets_at(starts) if sources else None
    stated = start.utcoffset() if start else None
    if stated is None or (offsets is not None and offsets[0] == stated.total_seconds()):
        return offsets
    return np.full(len(starts), round(stated.total_seconds()))


def cut_periods(
    filled_until: Mapping[Source, int],
    start: datetime | None,
    end: datetime | None,
    step_hours: float | None,
    zone: str | None,
) -> Periods:
    """Cut periods from `start` to `end`, out of sources whose values end at these instants.

    What is not stated comes from the series; or, if there is none, from what all sources share.
    """
    sources = list(filled_until)
    leading = [source for source in sources if source.request.is_series] or sources
    zone = _horizon_zone(zone, sources)
    if not sources and not (start and end):
        remedy = "Add it, like start = 2026-01-14T00:00:00."
        raise HorizonError("end" if start else "start", f"missing: no file tells the horizon. {remedy}")
    first = _instant("start", start, zone, sources) if start else max(int(s.spans.starts[0]) for s in leading)
    last = _instant("end", end, zone, sources) if end else min(filled_until[source] for source in leading)
    if last <= first and start and end:
        raise HorizonError("end", "it is not after start. Correct one of them.")
    if last <= first:
        covers = "; ".join(
            f"{source.table.source} covers {source.spans.written(int(source.spans.starts[0]))} to "
            f"{source.spans.written(until)}"
            for source, until in filled_until.items()
        )
        cause = f"no time is left for a horizon: {covers}. Check the files, and start and end."
        raise HorizonError("start" if start else "end", cause)
    edges = _edges(first, last, _step(step_hours, leading, first, last), zone, end is not None)
    offsets = _clock_offsets(edges[:-1], zone, start, sources)
    return Periods(edges, tuple(to_datetimes(edges[:-1], offsets)), zone)
