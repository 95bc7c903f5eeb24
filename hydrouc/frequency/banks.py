"""A bank is units that the model need not tell apart: those that run share their load equally."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.frequency.machines import Turbine, most_reserve_mw, sources_of, turbines_of
from hydrouc.frequency.turbine_curves import TurbineCurve, TurbineView, curve_of
from hydrouc.river.physics import gross_head_m, loss_m, unit_power_mw
from hydrouc.river.schedule import Plan
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.groups import Group, groups_of
from hydrouc.system.model import Dynamics, System

_TOP_MARGIN = 1.02  # for a peak of power between two of the flows that are tried
_SAME = ("min_mw", "max_mw", "cost_per_mwh", "cost_per_mw2h")


@dataclass(frozen=True, eq=False)
class IdenticalUnits:
    """The arrays are [period], for one unit."""

    dynamics: Dynamics
    count: int
    low_mw: Floats
    top_mw: Floats
    groups: tuple[int, ...] = ()
    turbine: Turbine | None = None
    curve: TurbineCurve | None = None  # of a turbine, at a view's heads

    def useful_reserve_mw(self, fall: float | None) -> float:
        """If the frequency falls by at most this fraction. Only a strong lead overshoots the droop."""
        own = self.dynamics
        if (
            fall is None
            or own.droop is None
            or own.water is not None
            or np.greater(own.lead_s, own.lag_s).any()
        ):
            return most_reserve_mw(own)
        return min(most_reserve_mw(own), own.rating_mva * fall / own.droop)


def shares_freely(system: System, group: Group) -> bool:
    """No ramp, and no limit near a start or a stop, keeps it from any load."""
    named = any(
        term.quantity == "thermal" and term.index in group.members
        for each in system.constraints
        for term in each.terms
    )
    capped = np.minimum(group.unit.start_limit_mw, group.last_power_mw) < group.unit.max_mw
    return bool(np.isinf([group.rise_mw, group.fall_mw]).all() and not capped.any() and not named)


def even_groups(system: System) -> list[Group]:
    """Groups whose running members all carry the same load."""
    return [
        part
        for group in groups_of(system)
        for part in (
            [group]
            if shares_freely(system, group)
            else [replace(group, unit=system.thermals[at], members=(at,)) for at in group.members]
        )
    ]


def thermal_banks(system: System, groups: Sequence[Group]) -> list[IdenticalUnits]:
    """Groups that differ only in what their commitment costs or owes to the past make one bank."""
    pooled: dict[object, list[int]] = {}
    for index, group in enumerate(groups):
        unit = group.unit
        key = (
            unit.dynamics,
            unit.area,
            unit.cost_curve,
            unit.gives_reserve,
            *(getattr(unit, name).tobytes() for name in _SAME),
        )
        pooled.setdefault(key if shares_freely(system, group) else index, []).append(index)
    units = [groups[some[0]].unit for some in pooled.values()]
    return [
        IdenticalUnits(
            unit.dynamics, sum(groups[at].count for at in some), unit.min_mw, unit.max_mw, tuple(some)
        )
        for unit, some in zip(units, pooled.values(), strict=True)
        if unit.dynamics is not None
    ]


def viewed_banks(system: System, views: Sequence[TurbineView], known: Sequence[Plan]) -> list[IdenticalUnits]:
    """One for each turbine, at the views' heads. `known` are schedules that the rivers can have, if any."""
    banks = []
    for at in turbines_of(system):
        runs = known[at.river].directions(at.plant)[at.unit] > 0 if known else np.zeros(system.periods, bool)
        curve = curve_of(system.rivers[at.river].week, views[at.river], at, runs)
        banks.append(IdenticalUnits(at.dynamics, 1, curve.low_mw, curve.top_mw, turbine=at, curve=curve))
    return banks


def turbine_banks(system: System, assume: bool) -> list[IdenticalUnits]:
    """One for each turbine, as wide as any head makes its range.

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
            heads = np.linspace(
                lowest - loss_m(plant.loss_coefficient, full),
                gross_head_m(plant, plant.volume_hm3[1], 0.0),
                9,
            )
            powers = unit_power_mw(unit, *np.meshgrid(np.linspace(*unit.flow_m3s, 25), heads))
            low[periods], top[periods] = np.clip(
                [assume * powers.min(), _TOP_MARGIN * powers.max()], *(unit.power_mw or (0, np.inf))
            )
        top = top.clip(0) * week.available(turbine.plant)[turbine.unit]
        banks.append(IdenticalUnits(turbine.dynamics, 1, np.minimum(low, top), top, turbine=turbine))
    return banks


def largest_losses_mw(system: System, banks: Sequence[IdenticalUnits]) -> Floats:
    """[outage, period]: of each bank, then of each source."""
    tops = {
        "renewable_mw": [each.max_mw for each in system.renewables],
        "arc_mw": [arc.max_mw for arc in system.water.arcs],
        "output_mw": [store.max_output_mw for store in system.stores],
    }
    # A source may have no limit of its own, but none can be lost that is above all support.
    most = sum(bank.count * bank.top_mw for bank in banks) + system.grid.load_damping * system.demand_mw.clip(
        0
    )
    sources = (np.minimum(each.share * tops[each.field][each.index], most) for each in sources_of(system))
    return np.array([*(bank.top_mw for bank in banks), *sources])


def others_mw(system: System) -> Floats:
    """[(least, most), period] that all but the banks can add to the supply, a deficit apart."""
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


def shared_equally(dispatch: Dispatch, banks: Sequence[IdenticalUnits], groups: Sequence[Group]) -> Dispatch:
    """It costs no more, since a bank's units have one convex cost."""
    power = dispatch.thermal_mw.copy()
    for bank in (bank for bank in banks if len(bank.groups) > 1):
        members = [member for at in bank.groups for member in groups[at].members]
        running = dispatch.running[members]
        power[members] = running * power[members].sum(axis=0) / running.sum(axis=0).clip(1)
    return replace(dispatch, thermal_mw=power)
