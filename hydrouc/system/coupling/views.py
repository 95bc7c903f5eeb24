"""A river's surfaces near one operation, as points and slopes for the system model."""

from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.audit.derived_limits import outage_overrides
from hydrouc.river.limits import hard_range
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.routing import at_head_time, end_share, given_supply_m3s, plant_gross_m, volumes_hm3
from hydrouc.river.rules.ramps import OUTFLOW_RAMP, TURBINED_RAMP
from hydrouc.river.rules.releases import OUTFLOW
from hydrouc.river.week import Week
from hydrouc.schedule.balance import end_gain_table, spill_limits_m3s, volume_limits_hm3
from hydrouc.schedule.modes import Modes
from hydrouc.system.formulation.river import LinearisedRiver, PlantView
from hydrouc.system.model import Arc, EndCost, Reservoir, Water
from hydrouc.tables.combinations import NEVER_M3S

_LOADS = np.array([0.0, 0.4, 0.55, 0.68, 0.8, 0.9, 1.0])  # between the units' least flow and their greatest
_MOST_COUNTS = 9  # the others are mixes of these
_NUDGE = 1e-3


def river_view(
    week: Week,
    modes: list[Modes],
    turbined_m3s: Floats,
    spill_m3s: Floats,
    trust_radius: float,
    area: int,
    setting_hm3: Floats | None = None,
) -> LinearisedRiver:
    """Linearise a river around these flows, with volumes within `trust_radius` of their range.

    `setting_hm3` gives other volumes than theirs at which to take the heads.
    """
    volume = volumes_hm3(week, turbined_m3s + spill_m3s)
    setting = at_head_time(week, volume) if setting_hm3 is None else setting_hm3
    plants = tuple(
        _plant(plant, setting, *at) for plant, *at in zip(modes, turbined_m3s, spill_m3s, strict=True)
    )
    reach = trust_radius * np.array([[np.ptp(plant.volume_hm3)] for plant in week.river.plants])
    low, high = (volume + np.array([-reach, reach])).clip(*volume_limits_hm3(week))[:, :, 1:]
    reservoirs = (
        Reservoir(plant.name, least, most, supply, state.initial_volume_hm3)
        for plant, state, least, most, supply in zip(
            week.river.plants, week.states, low, high, given_supply_m3s(week), strict=True
        )
    )
    arcs = (
        replace(arc, area=area) for index, plant in enumerate(plants) for arc in _arcs(week, index, plant)
    )
    end_costs = (cost for index in range(len(plants)) for cost in _end_cost(week, index))
    water = Water(tuple(reservoirs), tuple(arcs), tuple(end_costs), one_way=False)
    return LinearisedRiver(water, plants, end_share(week), turbined_m3s.clip(0))


def _plant(modes: Modes, volume_hm3: Floats, turbined_m3s: Floats, spill_m3s: Floats) -> PlantView:
    """Return a plant's operating points at these volumes, and its power's slopes by volume and spill."""
    week, index, plant = modes.week, modes.plant, modes.tables.plant

    def gross_m(flow_m3s: Floats, more_hm3: float = 0.0) -> Floats:
        nudge = more_hm3 * (np.arange(len(volume_hm3)) == index)[:, None]
        return plant_gross_m(week, index, volume_hm3 + nudge, flow_m3s + spill_m3s)

    gross, counts = gross_m(turbined_m3s), modes.members.sum(axis=1)
    tables, periods, points = modes.outflow, np.arange(week.periods), []
    least = tables.least_at(gross)[0]
    most = np.array([np.interp(gross, tables.heads_m, at) for at in tables.most_m3s])
    usable = modes.allowed & (least < NEVER_M3S)
    usable |= modes.allowed & ~usable.any(axis=0)
    for count in _counts(counts, usable):
        own = np.flatnonzero(counts == count)
        typical = np.full(week.periods, 0.85 * most[own].mean())
        mode = own[np.where(usable[own], tables.best_at(gross, typical)[own], -np.inf).argmax(axis=0)]
        low, high = np.minimum(least, most)[mode, periods], most[mode, periods]
        flows = low + (_LOADS if count else _LOADS[:1])[:, None] * (high - low)
        for flow in flows:
            power = tables.best_at(gross_m(flow), flow)[mode, periods]
            points.append([np.where(usable[mode, periods], count, np.nan), flow, power])
    if plant.pumping_capacity_m3s:
        points.append(_pumping_point(modes, gross_m(0 * spill_m3s)))
    mw_per_m = np.where(usable, tables.best_at(gross, turbined_m3s.clip(0)), 0.0).max(axis=0) / gross.clip(
        0.1
    )
    units, flow, power = np.moveaxis(np.array(points), 0, -1)
    outflow = hard_range(week, index, OUTFLOW)
    return PlantView(
        units=units,
        flow_m3s=flow,
        power_mw=power,
        volume_hm3=volume_hm3[index],
        spill_m3s=spill_m3s,
        mw_per_hm3=mw_per_m * (gross_m(turbined_m3s, _NUDGE) - gross_m(turbined_m3s, -_NUDGE)) / (2 * _NUDGE),
        mw_per_spill_m3s=mw_per_m * (gross_m(turbined_m3s + _NUDGE) - gross) / _NUDGE,
        outflow_m3s=np.array([outflow[0] - plant.pumping_capacity_m3s, outflow[1]]),
        outflow_change_m3s=hard_range(week, index, *(() if plant.pumping_capacity_m3s else (OUTFLOW_RAMP,))),
        running_before=int(week.running_before(index).sum()),
        start_cost=float(week.start_charges(index).sum()) / max(len(plant.units), 1),
        stop_cost=float(week.stop_charges(index).sum()) / max(len(plant.units), 1),
    )


def _counts(counts: np.ndarray, usable: np.ndarray) -> list[int]:
    """Return a spread of the numbers of running units, with each period's fewest and most."""
    every = np.unique(counts)
    spread = every[np.linspace(0, len(every) - 1, min(len(every), _MOST_COUNTS)).round().astype(int)]
    ends = [
        np.where(usable, counts[:, None], every[-1]).min(axis=0),
        np.where(usable, counts[:, None], 0).max(axis=0),
    ]
    return sorted(set(np.r_[spread, *ends].tolist()))


def _pumping_point(modes: Modes, gross_m: Floats) -> list[Floats]:
    """Return the operating point (units, flow, power) with every pump at full flow."""
    flow, power = np.zeros((2, len(gross_m)))
    for unit, serves in zip(modes.tables.plant.units, modes.week.in_service(modes.plant), strict=True):
        if unit.pump is not None:
            flow -= serves * unit.pump.flow_m3s[1]
            power += serves * unit_power_mw(unit, np.full(len(gross_m), -unit.pump.flow_m3s[1]), gross_m)
    return [np.where(flow < 0, 0.0, np.nan), flow, power]


def _arcs(week: Week, index: int, view: PlantView) -> list[Arc]:
    """Return a plant's two arcs: its powerhouse and its spillway."""
    plant, none = week.river.plants[index], np.zeros(week.periods)
    exists, free = np.isfinite(view.units), none + np.inf
    flows = np.where(exists, view.flow_m3s, np.nan)
    # Room for what a higher head adds; the surfaces set the power.
    top = none + 1.5 * float(np.abs(view.power_mw[exists]).max())
    fall, rise = (
        (np.inf, np.inf)
        if plant.pumping_capacity_m3s
        else getattr(plant, TURBINED_RAMP.name) or (np.inf, np.inf)
    )
    more_fall, more_rise = outage_overrides(week)[index].ramps[TURBINED_RAMP.name] / week.hours
    source, target, travel_hours = week.river.network.reaches[index]
    ends = source, target
    turbines = Arc(
        *(
            plant.name,
            *ends,
            np.nanmin(flows, axis=1),
            np.nanmax(flows, axis=1),
            -top,
            top,
            (),
            rise + more_rise,
            fall + more_fall,
        ),
        initial_flow=dict(week.states[index])["previous_turbined_m3s"],
        travel_hours=travel_hours,
    )
    least, most = spill_limits_m3s(week, index)
    spillway = Arc(
        f"{plant.name} spill", *ends, least, most, none, none, (), free, free, travel_hours=travel_hours
    )
    return [turbines, spillway]


def _end_cost(week: Week, index: int) -> list[EndCost]:
    """Return the value of a plant's final volume as an end cost, if it has any."""
    volumes, gains = end_gain_table(week, index)
    if not gains.any() or len(volumes) < 2:
        return []
    slopes = np.diff(gains) / np.diff(volumes)
    return [EndCost((index,), -slopes[:, None], slopes * volumes[:-1] - gains[:-1])]
