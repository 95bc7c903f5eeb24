"""The audit's own physics, one number at a time: levels, powers, periods and travel times.

Products stand in for powers: on absurd input they give infinity, which the rules report, where `**` raises.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import accumulate
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydrouc.river.model import Efficiency, Plant, Unit
    from hydrouc.river.week import Week
    from hydrouc.river.week_keys import PlantState, Span

NEWTONS_PER_M3 = 9810.0
# Keeps the power finite where a pump's fitted efficiency strays to zero or below.
_LEAST_PUMP_EFFICIENCY = 1e-3


def _bracket(axis: Sequence[float], x: float) -> tuple[int, int, float]:
    """Return the indices on either side of x, and the upper one's weight. Past an end, that end twice."""
    upper = bisect_right(axis, x)
    if upper == 0:
        return 0, 0, 0.0
    if upper == len(axis):
        return upper - 1, upper - 1, 0.0
    return upper - 1, upper, (x - axis[upper - 1]) / (axis[upper] - axis[upper - 1])


def look_up(axis: Sequence[float], values: Sequence[float], x: float) -> float:
    """Interpolate a table linearly, holding it constant past its ends."""
    lower, upper, share = _bracket(axis, x)
    return values[lower] + share * (values[upper] - values[lower])


def _level_m(
    axis: Sequence[float] | None, levels: Sequence[float] | None, terms: Sequence[float] | None, x: float
) -> float:
    if terms is None:
        assert axis is not None and levels is not None
        return look_up(axis, levels, x)
    level = 0.0
    for term in reversed(terms):
        level = level * x + term
    return level


def forebay_m(plant: Plant, volume_hm3: float) -> float:
    """Return the reservoir's level at a volume."""
    curve = plant.forebay
    return _level_m(curve.volume_hm3, curve.level_m, curve.polynomial, volume_hm3)


def tailrace_m(plant: Plant, outflow_m3s: float) -> float:
    """Return the tailrace's level at an outflow, before any backwater. Pumping leaves it at rest."""
    curve = plant.tailrace
    return _level_m(curve.outflow_m3s, curve.level_m, curve.polynomial, max(outflow_m3s, 0.0))


def _efficiency(chart: Efficiency, q: float, h: float) -> float:
    if chart.polynomial is not None:
        one, by_q, by_h, by_qh, by_qq, by_hh = chart.polynomial
        return one + by_q * q + by_h * h + by_qh * q * h + by_qq * q * q + by_hh * h * h
    values: Any = chart.values
    assert chart.flow_m3s is not None
    if chart.head_m is None:
        return look_up(chart.flow_m3s, values, q)
    lower, upper, share = _bracket(chart.head_m, h)
    at_lower, at_upper = look_up(chart.flow_m3s, values[lower], q), look_up(chart.flow_m3s, values[upper], q)
    return (1 - share) * at_lower + share * at_upper


def net_head_m(unit: Unit, flow_m3s: float, inlet_m: float) -> float:
    """Return the inlet head less the unit's own loss, which adds to what a pump must overcome."""
    return inlet_m - unit.loss_coefficient * flow_m3s * abs(flow_m3s)


def power_mw(unit: Unit, flow_m3s: float, inlet_m: float) -> float:
    """Return a unit's power at the grid; negative for a pumped flow."""
    head_m = net_head_m(unit, flow_m3s, inlet_m)
    water_mw = NEWTONS_PER_M3 * flow_m3s * head_m / 1e6
    if flow_m3s < 0 and unit.pump is not None:
        return water_mw / max(_efficiency(unit.pump.efficiency, -flow_m3s, head_m), _LEAST_PUMP_EFFICIENCY)
    shaft_mw = water_mw * _efficiency(unit.efficiency, flow_m3s, head_m)
    if unit.generator is None:
        return shaft_mw
    return shaft_mw * look_up(unit.generator.shaft_mw, unit.generator.efficiency, shaft_mw)


def _seconds(time: datetime) -> float:
    """Return a time's timestamp. One without an offset counts as UTC, whatever the machine's zone."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def lengths_hours(week: Week) -> list[float]:
    """Return the length of each period."""
    if week.durations_hours is None:
        return [week.step_hours] * len(week.times)
    return [float(length) for length in week.durations_hours]


class Timeline:
    """Finds the periods that an outage or an order touches."""

    def __init__(self, week: Week) -> None:
        self._begins = [_seconds(time) for time in week.times]
        self._ends = [*self._begins[1:], self._begins[-1] + round(lengths_hours(week)[-1] * 3600, 6)]

    def taken_by(self, span: Span) -> range:
        """Return the periods that a span touches, wholly or in part."""
        return range(
            bisect_right(self._ends, _seconds(span.start)), bisect_left(self._begins, _seconds(span.end))
        )


def arrivals_m3s(
    hours: list[float], outflow_m3s: list[float], state: PlantState, travel_hours: float
) -> list[float]:
    """Return the mean flow that arrives below in each period, from past and planned releases."""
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
