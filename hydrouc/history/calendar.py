"""Cutting a record into weeks, and each week into the periods that are optimised."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from hydrouc.arrays import Ints
from hydrouc.errors import InputError
from hydrouc.history.record import History

HOUR_SECONDS = 3600
# After so long without rows, a record may go on with weeks that begin on another day.
_BREAK_SECONDS = 24 * HOUR_SECONDS


@dataclass(frozen=True, eq=False)
class Cut:
    number: int  # from 1
    edges_seconds: Ints  # [period + 1]
    whole: bool  # False for the days at the end that do not fill a week


def cut_into_weeks(history: History, start: datetime | None = None) -> list[Cut]:
    """Seven days on the record's clock, so 167 or 169 hours where it changes.

    A record shorter than that is one short week. Weeks without a single row get no number.
    """
    stretches, spans = _stretches(history), list[tuple[int, int, bool]]()
    first = _on_the_hour(history, stretches[0][0]) if start is None else history.second(start)
    if first >= stretches[-1][1]:
        ends = history.time(stretches[-1][1]).isoformat()
        raise InputError(f"The first week would begin after the record ends, at {ends}. Begin earlier.")
    for begins, ends_second in stretches:
        while (following := _week_after(history, first)) <= begins:
            first = following
        if spans and start is None and first < begins:
            own = _on_the_hour(history, begins)
            if _whole_weeks(history, own, ends_second) > _whole_weeks(history, following, ends_second):
                first = own
        while first < ends_second:
            following, last = _week_after(history, first), stretches[-1][1]
            # A change of the clock, or a first hour that is not whole, may leave the last week an hour short.
            end = ends_second if 0 < following - ends_second <= HOUR_SECONDS else following
            spans.append((first, min(end, last), end <= last))
            first = following
    return [
        Cut(number, _periods(history, first, end), whole or len(spans) == 1)
        for number, (first, end, whole) in enumerate(spans, 1)
    ]


def _stretches(history: History) -> list[tuple[int, int]]:
    edges = history.edges_seconds
    breaks = np.flatnonzero(
        (np.diff(edges) >= max(_BREAK_SECONDS, 2 * history.step_seconds))
        & np.isnan(history.plants[0].spill_m3s)
    )
    return list(zip(edges[np.r_[0, breaks + 1]].tolist(), edges[np.r_[breaks, -1]].tolist(), strict=True))


def _on_the_hour(history: History, second: int) -> int:
    if history.step_seconds >= HOUR_SECONDS:
        return second
    later = second + -(second + history.offset_seconds(second)) % HOUR_SECONDS
    return later if later < history.edges_seconds[-1] else second


def _week_after(history: History, second: int) -> int:
    return history.second(history.time(second).replace(tzinfo=None) + timedelta(days=7))


def _whole_weeks(history: History, first: int, end: int) -> int:
    count = 0
    while (first := _week_after(history, first)) <= end + HOUR_SECONDS:
        count += 1
    return count


def _periods(history: History, first: int, end: int) -> Ints:
    """Hours; or the record's own steps if they are longer, since it cannot tell what hours would gain."""
    if history.step_seconds <= 1.01 * HOUR_SECONDS:
        inner = np.arange(first, end - HOUR_SECONDS // 60, HOUR_SECONDS)
    else:
        inner = history.edges_seconds[(history.edges_seconds > first) & (history.edges_seconds < end)]
    return np.unique(np.r_[first, inner, end]).astype(np.int64)
