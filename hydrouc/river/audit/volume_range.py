"""Define how far a reservoir may lie outside its range, where the plant cannot keep it inside.

Losses may take it below its least volume, and a week may begin a little outside either end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.river.audit.capacity import greatest_spill_m3s, hard_limit, required_outflow_m3s, unit_flows
from hydrouc.river.audit.curves import forebay_m
from hydrouc.river.audit.outage_overrides import ramp_price, value_before
from hydrouc.river.audit.timeline import arrivals_m3s, lengths_hours
from hydrouc.river.audit.violation import RAMPS, RampCheck

if TYPE_CHECKING:
    from hydrouc.arrays import Floats
    from hydrouc.river.model import Plant
    from hydrouc.river.week import Week

_HM3_PER_M3S_HOUR = 3600 / 1e6
_ROUNDING_HM3 = 1e-9
_RAMP_OF: dict[str, RampCheck] = {ramp.quantity: ramp for ramp in RAMPS}
# A gauge may read outside the range by this share of it; in a shallow pond by this depth, up to a share.
_MARGIN_SHARE, _MARGIN_M, _MOST_MARGIN_SHARE = 0.1, 0.25, 0.5
# The outlets' capacity is an estimate, so a drawdown over several periods is asked for at this share of it.
_DRAWDOWN_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class VolumeRange:
    """Each array is [period]; volumes are those at the period's end."""

    lowest_hm3: Floats  # below the least volume only while the plant releases no more than `required_m3s`
    highest_hm3: Floats
    required_m3s: Floats


def gauge_margin_hm3(plant: Plant) -> float:
    """How far outside the reservoir's range a reading is still believed."""
    least, greatest = plant.volume_hm3
    depth_m = forebay_m(plant, greatest) - forebay_m(plant, least)
    share = _MARGIN_M / depth_m if depth_m > 0 else 0.0
    return (greatest - least) * min(max(share, _MARGIN_SHARE), _MOST_MARGIN_SHARE)


@lru_cache(maxsize=8)
def volume_ranges(week: Week) -> list[VolumeRange]:
    """[plant]. In most weeks each is the plant's `volume_hm3` throughout."""
    required = [required_outflow_m3s(week, index) for index in range(len(week.states))]
    supply = week.inflow_m3s.astype(float)
    names = [plant.name for plant in week.river.plants]
    for plant, state, released in zip(week.river.plants, week.states, required, strict=True):
        if plant.downstream is not None:
            arrivals = arrivals_m3s(lengths_hours(week), released.tolist(), state, plant.travel_hours)
            supply[names.index(plant.downstream)] += arrivals
    return [
        VolumeRange(_lowest_hm3(week, index, supply[index], own), _highest_hm3(week, index, supply), own)
        for index, own in enumerate(required)
    ]


def _lowest_hm3(week: Week, index: int, supply_m3s: Floats, required_m3s: Floats) -> Floats:
    """The least volume, or the volume left if this plant and those above release only what they must."""
    least, greatest = week.river.plants[index].volume_hm3
    lowest = np.full(len(week.times), float(least))
    if least == greatest:  # a plant without storage has nothing to lose
        return lowest
    volume = week.states[index].initial_volume_hm3
    empty = min(volume, least, 0.0)
    gains = _HM3_PER_M3S_HOUR * np.array(lengths_hours(week)) * (supply_m3s - required_m3s)
    for period, (gain, required) in enumerate(zip(gains.tolist(), required_m3s.tolist(), strict=True)):
        # A required release may slow the refilling, but like any release it draws nothing below the floor.
        bottom = min(volume, least) if required else empty
        volume = max(min(volume + gain, greatest), bottom)
        if volume < least - _ROUNDING_HM3:
            lowest[period] = volume
    return lowest


def _highest_hm3(week: Week, index: int, supply_m3s: Floats) -> Floats:
    """The greatest volume, or for a reservoir that starts above it, the path of a prompt drawdown."""
    plant, state = week.river.plants[index], week.states[index]
    greatest, volume = plant.volume_hm3[1], state.initial_volume_hm3
    highest = np.full(len(week.times), float(greatest))
    if volume <= greatest + _ROUNDING_HM3:
        return highest
    top = max(volume, greatest + gauge_margin_hm3(plant))
    # The plants above may have to pass on all that they receive.
    inflow_m3s = np.maximum(_catchment_inflow_m3s(week, index), supply_m3s[index])
    turbined_m3s = _ramped_turbined_m3s(week, index)
    most_outflow_m3s = hard_limit(week, index, "max_outflow_m3s", week.soft.outflow_per_hm3, math.inf)
    outflow = value_before(week, index, _RAMP_OF["outflow_m3s"])
    for period, hours in enumerate(lengths_hours(week)):
        most = turbined_m3s[period] + greatest_spill_m3s(week, index, (volume + greatest) / 2)[period]
        outflow = min(
            most,
            most_outflow_m3s[period],
            _after_rise(_hard_rates(week, index, "outflow_m3s"), outflow, hours),
        )
        drop_hm3 = _HM3_PER_M3S_HOUR * hours * (outflow - inflow_m3s[period])
        excess_m = forebay_m(plant, volume) - forebay_m(plant, greatest)
        if (rates := _hard_rates(week, index, "level_end_m")) and excess_m > 0:
            drop_hm3 = min(drop_hm3, rates[0] * hours * (volume - greatest) / excess_m)
        if volume - drop_hm3 <= greatest + _ROUNDING_HM3:
            break
        volume = min(volume - drop_hm3 + (1 - _DRAWDOWN_SHARE) * abs(drop_hm3), top)
        highest[period] = volume
    return highest


def _catchment_inflow_m3s(week: Week, index: int) -> Floats:
    """[period]: the local inflows of this plant and of all above it."""
    plants, inflow = week.river.plants, week.inflow_m3s[index].astype(float)
    for other, plant in enumerate(plants):
        if plant.downstream == plants[index].name:
            inflow += _catchment_inflow_m3s(week, other)
    return np.asarray(inflow)


def _ramped_turbined_m3s(week: Week, index: int) -> list[float]:
    """[period]: the greatest turbined flow, as it ramps up from that before the week."""
    units, ramp = unit_flows(week, index), _hard_rates(week, index, "generating_m3s")
    flow, flows = value_before(week, index, _RAMP_OF["generating_m3s"]), []
    for least, most, hours in zip(units.least_m3s.T, units.most_m3s.T, lengths_hours(week), strict=True):
        flow = min(float(most.sum()), _after_rise(ramp, flow, hours))
        if flow < least[most > 0].min(initial=math.inf):
            flow = 0.0
        flows.append(flow)
    return flows


def _hard_rates(week: Week, index: int, quantity: str) -> tuple[float, float] | None:
    """Return the [fall, rise] per hour of a plant's hard ramp on a quantity, if it has one."""
    ramp = _RAMP_OF[quantity]
    return getattr(week.river.plants[index], ramp.key) if ramp_price(week, ramp) is None else None


def _after_rise(rates: tuple[float, float] | None, before: float | None, hours: float) -> float:
    """Return the most that a ramp allows after one period."""
    return math.inf if rates is None or before is None else before + rates[1] * hours
