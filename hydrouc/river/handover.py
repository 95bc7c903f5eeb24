"""Cutting a week in two: the state that one part leaves is the state from which the next begins."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.levels import is_credible
from hydrouc.river.model import Plant
from hydrouc.river.rules import LIMIT_RULES
from hydrouc.river.rules.base import LimitRule
from hydrouc.river.schedule import Plan, PlantQuantities, Schedule, directions_with_start
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Order, PlantState, Releases, Span


def instants(week: Week) -> list[datetime]:
    """Return each period's start, then the week's end."""
    return [*week.times, week.times[-1] + timedelta(hours=float(week.hours[-1]))]


def order_parts(week: Week, order: Order, spans: Iterable[Span]) -> list[Order]:
    """Return the parts of an order that lie outside the periods which these spans take from its unit."""
    edges, parts = instants(week), [order]
    for span in spans:
        if not span.same_unit(order):
            continue
        start, end = span.start, span.end
        if (periods := np.flatnonzero(week.touched(span))).size:
            start, end = min(start, edges[periods[0]]), max(end, edges[periods[-1] + 1])
        parts = [
            part.model_copy(update={"start": first, "end": last})
            for part in parts
            for first, last in ((part.start, min(part.end, start)), (max(part.start, end), part.end))
            if first < last
        ]
    return parts


def plan_part(plan: Plan, periods: slice) -> Plan:
    """Return some periods of a plan."""
    return Plan(tuple(flow[:, periods] for flow in plan.flow_m3s), plan.spill_m3s[:, periods])


def joined(first: Plan, second: Plan) -> Plan:
    """Return one plan followed by another."""
    flows = zip(first.flow_m3s, second.flow_m3s, strict=True)
    return Plan(tuple(np.hstack(pair) for pair in flows), np.hstack([first.spill_m3s, second.spill_m3s]))


def week_before(week: Week, period: int) -> Week:
    """Return the week cut off before this period, with a free end."""
    free = tuple(state.model_copy(update={"final_volume_hm3": None}) for state in week.states)
    return _part(week, slice(period), free)


def week_from(schedule: Schedule, period: int) -> Week:
    """Return the week from this period on, beginning where the schedule has brought the river."""
    week = schedule.week
    if period == 0:
        return week
    states = (
        state.model_copy(update=state_keys(schedule, plant, period))
        for plant, state in enumerate(week.states)
    )
    return replace(_part(week, slice(period, None), tuple(states)), whole_week_initial_hm3=week.weighing_hm3)


def state_keys(schedule: Schedule, plant: int, period: int) -> dict[str, Any]:
    """Return the `PlantState` keys that describe a plant's past after so many periods (1 or more)."""
    names = [unit.name for unit in schedule.week.river.plants[plant].units]
    last = schedule.plan.directions(plant)[:, period - 1]
    volume = volume_keys(schedule.week.river.plants[plant], float(schedule.volume_hm3[plant, period]))
    return (
        volume
        | {
            "running": tuple(name for name, direction in zip(names, last, strict=True) if direction > 0),
            "pumping": tuple(name for name, direction in zip(names, last, strict=True) if direction < 0),
            "hours_in_state": _hours_in_state(schedule, plant, period),
            "starts_today": _starts_today(schedule, plant, period),
        }
        | carried_keys(schedule, plant, period, LIMIT_RULES)
        | _releases(schedule, plant, period)
    )


def carried_keys(schedule: Schedule, plant: int, period: int, rules: Iterable[LimitRule]) -> dict[str, float]:
    """Return the state keys by which these rules carry a plant's last values into this period."""
    carried = (rule.carried for rule in rules if rule.carried is not None)
    return {key: float(series(PlantQuantities(schedule, plant))[period - 1]) for key, series in carried}


def volume_keys(plant: Plant, volume_hm3: float) -> dict[str, Any]:
    """Return the keys of a `PlantState` that starts at this volume."""
    is_low = volume_hm3 < plant.volume_hm3[0] - TOLERANCES["hm3"]
    return {"initial_volume_hm3": volume_hm3, "drawn_down": is_low and not is_credible(plant, volume_hm3)}


def _hours_in_state(schedule: Schedule, plant: int, period: int) -> dict[str, float]:
    week, before = schedule.week, schedule.week.states[plant].hours_in_state
    changes = np.diff(directions_with_start(schedule, plant)[:, : period + 1]) != 0
    hours = {}
    for unit, changed in zip(week.river.plants[plant].units, changes, strict=True):
        if changed.any():
            hours[unit.name] = float(week.hours[np.flatnonzero(changed)[-1] : period].sum())
        elif unit.name in before:  # otherwise it had served long enough already, and still has
            hours[unit.name] = before[unit.name] + float(week.hours[:period].sum())
    return hours


def _starts_today(schedule: Schedule, plant: int, period: int) -> dict[str, int]:
    week = schedule.week
    day = instants(week)[period].date()
    today = np.array([time.date() == day for time in week.times[:period]])
    earlier = week.states[plant].starts_today if today[0] else {}
    counts = {
        unit.name: earlier.get(unit.name, 0) + int(started[:period][today].sum())
        for unit, started in zip(week.river.plants[plant].units, schedule.started[plant], strict=True)
    }
    return {name: count for name, count in counts.items() if count}


def _releases(schedule: Schedule, plant: int, period: int) -> dict[str, Any]:
    """Return the past releases that are still on their way; the last also serves the outflow's ramp."""
    week, plan = schedule.week, schedule.plan
    state, travel_hours = week.states[plant], week.river.plants[plant].travel_hours
    outflow = (plan.flow_m3s[plant].clip(0).sum(axis=0) + plan.spill_m3s[plant].clip(0))[:period].tolist()
    if not travel_hours:
        return {"previous_outflow_m3s": outflow[-1], "releases": None}
    earlier = state.releases or Releases(hours=(), outflow_m3s=())
    hours, outflow = [*earlier.hours, *week.hours[:period].tolist()], [*earlier.outflow_m3s, *outflow]
    kept = 1 + int(np.searchsorted(np.cumsum(hours[::-1]), travel_hours - 1e-9))
    return {
        "previous_outflow_m3s": state.previous_outflow_m3s if kept > len(hours) else None,
        "releases": Releases(hours=tuple(hours[-kept:]), outflow_m3s=tuple(outflow[-kept:])),
    }


def _part(week: Week, periods: slice, states: tuple[PlantState, ...]) -> Week:
    """Return the week cut down to some of its periods."""
    return replace(
        week,
        times=week.times[periods],
        inflow_m3s=week.inflow_m3s[:, periods],
        price=None if week.price is None else week.price[periods],
        states=states,
        outages=tuple(span for span in week.outages if week.touched(span)[periods].any()),
        orders=tuple(span for span in week.orders if week.touched(span)[periods].any()),
        durations_hours=None if week.durations_hours is None else week.durations_hours[periods],
        series={key: values[periods] for key, values in week.series.items()},
    )
