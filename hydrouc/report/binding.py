"""The limits that a schedule presses against: which, where, when, and what water is worth then."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, true_runs
from hydrouc.formats.results.orders import TimeFormatter
from hydrouc.river.handover import instants
from hydrouc.river.limits import limits
from hydrouc.river.rules.base import Limit
from hydrouc.river.rules.power import RESERVE
from hydrouc.river.rules.releases import OUTFLOW, SPILL, SPILLWAY
from hydrouc.river.rules.volume import FINAL_VOLUME
from hydrouc.river.schedule import Schedule
from hydrouc.river.solution import Solution
from hydrouc.river.zones import greatest_power_mw

_NEAR_M3S_OR_MW = 0.01
_NEAR_M = 1e-4
_MOST_SPANS = 3


@dataclass(frozen=True)
class BindingLimit:
    """A limit that a schedule reaches, with when it does and what water is worth then."""

    plant: str | None  # None for the whole river
    limit: str
    hours: float | None  # None for a limit on the week's last moment
    when: str
    water_value_per_hm3: tuple[float, float] | None  # the least and the greatest in those periods


def binding_limits(solution: Solution) -> list[BindingLimit]:
    """List the limits that a schedule reaches, upstream first. A re-plan's past is left out."""
    week, found = solution.week, []
    decided = np.arange(week.periods) >= (solution.revision.first_period if solution.revision else 0)
    moments, edges = TimeFormatter(week), instants(week)
    for plant in (*week.river.network.upstream_first(), None):
        for name, reached, at_end in _reached(solution.schedule, plant):
            if not (periods := reached & decided).any():
                continue
            runs = true_runs(periods).tolist()
            when = "; ".join(
                f"{moments.text(edges[first])} to {moments.text(edges[end])}"
                for first, end in runs[:_MOST_SPANS]
            )
            if runs[_MOST_SPANS:]:
                when += f"; and {len(runs) - _MOST_SPANS} more"
            found.append(
                BindingLimit(
                    None if plant is None else week.river.plants[plant].name,
                    name,
                    None if at_end else float(week.hours @ periods),
                    "at the end" if at_end else "throughout" if periods.all() else when,
                    _water_value_range(solution, plant, periods),
                )
            )
    return found


def _water_value_range(solution: Solution, plant: int | None, periods: Bools) -> tuple[float, float] | None:
    if plant is None or solution.water_value_per_hm3 is None:
        return None
    values = solution.water_value_per_hm3[plant, periods]
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if known.size else None


def _reached(schedule: Schedule, plant: int | None) -> Iterator[tuple[str, Bools, bool]]:
    """Yield each limit's name, the periods in which it is reached, and whether it is on the week's end."""
    if plant is not None:
        for name, reached in _plant_limits(schedule, plant):
            yield name, reached, False
    for limit in limits(schedule.week):
        if limit.plant == plant and any(limit.rule.titles):
            for name, reached in _week_limit(schedule, limit):
                yield name, reached, limit.rule is FINAL_VOLUME


def _near_hm3(schedule: Schedule, plant: int) -> float:
    """Return how close a volume must be to a limit to count as reaching it."""
    least, greatest = schedule.week.river.plants[plant].volume_hm3
    return min(1e-3, 1e-4 * (greatest - least)) + 1e-6


def _week_limit(schedule: Schedule, limit: Limit) -> Iterator[tuple[str, Bools]]:
    """Yield the periods in which each side of a rule's limit is reached, and those in which it is broken."""
    near = _NEAR_M if limit.rule.unit == "m" else _NEAR_M3S_OR_MW
    if limit.plant is not None and limit.rule.unit == "hm3":
        near = _near_hm3(schedule, limit.plant)
    values, names = schedule.measure(limit), limit.rule.titles
    low, high = values - limit.low, limit.high - values
    if limit.rule is FINAL_VOLUME and limit.low[-1] == limit.high[-1]:
        names, low, high = ("End target", ""), np.minimum(low, high), np.full(len(values), np.inf)
    elif limit.rule in (OUTFLOW, SPILL, RESERVE):
        low = np.where(limit.low > 0, low, np.inf)  # a floor of nothing holds nothing back
    elif limit.rule is SPILLWAY and limit.plant is not None:
        high = np.where(schedule.plan.spill_m3s[limit.plant] > near, high, np.inf)
    for name, room in zip(names, (low, high), strict=True):
        yield name, np.abs(room) <= near
        yield f"{name}: not kept", room < -near


def _plant_limits(schedule: Schedule, plant: int) -> Iterator[tuple[str, Bools]]:
    """Yield the periods in which a reservoir is full or empty, or its units are at their limits."""
    week, volume = schedule.week, schedule.volume_hm3[plant, 1:]
    (least, greatest), near = week.river.plants[plant].volume_hm3, _near_hm3(schedule, plant)
    if least < greatest:
        yield "Reservoir full", volume >= greatest - near
        yield "Reservoir at its least", volume <= least + near
    generating, available = schedule.plan.directions(plant) > 0, week.available(plant)
    flat_out = np.zeros(generating.shape, bool)
    for index, unit, periods in week.duties(plant):
        top_mw = greatest_power_mw(unit, schedule.unit_inlet_m[plant][index, periods])
        flat_out[index, periods] = schedule.power_mw[plant][index, periods] >= top_mw - _NEAR_M3S_OR_MW
    at_full = np.asarray((flat_out | ~available).all(axis=0) & generating.any(axis=0))
    yield "Every available unit at full output", at_full
    fewest = week.fewest_units(plant)
    yield "Fewest units allowed", (generating.sum(axis=0) == fewest) & (fewest > 0)
