"""The two limits that follow from a week's data, and the estimates of flow on which they rest.

An outage overrides a hard ramp or a minimum rest where no schedule could keep both. A reservoir may lie
outside its range where losses take it below, or where the week begins a little outside either end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.river.audit.physics import (
    Timeline,
    arrivals_m3s,
    forebay_m,
    lengths_hours,
    look_up,
    power_mw,
    tailrace_m,
)
from hydrouc.river.audit.violation import RAMPS, TOLERANCES, RampCheck

if TYPE_CHECKING:
    from hydrouc.arrays import Bools, Floats
    from hydrouc.river.model import Plant, Unit
    from hydrouc.river.week import Order, Week
    from hydrouc.river.week_keys import Quantity

_FLOW_SAMPLES = 33


@dataclass(frozen=True, eq=False)
class UnitCapacity:
    """The range of flow of a plant's units, and when each is out, resting or has to run.

    Arrays are [unit, period] unless marked. Limits on power count as flows at the initial head.
    """

    out: Bools
    least_m3s: Floats  # while the unit generates
    most_m3s: Floats  # 0 during an outage, or a rest that cannot be over
    resting: Bools  # `min_down_hours` cannot have passed since it had to stop
    obliged: Bools  # by an order, by `min_units`, or by a run that is owed from before the week
    required_m3s: Floats  # [period]: the least turbined flow that those obligations leave


def unit_capacity(week: Week, index: int) -> UnitCapacity:
    """Estimate the range of each unit's flow, and the periods in which it has to generate."""
    plant, state, timeline = week.river.plants[index], week.states[index], Timeline(week)
    full_m3s = sum(unit.flow_m3s[1] for unit in plant.units)
    head_m = forebay_m(plant, state.initial_volume_hm3) - tailrace_m(plant, full_m3s)
    head_m -= plant.loss_coefficient * full_m3s**2
    shape = len(plant.units), len(week.times)
    least_m3s, most_m3s = np.zeros((2, *shape))
    out, obliged = np.zeros((2, *shape), bool)
    for number, unit in enumerate(plant.units):
        least_m3s[number], most_m3s[number] = _flow_range_m3s(unit, None, head_m)
        for outage in week.outages:
            if (outage.plant, outage.unit) == (plant.name, unit.name):
                out[number, list(timeline.taken_by(outage))] = True
        for order in week.orders:
            if (order.plant, order.unit) == (plant.name, unit.name):
                cells = number, list(timeline.taken_by(order))
                low, high = _flow_range_m3s(unit, order, head_m)
                least_m3s[cells] = least_m3s[cells].clip(low)
                most_m3s[cells] = most_m3s[cells].clip(max=high)
                obliged[cells] |= order.must_run or order.fixed_mw is not None
    usable = ~out & (most_m3s > 0)
    obliged |= usable.sum(axis=0) <= plant.min_units
    begins_hours = np.cumsum([0.0, *lengths_hours(week)[:-1]])
    for number, unit in enumerate(plant.units):
        if unit.name in state.running:
            held_hours = state.hours_in_state.get(unit.name, math.inf) + begins_hours + TOLERANCES["h"]
            obliged[number] |= (held_hours < unit.min_up_hours) & np.logical_and.accumulate(usable[number])
    obliged &= usable
    resting = _enter_rests(week, index, usable, obliged)
    most_m3s *= usable & (obliged | ~resting)
    smallest = np.sort(np.where(most_m3s > 0, least_m3s, np.inf), axis=0)[: plant.min_units]
    for_min_units = np.nan_to_num(smallest, posinf=0.0).sum(axis=0)
    required_m3s = np.maximum((least_m3s * obliged).sum(axis=0), for_min_units)
    return UnitCapacity(out, least_m3s, most_m3s, resting, obliged, required_m3s)


def _enter_rests(week: Week, index: int, usable: Bools, obliged: Bools) -> Bools:
    """Return where each unit is still resting, and add to `obliged` the units that `min_units` then needs."""
    plant, state = week.river.plants[index], week.states[index]
    resting = np.zeros(usable.shape, bool)
    rest_hours = np.array([unit.min_down_hours for unit in plant.units])
    if not rest_hours.any():
        return resting
    is_stopped = np.array([unit.name not in (*state.running, *state.pumping) for unit in plant.units])
    held_hours = np.array([state.hours_in_state.get(unit.name, math.inf) for unit in plant.units])
    # A unit may have stopped at any time since it last had to run, so this is the longest rest possible.
    rested_hours = np.where(is_stopped, held_hours, 0.0)
    for period, hours in enumerate(lengths_hours(week)):
        is_stopped |= ~usable[:, period]
        owed_hours = np.where(is_stopped, rest_hours - rested_hours, 0.0)
        resting[:, period] = owed_hours > TOLERANCES["h"]
        free = usable[:, period] & (obliged[:, period] | ~resting[:, period])
        if (short := plant.min_units - int(free.sum())) >= 0:
            waiting = np.flatnonzero(usable[:, period] & ~free)
            obliged[:, period] = free
            obliged[waiting[np.argsort(owed_hours[waiting], kind="stable")[:short]], period] = True
        rested_hours = np.where(obliged[:, period], 0.0, rested_hours + hours)
        is_stopped &= ~obliged[:, period]
    return resting


def _flow_range_m3s(unit: Unit, order: Order | None, head_m: float) -> tuple[float, float]:
    """Return a unit's least and greatest flow at a head, within its limits on power and an order's."""
    low, high = unit.flow_m3s
    least_mw, most_mw = unit.power_mw or (0.0, math.inf)
    if (table := unit.flow_by_head) is not None:
        low = max(low, look_up(table.head_m, table.low_m3s, head_m))
        high = min(high, look_up(table.head_m, table.high_m3s, head_m))
    if order is not None:
        high = min(high, order.max_flow_m3s or math.inf)
        least_mw = order.fixed_mw or least_mw
        most_mw = min(most_mw, order.fixed_mw or math.inf, order.max_mw or math.inf)
    if most_mw == math.inf:
        return low, high
    flows = np.linspace(low, high, _FLOW_SAMPLES)
    power = np.array([power_mw(unit, flow, head_m) for flow in flows.tolist()])
    return float(flows[power >= least_mw].min(initial=high)), float(flows[power <= most_mw].max(initial=low))


def full_load_mw_per_m3s(plant: Plant) -> tuple[Floats, Floats]:
    """Return each unit's MW for one m3/s at full flow, under the plant's least and greatest head."""
    full_m3s = sum(unit.flow_m3s[1] for unit in plant.units)
    least_m = (
        forebay_m(plant, plant.volume_hm3[0])
        - tailrace_m(plant, full_m3s)
        - plant.loss_coefficient * full_m3s**2
    )
    greatest_m = forebay_m(plant, plant.volume_hm3[1]) - tailrace_m(plant, 0.0)
    low, high = (
        np.array(
            [
                power_mw(unit, flow, head_m) / flow if (flow := unit.flow_m3s[1]) else 0.0
                for unit in plant.units
            ]
        )
        for head_m in (max(least_m, 0.0), greatest_m)
    )
    return low, high


def pumping_range_mw(plant: Plant, unit: Unit) -> tuple[float, float, float]:
    """Estimate the MW that a unit draws: the most at its least flow, and the least and most at full flow."""
    if unit.pump is None:
        return 0.0, 0.0, 0.0
    pumped_m3s = sum(each.pump.flow_m3s[1] for each in plant.units if each.pump is not None)
    losses = plant.loss_coefficient + sum(pipe.loss_coefficient for pipe in plant.penstocks)
    least_m, greatest_m = (forebay_m(plant, volume) - tailrace_m(plant, 0.0) for volume in plant.volume_hm3)
    greatest_m += losses * pumped_m3s**2
    least_m3s, full_m3s = unit.pump.flow_m3s
    return (
        -power_mw(unit, -least_m3s, greatest_m),
        -power_mw(unit, -full_m3s, max(least_m, 0.0)),
        -power_mw(unit, -full_m3s, greatest_m),
    )


def hard_limit(week: Week, index: int, quantity: Quantity, price: float | None, otherwise: float) -> Floats:
    """Return a limit of the week in each period, or `otherwise` where there is none or it is soft."""
    if price is not None or (values := week.series.get((index, quantity))) is None:
        return np.full(len(week.times), otherwise)
    return np.where(np.isnan(values), otherwise, values)


def required_outflow_m3s(week: Week, index: int) -> Floats:
    """Return the least outflow [period] that units which have to run, and the hard floors, require."""
    plant = week.river.plants[index]
    required = hard_limit(week, index, "min_spill_m3s", week.soft.spill_per_hm3, 0.0)
    if plant.min_units or week.orders or week.states[index].hours_in_state:
        required = required + unit_capacity(week, index).required_m3s
    if week.soft.outflow_per_hm3 is not None:
        return required
    floor = hard_limit(week, index, "min_outflow_m3s", None, 0.0).clip(plant.min_outflow_m3s)
    return np.asarray(np.maximum(required, floor))


def greatest_spill_m3s(week: Week, index: int, volume_hm3: float) -> Floats:
    """Return the hard ceiling on spill [period], with the reservoir at this volume."""
    plant = week.river.plants[index]
    most = math.inf if plant.max_spill_m3s is None else plant.max_spill_m3s
    if (table := plant.spillway) is not None:
        most = min(most, look_up(table.level_m, table.capacity_m3s, forebay_m(plant, volume_hm3)))
    return hard_limit(week, index, "max_spill_m3s", week.soft.spill_per_hm3, math.inf).clip(max=most)


@dataclass(frozen=True, eq=False)
class OutageOverrides:
    """How far a plant's outages ease its rules."""

    ramps: dict[str, Floats]  # by the ramp's key: [(fall, rise), period], allowed on top of its rates
    rests: Bools  # [unit, period]: the unit may start before `min_down_hours` have passed


@dataclass(frozen=True, eq=False)
class _RampRange:
    """The values that a plant's units allow a ramped quantity. Each array is [period], unless marked."""

    required: Floats  # the least; negative where pumps can take it below 0
    smallest: Floats  # above 0
    capacity: Floats
    sizes: Floats  # [unit]: the most that each adds to it
    pump_sizes: Floats  # [unit]: the most that each takes off it
    smallest_pumping: Floats  # the least that a pump takes off it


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
def outage_overrides(week: Week) -> list[OutageOverrides]:
    """Return, for each plant, how far its outages ease its ramps and rests."""
    return [_overrides(week, index) for index in range(len(week.states))]


def _overrides(week: Week, index: int) -> OutageOverrides:
    plant = week.river.plants[index]
    ramps = {ramp.key: np.zeros((2, len(week.times))) for ramp in RAMPS}
    if not any(outage.plant == plant.name for outage in week.outages):
        return OutageOverrides(ramps, np.zeros((len(plant.units), len(week.times)), bool))
    units = unit_capacity(week, index)
    for ramp in RAMPS:
        is_hard = getattr(plant, ramp.key) is not None and ramp_price(week, ramp) is None
        if is_hard and ramp.quantity != "level_end_m":  # a level does not jump when a unit trips
            ramps[ramp.key] = _ramp_allowance(week, index, ramp, units)
    return OutageOverrides(ramps, _waived_rests(week, index, units))


def _ramp_range(week: Week, index: int, ramp: RampCheck, units: UnitCapacity) -> _RampRange:
    plant = week.river.plants[index]
    sizes = np.array([unit.flow_m3s[1] for unit in plant.units])
    smallest = np.nan_to_num(np.where(units.most_m3s > 0, units.least_m3s, np.inf).min(axis=0), posinf=0.0)
    capacity = units.most_m3s.sum(axis=0)
    no_pumps = np.zeros(len(sizes)), np.zeros(len(capacity))  # pumping is not taken off a flow
    match ramp.quantity:
        case "generating_m3s":
            return _RampRange(units.required_m3s, smallest, capacity, sizes, *no_pumps)
        case "outflow_m3s":
            spill = greatest_spill_m3s(week, index, week.states[index].initial_volume_hm3)
            smallest = np.where(spill > 0, 0.0, smallest)
            return _RampRange(required_outflow_m3s(week, index), smallest, capacity + spill, sizes, *no_pumps)
        case "power_mw":
            # The head is not known beforehand. Each estimate errs towards an override.
            low, high = full_load_mw_per_m3s(plant)
            least_mw, full_mw, greatest_mw = np.array([pumping_range_mw(plant, it) for it in plant.units]).T
            can_pump = ~units.out & (greatest_mw > 0)[:, None]
            least_mw = np.where(can_pump, least_mw[:, None], np.inf).min(axis=0)
            must_generate = units.obliged.any(axis=0) | (units.required_m3s > 0)
            return _RampRange(
                required=np.where(must_generate, high.max() * units.required_m3s, -full_mw @ can_pump),
                smallest=high.max() * smallest,
                capacity=low @ units.most_m3s,
                sizes=high * sizes,
                pump_sizes=greatest_mw,
                smallest_pumping=np.nan_to_num(least_mw, posinf=0.0),
            )
    raise ValueError(f"no outage overrides a ramp of {ramp.quantity}")


def _ramp_allowance(week: Week, index: int, ramp: RampCheck, units: UnitCapacity) -> Floats:
    """Return the extra [(fall, rise), period] that a ramp is allowed where it cannot meet an outage."""
    fall, rise = getattr(week.river.plants[index], ramp.key)
    possible, before = _ramp_range(week, index, ramp, units), value_before(week, index, ramp)
    changes = np.diff(units.out.astype(int), prepend=0)
    lost = possible.sizes @ (changes > 0)
    gained = possible.sizes @ (changes < 0) + possible.pump_sizes @ (changes > 0)
    low, high = (-math.inf, math.inf) if before is None else (before, before)
    extra, tolerance = np.zeros((2, len(week.times))), TOLERANCES[ramp.unit]
    for period, hours in enumerate(lengths_hours(week)):
        low -= fall * hours
        high += rise * hours
        if lost[period] and low > possible.capacity[period] + tolerance:
            extra[0, period] = lost[period]
            low -= lost[period]
        if gained[period] and high < possible.required[period] - tolerance:
            extra[1, period] = gained[period]
            high += gained[period]
        if low > tolerance:
            low = max(low, possible.smallest[period])
        if high < -tolerance:
            high = min(high, -possible.smallest_pumping[period])
        low = max(low, possible.required[period])
        high = min(high, possible.capacity[period])
    return extra


def _waived_rests(week: Week, index: int, units: UnitCapacity) -> Bools:
    """Return where [unit, period] a resting unit has to run: after its own outage, or in place of another."""
    min_units = week.river.plants[index].min_units
    standing_in = units.out.any(axis=0) & (units.obliged.sum(axis=0) <= min_units)
    waived = units.resting & units.obliged
    for number, period in np.argwhere(waived & ~standing_in).tolist():
        last_run = np.flatnonzero(units.obliged[number, :period]).max(initial=0)
        waived[number, period] = units.out[number, last_run:period].any()
    return waived


_HM3_PER_M3S_HOUR = 3600 / 1e6
_ROUNDING_HM3 = 1e-9
_RAMP_OF: dict[str, RampCheck] = {ramp.quantity: ramp for ramp in RAMPS}
# A gauge may read outside the range by this share of it; in a shallow pond by this depth, up to a share.
_MARGIN_SHARE, _MARGIN_M, _MOST_MARGIN_SHARE = 0.1, 0.25, 0.5
# The outlets' capacity is an estimate, so a drawdown over several periods is asked for at this share of it.
_DRAWDOWN_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class VolumeRange:
    """The lowest and highest volume that a reservoir may have at each period's end."""

    lowest_hm3: Floats  # below the least volume only while the plant releases no more than `required_m3s`
    highest_hm3: Floats
    required_m3s: Floats


def gauge_margin_hm3(plant: Plant) -> float:
    """Return how far outside the reservoir's range a reading is still believed."""
    least, greatest = plant.volume_hm3
    depth_m = forebay_m(plant, greatest) - forebay_m(plant, least)
    share = _MARGIN_M / depth_m if depth_m > 0 else 0.0
    return (greatest - least) * min(max(share, _MARGIN_SHARE), _MOST_MARGIN_SHARE)


@lru_cache(maxsize=8)
def volume_ranges(week: Week) -> list[VolumeRange]:
    """Return each reservoir's allowed volumes. In most weeks they are its `volume_hm3` throughout."""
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
    """Return the least volume, or what is left if this plant and those above release only what they must."""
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
    """Return the greatest volume, or for a reservoir that starts above it, the path of a prompt drawdown."""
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
    """Sum the local inflows [period] of this plant and of all above it."""
    plants, inflow = week.river.plants, week.inflow_m3s[index].astype(float)
    for other, plant in enumerate(plants):
        if plant.downstream == plants[index].name:
            inflow += _catchment_inflow_m3s(week, other)
    return np.asarray(inflow)


def _ramped_turbined_m3s(week: Week, index: int) -> list[float]:
    """Return the greatest turbined flow [period], as it ramps up from that before the week."""
    units, ramp = unit_capacity(week, index), _hard_rates(week, index, "generating_m3s")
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
