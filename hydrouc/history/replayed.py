"""The recorded operation through the model's physics, and the model's limits that it breaks."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.history.calendar import HOUR_SECONDS
from hydrouc.history.recorded_week import RecordedWeek
from hydrouc.river.audit import Rule, Violation, audit
from hydrouc.river.figures import plant_power_mw
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.week import Week

# By the amount's unit. A record's own rounding breaks limits by less.
_NOISE = {"m3/s": 0.1, "MW": 0.05, "hm3": 0.01, "m": 0.005}


@dataclass(frozen=True, eq=False)
class Replayed:
    """`fine` has the record's own step: an hour's mean would put a unit that starts in it at a poor load."""

    fine: Schedule
    hourly: Plan
    power_mw: Floats  # [plant, period], the means of `fine`
    breaches: list[str]


def replayed(recorded: RecordedWeek, assumed: Schedule) -> Replayed:
    """Plants without unit data run as in `assumed`, whose week has the units that were running before."""
    week, periods = replace(recorded.week, states=assumed.week.states), recorded.step_periods
    flows, spills = [], recorded.spill_m3s.copy()
    for index, units in enumerate(recorded.units):
        flows.append(assumed.plan.flow_m3s[index][:, periods] if units is None else units.flow_m3s)
        if units is None:
            spills[index] = assumed.plan.spill_m3s[index, periods]
    hourly = Plan(tuple(map(recorded.by_period, flows)), recorded.by_period(spills))
    found = [(each, week) for each in audit(week, hourly)]
    if len(periods) == week.periods or all(units is None for units in recorded.units):
        fine = replay(week, hourly)
        return Replayed(fine, hourly, plant_power_mw(fine), _sentences(found))
    fine = replay(_fine_week(recorded, week), Plan(tuple(flows), spills))
    found = [(each, week) for each, _ in found if each.unit is None]
    found += [(each, fine.week) for each in audit(fine.week, fine.plan) if each.unit is not None]
    return Replayed(fine, hourly, recorded.by_period(plant_power_mw(fine)), _sentences(found))


def _fine_week(recorded: RecordedWeek, week: Week) -> Week:
    periods, seconds = recorded.step_periods, recorded.step_edges_seconds
    into_period = seconds[:-1] - HOUR_SECONDS * week.edges_hours[periods]
    hours = np.diff(seconds) / HOUR_SECONDS
    return replace(
        week,
        times=tuple(
            week.times[period] + timedelta(seconds=round(late))
            for period, late in zip(periods.tolist(), into_period.tolist(), strict=True)
        ),
        step_hours=float(np.median(hours)),
        durations_hours=hours,
        inflow_m3s=week.inflow_m3s[:, periods],
        series={key: values[periods] for key, values in week.series.items()},
    )


def _sentences(found: list[tuple[Violation, Week]]) -> list[str]:
    """One for each plant and rule."""
    groups: dict[tuple[str | None, Rule], list[Violation]] = defaultdict(list)
    steps_hours = {}
    for each, week in found:
        final = each.rule in (Rule.FINAL_VOLUME_LOW, Rule.FINAL_VOLUME_HIGH)
        if not final and abs(each.amount) > _NOISE.get(each.amount_unit, 0.0):
            groups[each.plant, each.rule].append(each)
            steps_hours[each.plant, each.rule] = week.step_hours
    lines = []
    for (plant, rule), group in groups.items():
        units = sorted({each.unit for each in group if each.unit is not None})
        place = f"{plant}, unit{'s' * (len(units) > 1)} {', '.join(units)}" if units else plant
        times = {each.time for each in group if each.time is not None}
        worst = f"{max(abs(each.amount) for each in group):.3g} {group[0].amount_unit}".rstrip()
        lines.append(
            f"{place}: {rule} for {len(times) * steps_hours[plant, rule]:.3g} h, by up to {worst}, "
            f"first at {min(times).isoformat()}."
        )
    return lines
