"""Totals and series that the outputs derive from a schedule."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.limits import limits
from hydrouc.river.physics import HM3_PER_M3S_HOUR, level_m
from hydrouc.river.rules.power import DEMAND
from hydrouc.river.schedule import Schedule, water_cost_per_m3s
from hydrouc.river.week import Week


@dataclass(frozen=True)
class DemandTotals:
    water_used_mwh: float  # each plant's outflow, weighed by its head
    shortfall_mwh: float
    surplus_mwh: float


def directions_with_start(schedule: Schedule, plant: int) -> Ints:
    """[unit, period + 1]: 1 generating, -1 pumping, 0 stopped; first as the week found each unit."""
    week = schedule.week
    first = week.running_before(plant).astype(int) - week.pumping_before(plant)
    return np.column_stack([first, schedule.plan.directions(plant)])


def stopped(schedule: Schedule, plant: int) -> Bools:
    """[unit, period]: where a run of generating or of pumping has just ended."""
    directions = directions_with_start(schedule, plant)
    return np.asarray((np.diff(directions) != 0) & (directions[:, :-1] != 0))


def stops(schedule: Schedule) -> int:
    return sum(int(stopped(schedule, plant).sum()) for plant in range(len(schedule.power_mw)))


def generating_m3s(schedule: Schedule) -> Floats:
    """[plant, period]"""
    return np.array([flow.clip(0).sum(axis=0) for flow in schedule.plan.flow_m3s])


def pumped_m3s(schedule: Schedule) -> Floats:
    """[plant, period], not negative."""
    return np.array([(-flow).clip(0).sum(axis=0) for flow in schedule.plan.flow_m3s])


def plant_power_mw(schedule: Schedule) -> Floats:
    """[plant, period], less what pumps take."""
    return np.array([power.sum(axis=0) for power in schedule.power_mw])


def carried_hm3(week: Week, flow_m3s: Floats) -> Floats:
    """[...] from [..., period]"""
    return np.asarray(HM3_PER_M3S_HOUR * flow_m3s @ week.hours)


def levels_m(schedule: Schedule) -> Floats:
    """[plant, period + 1]; NaN for a reservoir whose levels the river does not give."""
    return np.array(
        [
            volume * np.nan if plant.forebay.polynomial == (0.0,) else level_m(plant.forebay, volume)
            for plant, volume in zip(schedule.week.river.plants, schedule.volume_hm3, strict=True)
        ]
    )


def demand_totals(schedule: Schedule) -> DemandTotals:
    """Summed over the river's demand and the plants' own."""
    week, short_mwh, over_mwh = schedule.week, 0.0, 0.0
    for limit in limits(week):
        if limit.rule is DEMAND:
            power_mw = schedule.measure(limit)
            short_mwh += float(week.hours @ (limit.low - power_mw).clip(0))
            over_mwh += float(week.hours @ (power_mw - limit.high).clip(0))
    water_mwh = float((water_cost_per_m3s(week) * schedule.plan.outflow_m3s).sum())
    return DemandTotals(water_mwh, short_mwh, over_mwh)
