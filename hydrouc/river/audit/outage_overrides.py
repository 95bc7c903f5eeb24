"""Define where an outage overrides a hard ramp or a minimum rest: where no schedule could keep both."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.river.audit.capacity import (
    UnitFlows,
    greatest_spill_m3s,
    required_outflow_m3s,
    unit_flows,
)
from hydrouc.river.audit.timeline import lengths_hours
from hydrouc.river.audit.violation import TOLERANCES

if TYPE_CHECKING:
    from hydrouc.arrays import Bools, Floats
    from hydrouc.river.week import Week


@dataclass(frozen=True, eq=False)
class Overrides:
    turbined_ramp_m3s: Floats  # [(fall, rise), period], allowed on top of the ramp
    outflow_ramp_m3s: Floats  # the same
    rests: Bools  # [unit, period]: the unit may start before `min_down_hours` have passed


@dataclass(frozen=True, eq=False)
class _Flow:
    """What is known of a flow that has a ramp. Each array is [period]."""

    before_m3s: float | None
    required_m3s: Floats
    smallest_m3s: Floats  # above 0
    capacity_m3s: Floats


@lru_cache(maxsize=8)
def outage_overrides(week: Week) -> list[Overrides]:
    """[plant]"""
    return [_overrides(week, index) for index in range(len(week.states))]


def _overrides(week: Week, index: int) -> Overrides:
    plant, state = week.river.plants[index], week.states[index]
    if not any(outage.plant == plant.name for outage in week.outages):
        none = np.zeros((2, len(week.times)))
        return Overrides(none, none, np.zeros((len(plant.units), len(week.times)), bool))
    units = unit_flows(week, index)
    smallest = np.where(units.most_m3s > 0, units.least_m3s, np.inf)
    turbined = _Flow(
        state.previous_turbined_m3s,
        units.required_m3s,
        np.nan_to_num(smallest.min(axis=0), posinf=0.0),
        units.most_m3s.sum(axis=0),
    )
    spill_m3s = greatest_spill_m3s(week, index, state.initial_volume_hm3)
    outflow = _Flow(
        state.releases.outflow_m3s[-1] if state.releases else state.previous_outflow_m3s,
        required_outflow_m3s(week, index),
        np.where(spill_m3s > 0, 0.0, turbined.smallest_m3s),
        turbined.capacity_m3s + spill_m3s,
    )
    return Overrides(
        _ramp_overrides_m3s(week, index, units, plant.turbined_ramp_m3s_per_hour, turbined),
        _ramp_overrides_m3s(week, index, units, plant.outflow_ramp_m3s_per_hour, outflow),
        _waived_rests(week, index, units),
    )


def _ramp_overrides_m3s(
    week: Week, index: int, units: UnitFlows, ramp: tuple[float, float] | None, flow: _Flow
) -> Floats:
    """Follow the least and the greatest flow that the ramp can reach, and see which outages they miss."""
    extra = np.zeros((2, len(week.times)))
    if ramp is None or week.soft.flow_ramp_per_m3s is not None:
        return extra
    sizes_m3s = np.array([unit.flow_m3s[1] for unit in week.river.plants[index].units])
    changes = np.diff(units.out.astype(int), prepend=0)
    lost_m3s, returned_m3s = sizes_m3s @ (changes > 0), sizes_m3s @ (changes < 0)
    low, high = (0.0, math.inf) if flow.before_m3s is None else (flow.before_m3s, flow.before_m3s)
    tolerance = TOLERANCES["m3/s"]
    for period, hours in enumerate(lengths_hours(week)):
        low -= ramp[0] * hours
        high += ramp[1] * hours
        if lost_m3s[period] and low > flow.capacity_m3s[period] + tolerance:
            extra[0, period] = lost_m3s[period]
            low -= lost_m3s[period]
        if returned_m3s[period] and high < flow.required_m3s[period] - tolerance:
            extra[1, period] = returned_m3s[period]
            high += returned_m3s[period]
        low = max(low, flow.required_m3s[period], flow.smallest_m3s[period] if low > tolerance else 0.0)
        high = min(high, flow.capacity_m3s[period])
    return extra


def _waived_rests(week: Week, index: int, units: UnitFlows) -> Bools:
    """[unit, period]: where a resting unit has to run, after its own outage or in place of another unit."""
    min_units = week.river.plants[index].min_units
    standing_in = units.out.any(axis=0) & (units.obliged.sum(axis=0) <= min_units)
    waived = units.resting & units.obliged
    for number, period in np.argwhere(waived & ~standing_in).tolist():
        last_run = np.flatnonzero(units.obliged[number, :period]).max(initial=0)
        waived[number, period] = units.out[number, last_run:period].any()
    return waived
