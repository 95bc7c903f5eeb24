"""Banks of units that the model need not tell apart, and each turbine's power against its flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.frequency.machines import Turbine, most_reserve_mw, sources_of, turbines_of
from hydrouc.river.physics import gross_head_m, loss_m, unit_inlets_m, unit_power_mw
from hydrouc.river.routing import plant_gross_m
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Week
from hydrouc.river.zones import greatest_power_mw
from hydrouc.schedule.milp.model import generating_pieces
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.groups import Group, constrained_units, groups_of
from hydrouc.system.model import Dynamics, System

_LOADS = np.array([0.0, 0.35, 0.55, 0.7, 0.85, 1.0])  # between a piece's least flow and its greatest
_TOP_MARGIN = 1.02  # for a peak of power between two of the flows that are tried
_SAME = ("min_mw", "max_mw", "cost_per_mwh", "cost_per_mw2h")


def head_m(view: LinearisedRiver, week: Week, plant: int, turbined_m3s: Floats) -> Floats:
    """Return a plant's head [..., period] at a view's volumes and spill, before shared penstocks."""
    volume = np.array([each.volume_hm3 for each in view.plants])
    gross = plant_gross_m(week, plant, volume, turbined_m3s + view.plants[plant].spill_m3s)
    return gross - loss_m(week.river.plants[plant].loss_coefficient, turbined_m3s)


@dataclass(frozen=True, eq=False)
class TurbineCurve:
    """A turbine's power against its flow, as pieces: it runs at a mix of one piece's points."""

    dynamics: Dynamics
    periods: Ints  # [piece]
    flow_m3s: Floats  # [piece, point]
    power_mw: Floats
    low_mw: Floats  # [period]; both are 0 where it cannot run
    top_mw: Floats


def curve_of(week: Week, view: LinearisedRiver, turbine: Turbine, known_to_run: Bools) -> TurbineCurve:
    """Return a turbine's curve at a view's heads. Where it is `known_to_run`, any head suits it."""
    plant, unit = turbine.plant, turbine.unit
    owner, turbined = week.river.plants[plant], view.turbined_m3s[plant]
    shares = np.array([[each.flow_m3s[1]] for each in owner.units]) / owner.capacity_m3s
    gross = head_m(view, week, plant, turbined) + loss_m(owner.loss_coefficient, turbined)
    inlet, parts = unit_inlets_m(owner, gross, shares * turbined)[unit], []
    low, top = np.full(week.periods, np.inf), np.zeros(week.periods)
    for ordered, duty in ((each, duty) for index, each, duty in week.duties(plant) if index == unit):
        pieces = generating_pieces(ordered, duty, inlet, False)
        kept = week.available(plant)[unit, pieces.periods] & (~pieces.far | known_to_run[pieces.periods])
        periods, least, most = pieces.periods[kept], pieces.low_m3s[kept], pieces.high_m3s[kept]
        flow = least[:, None] + _LOADS * (most - least)[:, None]
        power = unit_power_mw(ordered, flow, inlet[periods, None]).clip(*(ordered.power_mw or (0, np.inf)))
        top[periods] = greatest_power_mw(ordered, inlet[periods])
        np.maximum.at(top, periods, power.max(axis=1))
        np.minimum.at(low, periods, power.min(axis=1))
        parts.append((periods, flow, power))
    periods, flow, power = map(np.concatenate, zip(*parts, strict=True))
    return TurbineCurve(turbine.dynamics, periods, flow, power, np.minimum(low, top), top)


@dataclass(frozen=True, eq=False)
class IdenticalUnits:
    """A bank: units whose running members share their load equally. Arrays are [period], of one."""

    dynamics: Dynamics
    count: int
    low_mw: Floats
    top_mw: Floats
    groups: tuple[int, ...] = ()
    turbine: Turbine | None = None
    curve: TurbineCurve | None = None  # of a turbine, at a view's heads

    def useful_reserve_mw(self, fall: float | None) -> float:
        """Return the most reserve that a unit gives if the frequency falls by this fraction."""
        own = self.dynamics
        overshoots = own.water is not None or np.greater(own.lead_s, own.lag_s).any()
        if fall is None or own.droop is None or overshoots:
            return most_reserve_mw(own)
        return min(most_reserve_mw(own), own.rating_mva * fall / own.droop)


def power_ranges_mw(banks: Sequence[IdenticalUnits]) -> Floats:
    """Return one unit's least and greatest power, [(least, greatest), bank, period]."""
    return np.array([[bank.low_mw for bank in banks], [bank.top_mw for bank in banks]])


def shares_freely(system: System, group: Group) -> bool:
    """Return whether a group's units can take any load: no ramp, cap or constraint binds them."""
    named = constrained_units(system) & set(group.members)
    capped = np.minimum(group.unit.start_limit_mw, group.last_power_mw) < group.unit.max_mw
    return bool(np.isinf([group.rise_mw, group.fall_mw]).all() and not capped.any() and not named)


def even_groups(system: System) -> list[Group]:
    """Return the thermal groups, split so that the running members of each carry the same load."""
    groups = []
    for group in groups_of(system):
        singles = [replace(group, unit=system.thermals[at], members=(at,)) for at in group.members]
        groups += [group] if shares_freely(system, group) else singles
    return groups


def thermal_banks(system: System, groups: Sequence[Group]) -> list[IdenticalUnits]:
    """Pool into banks the groups that differ only in their commitment's costs and history."""
    pooled: dict[object, list[int]] = {}
    for index, group in enumerate(groups):
        unit = group.unit
        series = (getattr(unit, name).tobytes() for name in _SAME)
        key = unit.dynamics, unit.area, unit.cost_curve, unit.gives_reserve, *series
        pooled.setdefault(key if shares_freely(system, group) else index, []).append(index)
    banks = []
    for some in pooled.values():
        unit, count = groups[some[0]].unit, sum(groups[at].count for at in some)
        if unit.dynamics is not None:
            banks.append(IdenticalUnits(unit.dynamics, count, unit.min_mw, unit.max_mw, tuple(some)))
    return banks


def viewed_banks(
    system: System, views: Sequence[LinearisedRiver], known: Sequence[Plan]
) -> list[IdenticalUnits]:
    """Return a bank for each turbine, at the views' heads. `known` are feasible schedules, if any."""
    banks = []
    for at in turbines_of(system):
        runs = known[at.river].directions(at.plant)[at.unit] > 0 if known else np.zeros(system.periods, bool)
        curve = curve_of(system.rivers[at.river].week, views[at.river], at, runs)
        banks.append(IdenticalUnits(at.dynamics, 1, curve.low_mw, curve.top_mw, turbine=at, curve=curve))
    return banks


def turbine_banks(system: System, assume: bool) -> list[IdenticalUnits]:
    """Return a bank for each turbine, with a range of power that holds at any head.

    A least power that the river does not state is taken only if one may `assume` no flood but the inflow.
    """
    banks = []
    for turbine in turbines_of(system):
        week = system.rivers[turbine.river].week
        plant, (low, top) = week.river.plants[turbine.plant], np.zeros((2, week.periods))
        full = np.array(plant.capacity_m3s)
        for index, unit, periods in week.duties(turbine.plant):
            if index != turbine.unit:
                continue
            lowest = gross_head_m(plant, plant.volume_hm3[0], full + week.inflow_m3s.sum(axis=0).max())
            highest = gross_head_m(plant, plant.volume_hm3[1], 0.0)
            heads = np.linspace(lowest - loss_m(plant.loss_coefficient, full), highest, 9)
            powers = unit_power_mw(unit, *np.meshgrid(np.linspace(*unit.flow_m3s, 25), heads))
            ends_mw = assume * powers.min(), _TOP_MARGIN * powers.max()
            low[periods], top[periods] = np.clip(ends_mw, *(unit.power_mw or (0, np.inf)))
        top = top.clip(0) * week.available(turbine.plant)[turbine.unit]
        banks.append(IdenticalUnits(turbine.dynamics, 1, np.minimum(low, top), top, turbine=turbine))
    return banks


def largest_losses_mw(system: System, banks: Sequence[IdenticalUnits]) -> Floats:
    """Return the most that each outage can take, [outage, period]: banks, then sources."""
    tops = {
        "renewable_mw": [each.max_mw for each in system.renewables],
        "arc_mw": [arc.max_mw for arc in system.water.arcs],
        "output_mw": [store.max_output_mw for store in system.stores],
    }
    # A source may have no limit of its own, but none can be lost that is above all support.
    damping_mw = system.grid.load_damping * system.demand_mw.clip(0)
    most = sum(bank.count * bank.top_mw for bank in banks) + damping_mw
    sources = (np.minimum(each.share * tops[each.field][each.index], most) for each in sources_of(system))
    return np.array([*(bank.top_mw for bank in banks), *sources])


def others_mw(system: System) -> Floats:
    """Return the least and the most [period] that all but the banks and a deficit can supply."""
    ranges = [(np.zeros(system.periods), np.zeros(system.periods))]
    ranges += [(each.min_mw, each.max_mw) for each in system.renewables]
    ranges += [(arc.min_mw, arc.max_mw) for arc in system.water.arcs]
    ranges += [(store.min_output_mw - store.max_input_mw, store.max_output_mw) for store in system.stores]
    ranges += [(-unit.idle_mw, 0 * unit.idle_mw) for unit in system.thermals]
    least, most = np.sum(ranges, axis=0)
    sinks = any(area.surplus_cost_per_mwh is not None for area in system.areas) or any(
        plant.pumping_capacity_m3s for river in system.rivers for plant in river.week.river.plants
    )
    return np.array([least - (np.inf if sinks else 0.0), most])
