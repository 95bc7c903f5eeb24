"""How long periods are, which of them a span takes, and when released water arrives."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from datetime import UTC, datetime
from itertools import accumulate
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hydrouc.river.week import Week
    from hydrouc.river.week_keys import PlantState, Span


def _seconds(time: datetime) -> float:
    """Times without an offset count as UTC, so that the machine's time zone plays no part."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def lengths_hours(week: Week) -> list[float]:
    if week.durations_hours is None:
        return [week.step_hours] * len(week.times)
    return [float(length) for length in week.durations_hours]


class Timeline:
    def __init__(self, week: Week) -> None:
        self._begins = [_seconds(time) for time in week.times]
        self._ends = [*self._begins[1:], self._begins[-1] + round(lengths_hours(week)[-1] * 3600, 6)]

    def taken_by(self, span: Span) -> range:
        return range(
            bisect_right(self._ends, _seconds(span.start)), bisect_left(self._begins, _seconds(span.end))
        )


def arrivals_m3s(
    hours: list[float], outflow_m3s: list[float], state: PlantState, travel_hours: float
) -> list[float]:
    """The mean flow in each period of all releases, past and planned, each shifted by the travel time."""
    if travel_hours == 0:
        return outflow_m3s
    past_hours, past_m3s = (state.releases.hours, state.releases.outflow_m3s) if state.releases else ((), ())
    flows = [state.previous_outflow_m3s or 0.0, *past_m3s, *outflow_m3s]
    # When the last drop of each release arrives.
    drained = [*accumulate([*past_hours, *hours], initial=travel_hours - sum(past_hours))]
    drained[-1] = math.inf
    arrivals, release, now = [], 0, 0.0
    for length in hours:
        end, water = now + length, 0.0
        while drained[release] < end:
            if drained[release] > now:
                water += flows[release] * (drained[release] - now)
                now = drained[release]
            release += 1
        arrivals.append((water + flows[release] * (end - now)) / length)
        now = end
    return arrivals
