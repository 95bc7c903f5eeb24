"""Estimate, from a week's data alone, the flows that a plant must pass and can pass."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.river.audit.curves import forebay_m, look_up, power_mw, tailrace_m
from hydrouc.river.audit.timeline import Timeline, lengths_hours
from hydrouc.river.audit.violation import TOLERANCES

if TYPE_CHECKING:
    from hydrouc.arrays import Bools, Floats
    from hydrouc.river.model import Plant, Unit
    from hydrouc.river.week import Order, Week
    from hydrouc.river.week_keys import Quantity

_FLOW_SAMPLES = 33


@dataclass(frozen=True, eq=False)
class UnitFlowRanges:
    """Arrays are [unit, period] unless marked. Limits on power count as flows at the initial head."""

    out: Bools
    least_m3s: Floats  # while the unit generates
    most_m3s: Floats  # 0 during an outage, or a rest that cannot be over
    resting: Bools  # `min_down_hours` cannot have passed since it had to stop
    obliged: Bools  # by an order, by `min_units`, or by a run that is owed from before the week
    required_m3s: Floats  # [period]: the least turbined flow that those obligations leave


def unit_flows(week: Week, index: int) -> UnitFlowRanges:
    """The range of each unit's flow, and the periods in which it has to generate."""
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
    return UnitFlowRanges(out, least_m3s, most_m3s, resting, obliged, required_m3s)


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


def hard_limit(week: Week, index: int, quantity: Quantity, price: float | None, otherwise: float) -> Floats:
    """[period]: a limit of the week, or `otherwise` where there is none or it has a price."""
    if price is not None or (values := week.series.get((index, quantity))) is None:
        return np.full(len(week.times), otherwise)
    return np.where(np.isnan(values), otherwise, values)


def required_outflow_m3s(week: Week, index: int) -> Floats:
    """[period]: what the units that have to run, and the hard floors on outflow and spill, release."""
    plant = week.river.plants[index]
    required = hard_limit(week, index, "min_spill_m3s", week.soft.spill_per_hm3, 0.0)
    if plant.min_units or week.orders or week.states[index].hours_in_state:
        required = required + unit_flows(week, index).required_m3s
    if week.soft.outflow_per_hm3 is not None:
        return required
    floor = hard_limit(week, index, "min_outflow_m3s", None, 0.0).clip(plant.min_outflow_m3s)
    return np.asarray(np.maximum(required, floor))


def greatest_spill_m3s(week: Week, index: int, volume_hm3: float) -> Floats:
    """[period]: the hard ceiling on spill, with the reservoir at this volume."""
    plant = week.river.plants[index]
    most = math.inf if plant.max_spill_m3s is None else plant.max_spill_m3s
    if (table := plant.spillway) is not None:
        most = min(most, look_up(table.level_m, table.capacity_m3s, forebay_m(plant, volume_hm3)))
    return hard_limit(week, index, "max_spill_m3s", week.soft.spill_per_hm3, math.inf).clip(max=most)
