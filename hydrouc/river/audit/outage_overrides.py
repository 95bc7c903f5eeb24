"""Define where an outage overrides a hard ramp or a minimum rest: where no schedule could keep both."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.river.audit.capacity import (
    UnitFlowRanges,
    full_load_mw_per_m3s,
    greatest_spill_m3s,
    required_outflow_m3s,
    unit_flows,
)
from hydrouc.river.audit.curves import forebay_m
from hydrouc.river.audit.timeline import lengths_hours
from hydrouc.river.audit.violation import RAMPS, TOLERANCES, RampCheck

if TYPE_CHECKING:
    from hydrouc.arrays import Bools, Floats
    from hydrouc.river.week import Week


@dataclass(frozen=True, eq=False)
class Overrides:
    """How far a plant's outages ease its rules."""

    ramps: dict[str, Floats]  # by the ramp's key: [(fall, rise), period], allowed on top of its rates
    rests: Bools  # [unit, period]: the unit may start before `min_down_hours` have passed


@dataclass(frozen=True, eq=False)
class _Range:
    """What the units leave of a ramped quantity. Each array is [period], unless marked."""

    required: Floats
    smallest: Floats  # above 0
    capacity: Floats
    sizes: Floats  # [unit]: the most that each adds to it


def value_before(week: Week, index: int, ramp: RampCheck) -> float | None:
    """Return a ramp's quantity just before the week, if it is known."""
    state = week.states[index]
    if ramp.quantity == "level_end_m":
        return forebay_m(week.river.plants[index], state.initial_volume_hm3)
    if ramp.quantity == "outflow_m3s" and state.releases:
        return state.releases.outflow_m3s[-1]
    return None if ramp.before is None else getattr(state, ramp.before)


def ramp_price(week: Week, ramp: RampCheck) -> float | None:
    """Return the price at which a ramp may be passed; None if it is hard."""
    return None if ramp.soft is None else getattr(week.soft, ramp.soft)


@lru_cache(maxsize=8)
def outage_overrides(week: Week) -> list[Overrides]:
    """Return, for each plant, how far its outages ease its ramps and rests."""
    return [_overrides(week, index) for index in range(len(week.states))]


def _overrides(week: Week, index: int) -> Overrides:
    plant = week.river.plants[index]
    ramps = {ramp.key: np.zeros((2, len(week.times))) for ramp in RAMPS}
    if not any(outage.plant == plant.name for outage in week.outages):
        return Overrides(ramps, np.zeros((len(plant.units), len(week.times)), bool))
    units = unit_flows(week, index)
    for ramp in RAMPS:
        is_hard = getattr(plant, ramp.key) is not None and ramp_price(week, ramp) is None
        if is_hard and ramp.quantity != "level_end_m":  # a level does not jump when a unit trips
            ramps[ramp.key] = _ramp_allowance(week, index, ramp, units)
    return Overrides(ramps, _waived_rests(week, index, units))


def _range(week: Week, index: int, ramp: RampCheck, units: UnitFlowRanges) -> _Range:
    plant = week.river.plants[index]
    sizes = np.array([unit.flow_m3s[1] for unit in plant.units])
    smallest = np.nan_to_num(np.where(units.most_m3s > 0, units.least_m3s, np.inf).min(axis=0), posinf=0.0)
    capacity = units.most_m3s.sum(axis=0)
    match ramp.quantity:
        case "generating_m3s":
            return _Range(units.required_m3s, smallest, capacity, sizes)
        case "outflow_m3s":
            spill = greatest_spill_m3s(week, index, week.states[index].initial_volume_hm3)
            return _Range(
                required_outflow_m3s(week, index), np.where(spill > 0, 0.0, smallest), capacity + spill, sizes
            )
        case "power_mw":
            # The head is not known beforehand. Each estimate errs towards an override.
            low, high = full_load_mw_per_m3s(plant)
            return _Range(
                high.max() * units.required_m3s, high.max() * smallest, low @ units.most_m3s, high * sizes
            )
    raise ValueError(f"no outage overrides a ramp of {ramp.quantity}")


def _ramp_allowance(week: Week, index: int, ramp: RampCheck, units: UnitFlowRanges) -> Floats:
    """Follow the least and the greatest value that a ramp can reach, and allow for the outages they miss."""
    fall, rise = getattr(week.river.plants[index], ramp.key)
    possible, before = _range(week, index, ramp, units), value_before(week, index, ramp)
    changes = np.diff(units.out.astype(int), prepend=0)
    lost, returned = possible.sizes @ (changes > 0), possible.sizes @ (changes < 0)
    low, high = (0.0, math.inf) if before is None else (before, before)
    extra, tolerance = np.zeros((2, len(week.times))), TOLERANCES[ramp.unit]
    for period, hours in enumerate(lengths_hours(week)):
        low -= fall * hours
        high += rise * hours
        if lost[period] and low > possible.capacity[period] + tolerance:
            extra[0, period] = lost[period]
            low -= lost[period]
        if returned[period] and high < possible.required[period] - tolerance:
            extra[1, period] = returned[period]
            high += returned[period]
        low = max(low, possible.required[period], possible.smallest[period] if low > tolerance else 0.0)
        high = min(high, possible.capacity[period])
    return extra


def _waived_rests(week: Week, index: int, units: UnitFlowRanges) -> Bools:
    """Return where [unit, period] a resting unit has to run: after its own outage, or in place of another."""
    min_units = week.river.plants[index].min_units
    standing_in = units.out.any(axis=0) & (units.obliged.sum(axis=0) <= min_units)
    waived = units.resting & units.obliged
    for number, period in np.argwhere(waived & ~standing_in).tolist():
        last_run = np.flatnonzero(units.obliged[number, :period]).max(initial=0)
        waived[number, period] = units.out[number, last_run:period].any()
    return waived
