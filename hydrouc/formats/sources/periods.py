"""The periods of a horizon: a series' own rows, or even steps cut from longer files."""

from collections.abc import Iterator, Sequence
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
from hydrouc.formats.sources.source import SECOND_HOURS, Source
from hydrouc.formats.sources.spans import Spans

_UNEVEN = "If periods differ in length on purpose, add a column 'hours'."
_EVEN_ONLY = "All periods have one length."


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
        """[period], only if they differ."""
        lengths = np.diff(self.edges)
        return np.asarray(lengths / HOUR) if (lengths != lengths[0]).any() else None


def _commonest(lengths: Ints) -> int:
    distinct, counts = np.unique(lengths, return_counts=True)
    return int(distinct[counts.argmax()])


def _repeats(source: Source, end: int) -> Iterator[InputError]:
    repeats = source.repeats[source.repeats.starts < end]
    originals = source.spans.rows[np.searchsorted(source.spans.starts, repeats.starts)]
    for instant, row, original in zip(repeats.starts.tolist(), repeats.rows.tolist(), originals, strict=True):
        cause = f"{source.spans.written(instant)} repeats the time of line {source.table.lines[original]}."
        yield source.table.fault(row, f"{cause} Keep one row.{source.clock_advice}")


def _uneven(source: Source, spans: Spans, advice: str) -> Iterator[InputError]:
    stamps = spans.ends if source.at_end else spans.starts
    spacings = np.diff(stamps)
    # The commonest spacing is the step, so that a gap after the first row is blamed on the right line.
    step = _commonest(spacings) if len(spacings) else 0
    for before in np.flatnonzero(spacings != step).tolist():
        spacing, row = int(spacings[before]), int(spans.rows[before + 1])
        found = (
            f"{spans.written(int(stamps[before + 1]))} is {spacing / HOUR:g} h after the time before it, "
            f"not {step / HOUR:g} h"
        )
        if spacing % step:
            yield source.table.fault(row, f"uneven step: {found}. Correct the time. {advice}")
        else:
            remedy = f"Add the rows from {spans.written(int(stamps[before]) + step)}.{source.clock_advice}"
            yield source.table.fault(row, f"gap in the series: {found}. {remedy} {advice}")


def _unjoined(source: Source, spans: Spans) -> Iterator[InputError]:
    for before in np.flatnonzero(spans.ends[:-1] != spans.starts[1:]).tolist():
        room = (spans.starts[before + 1] - spans.starts[before]) / HOUR
        cause = f"{spans.hours[before]:g} disagrees with the {room:g} h until the next row's time."
        cause = cause if source.hours_column else f"the interval's length of {cause.replace(' ', ' h ', 1)}"
        yield source.table.fault(
            int(spans.rows[before]), f"{cause} Correct one of them.{source.clock_advice}", source.hours_column
        )


def own_periods(source: Source, end: int, must_be_even: bool) -> Periods:
    """Take a table's rows, up to an instant, as the periods."""
    spans, name = source.spans[source.spans.starts < end], source.table.source
    if len(spans) > size_limits.PERIODS:
        raise InputError(
            f"{name}: {too_many(len(spans), size_limits.PERIODS, 'periods')} Use longer periods, or cut a "
            "part with start and end."
        )
    refuse_alike(_repeats(source, end), name)
    if source.tells_lengths:
        refuse_alike(_unjoined(source, spans), name)
    if must_be_even or not source.tells_lengths:
        refuse_alike(_uneven(source, spans, _EVEN_ONLY if must_be_even else _UNEVEN), name)
    edges = np.r_[spans.starts, spans.ends[-1]]
    if len(spans) > 1 and (must_be_even or not source.tells_lengths):
        outer, inner = (0, 1) if source.at_end else (-1, -2)
        edges[outer] = edges[inner] + (edges[2] - edges[1] if source.at_end else edges[1] - edges[0]) * (
            -1 if source.at_end else 1
        )
    times = tuple(to_datetimes(edges[:-1], spans.offsets_seconds)) if source.is_dated else None
    return Periods(edges, times, source.zone)


def _horizon_zone(zone: str | None, sources: Sequence[Source]) -> str | None:
    """Return the zone of the horizon's clock: the one that is set, or the one that all sources have."""
    placed = [source for source in sources if source.spans.offsets_seconds is not None]
    if zone is None and placed and len(placed) < len(sources):
        bare = next(source for source in sources if source not in placed)
        cause = (
            f"the times in {placed[0].table.source} have a zone or offsets, and those in "
            f"{bare.table.source} have none."
        )
        raise HorizonError("table", f"{cause} Set time_zone under [table], or in that file's [[source]].")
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
        raise HorizonError(
            key, "the sources are on different clocks. Give it an offset, or set time_zone under [table]."
        )
    return wall - (shifts.pop() if shifts else 0)


def _step(step_hours: float | None, sources: Sequence[Source], start: int, end: int) -> int:
    """Return the periods' length: the one that is set, or the series', or the sources' shortest."""
    if step_hours is not None:
        seconds = round(step_hours * 3600)  # 0.0833 is five minutes
        return (
            seconds * SECOND
            if abs(seconds / 3600 - step_hours) < SECOND_HOURS / 2
            else round(step_hours * HOUR)
        )
    leading = [source for source in sources if source.request.is_series] or sources
    steps = []
    for source in leading:
        spans = source.spans.within(start, end) or source.spans
        lengths = spans.ends - spans.starts
        step = min(
            (_commonest(lengths), int(lengths.min())), key=lambda length: int((lengths % length > 0).sum())
        )
        if 2 * (lengths % step > 0).sum() > len(lengths):
            raise HorizonError(
                "step_hours",
                f"missing: the rows of {source.table.source} keep to no step. Add it, like step_hours = 1.",
            )
        steps.append(step)
    if not steps:
        raise HorizonError(
            "step_hours", "missing: no file tells the period's length. Add it, like step_hours = 1."
        )
    return min(steps)


def _edges(start: int, end: int, step: int, zone: str | None, is_end_stated: bool) -> Ints:
    """Cut a horizon into steps. Steps of over an hour keep to the local clock, if they cannot be even."""
    if (count := (end - start) // step) > size_limits.PERIODS:
        raise HorizonError(
            "end",
            f"{too_many(count, size_limits.PERIODS, 'periods')} Set start and end closer, or a longer "
            "step_hours.",
        )
    if zone is not None and step > HOUR and ((end - start) % step or step % DAY == 0):
        instants = np.array([start, end])
        first, last = (instants + offsets_at(instants, zone) * SECOND).tolist()
        if (last - first) % step == 0 and last > first:
            return np.asarray(np.r_[start, first_instants(np.arange(first + step, last, step), zone), end])
    if not count or (is_end_stated and (end - start) % step):
        cause = (
            f"the {(end - start) / HOUR:g} h from start to end are no whole number of periods of "
            f"{step / HOUR:g} h."
        )
        raise HorizonError("end", f"{cause} Correct it, or step_hours.")
    return start + step * np.arange(count + 1)


def cut_periods(
    sources: Sequence[Source],
    filled_until: Sequence[int],
    stated: tuple[datetime | None, datetime | None],
    step_hours: float | None,
    zone: str | None,
) -> Periods:
    """Cut periods between the `stated` start and end.

    What is not stated comes from the series; or, if there is none, from the time that all sources share.
    `filled_until` is where each source's values end.
    """
    zone = _horizon_zone(zone, sources)
    extents = [(int(source.spans.starts[0]), end) for source, end in zip(sources, filled_until, strict=True)]
    extents = [
        extent for source, extent in zip(sources, extents, strict=True) if source.request.is_series
    ] or extents
    ends = []
    for side, (key, moment, pick) in enumerate(zip(("start", "end"), stated, (max, min), strict=True)):
        if moment is None and not extents:
            raise HorizonError(
                key, "missing: no file tells the horizon. Add it, like start = 2026-01-14T00:00:00."
            )
        ends.append(
            pick(extent[side] for extent in extents)
            if moment is None
            else _instant(key, moment, zone, sources)
        )
    start, end = ends
    if end <= start:
        if None not in stated:
            raise HorizonError("end", "it is not after start. Correct one of them.")
        covers = "; ".join(
            f"{source.table.source} covers {source.spans.written(int(source.spans.starts[0]))} to "
            f"{source.spans.written(until)}"
            for source, until in zip(sources, filled_until, strict=True)
        )
        raise HorizonError(
            "start" if stated[0] else "end",
            f"no time is left for a horizon: {covers}. Check the files, and start and end.",
        )
    edges = _edges(start, end, _step(step_hours, sources, start, end), zone, stated[1] is not None)

    offsets = (
        offsets_at(edges[:-1], zone) if zone else sources[0].spans.offsets_at(edges[:-1]) if sources else None
    )
    own = stated[0].utcoffset() if stated[0] is not None and zone is None else None
    if own is not None and (offsets is None or offsets[0] != own.total_seconds()):
        offsets = np.full(len(edges) - 1, round(own.total_seconds()))
    return Periods(edges, tuple(to_datetimes(edges[:-1], offsets)), zone)
