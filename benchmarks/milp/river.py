"""The water balance as linear rows, and how head responds to it near an iterate."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.model import Unit
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.routing import at_head_time, hm3_per_m3s, routes, supply_m3s
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week
from hydrouc.solvers.linear import LinearProgram


@dataclass(frozen=True, eq=False)
class Water:
    """Columns."""

    turbined: Ints  # [plant, period]
    spill: Ints  # [plant, period]
    volume: Ints  # [plant, period + 1]


def add_water(program: LinearProgram, week: Week, around: Schedule, reach: float) -> Water:
    """Each volume stays within `reach` of the iterate's, as a share of the reservoir's range."""
    plants, shape = week.river.plants, week.inflow_m3s.shape
    least, most = np.array([plant.volume_hm3 for plant in plants]).T[..., None]
    centre = around.volume_hm3.clip(least, most)
    low, high = ((centre + side * reach * (most - least)).clip(least, most) for side in (-1, 1))
    low[:, 0] = high[:, 0] = [state.initial_volume_hm3 for state in week.states]
    low[:, -1] = high[:, -1] = [state.final_volume_hm3 for state in week.states]
    turbined, spill = program.columns(np.zeros((2, *shape)), np.inf)
    volume = program.columns(low, high)
    supply = supply_m3s(week, np.zeros(shape))
    balance = program.rows(supply, supply)
    program.add(balance, volume[:, 1:], 1 / hm3_per_m3s(week))
    program.add(balance, volume[:, :-1], -1 / hm3_per_m3s(week))
    for index, plant in enumerate(plants):
        outflow = np.array([turbined[index], spill[index]])
        program.add(balance[index], outflow)
        if plant.min_outflow_m3s > 0:
            program.add(program.rows(np.full(week.periods, plant.min_outflow_m3s), np.inf), outflow)
        if (below := week.river.network.below(index)) is not None:
            route = routes(week)[index]
            released, arrives, share = route.released, route.arrives, route.water
            program.add(balance[below, arrives], outflow[:, released], -share)
    return Water(turbined, spill, volume)


def add_head_change(
    program: LinearProgram, week: Week, water: Water, index: int, around: Schedule, *, with_turbined: bool
) -> Ints:
    """[period]: columns for the first-order change of a plant's inlet head from the iterate's, in metres."""
    plant, plan = week.river.plants[index], around.plan
    volume, turbined, spill = (
        at_head_time(week, around.volume_hm3[index]),
        plan.turbined_m3s[index],
        plan.spill_m3s[index],
    )
    half_hm3 = max(1e-3 * np.ptp(plant.volume_hm3), 1e-6)
    rise = (level_m(plant.forebay, volume + half_hm3) - level_m(plant.forebay, volume - half_hm3)) / (
        2 * half_hm3
    )
    drop = level_m(plant.tailrace, turbined + spill + 1) - level_m(plant.tailrace, turbined + spill)
    turbined_drop = (drop + 2 * plant.loss_coefficient * turbined) * with_turbined
    change = program.columns(np.full(week.periods, -np.inf), np.inf)
    at_iterate = rise * volume - drop * spill - turbined_drop * turbined
    rows = program.rows(at_iterate, at_iterate)
    program.add(rows, change, -1.0)
    program.add(rows, [water.volume[index, :-1], water.volume[index, 1:]], rise / 2)
    program.add(rows, water.spill[index], -drop)
    program.add(rows, water.turbined[index], -turbined_drop)
    return change


def mw_per_m(unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> Floats:
    return (
        unit_power_mw(unit, flow_m3s, inlet_m + 0.01) - unit_power_mw(unit, flow_m3s, inlet_m - 0.01)
    ) / 0.02


def add_worth(program: LinearProgram, week: Week) -> Ints:
    """[period]: rows whose entries are MW, and count in the objective."""
    power = program.columns(-np.inf, np.inf, week.step_hours * week.value_per_mwh())
    rows = program.rows(np.zeros(week.periods), 0.0)
    program.add(rows, power, -1.0)
    return rows
