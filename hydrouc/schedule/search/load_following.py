"""A commitment for a week whose demand fixes each plant's power: the units that meet it with least water."""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.physics import gross_head_m
from hydrouc.river.routing import at_head_time, backwater_m
from hydrouc.river.schedule import Schedule, water_cost_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.modes import Modes, best_path

_FLOW_STEPS = 100  # in a plant's capacity; the polish finds the exact flow


def plant_demands_mw(week: Week) -> Floats | None:
    """Return each plant's power [plant, period], if the week's demands fix all of them and nothing pumps."""
    plants = week.river.plants
    if week.objective != "demand" or any(plant.pumping_capacity_m3s for plant in plants):
        return None
    demands = np.array(
        [week.given(at, "demand_mw", np.nan if it.units else 0.0) for at, it in enumerate(plants)]
    )
    # The river's demand fixes the last plant that has none of its own.
    is_open = np.isnan(demands)
    left_mw = week.given(None, "demand_mw", np.nan) - np.nansum(demands, axis=0)
    demands = np.where(is_open & (is_open.sum(axis=0) == 1), left_mw, demands)
    return None if np.isnan(demands).any() else demands.clip(0)


def follow_load(near: Schedule, modes: Modes, demand_mw: Floats) -> tuple[Floats, Ints]:
    """Return one plant's turbined flow and modes [period] that meet its demand at least cost.

    The heads are those of `near`, with its spill.
    """
    week, index = near.week, modes.plant
    plant, volume_hm3 = week.river.plants[index], at_head_time(week, near.volume_hm3)
    rise_m, spill_m3s = backwater_m(week, index, volume_hm3), near.plan.spill_m3s[index].clip(0)
    power_mw = np.zeros(modes.allowed.shape)  # these three are [mode, period]
    flow_m3s, most_mw = power_mw.copy(), power_mw.copy()
    for flow in np.linspace(0, plant.capacity_m3s, _FLOW_STEPS + 1)[1:]:
        gross_m = gross_head_m(plant, volume_hm3[index], flow + spill_m3s, rise_m)
        best_mw = modes.outflow.best_at(gross_m, np.full(week.periods, flow))
        # While a mode is short of the demand and still gains, go on to the share of this step that it needs.
        share = (demand_mw - power_mw) / np.maximum(best_mw - power_mw, 1e-9)
        moves_on = (power_mw < demand_mw - 1e-9) & (best_mw > power_mw + 1e-9)
        flow_m3s += moves_on * share.clip(0, 1) * (flow - flow_m3s)
        power_mw = np.where(moves_on, np.minimum(best_mw, demand_mw), power_mw)
        most_mw = np.maximum(most_mw, best_mw)
    gross_m = gross_head_m(plant, volume_hm3[index], near.plan.outflow_m3s[index], rise_m)
    least_m3s, least_mw = modes.outflow.least_at(gross_m)
    flow_m3s, power_mw = np.maximum(flow_m3s, least_m3s), np.maximum(power_mw, least_mw)
    owner = None if sum(bool(each.units) for each in week.river.plants) == 1 else index
    reserve_mw = np.maximum(week.given(index, "reserve_mw", 0.0), week.given(owner, "reserve_mw", 0.0))
    missed_mw = np.abs(power_mw - demand_mw) + (reserve_mw - (most_mw - power_mw)).clip(0)
    cost = water_cost_per_m3s(week)[index] * flow_m3s + week.soft.demand_per_mwh * week.hours * missed_mw
    commitment = best_path(modes, np.where(modes.allowed, -cost, -np.inf))[0]
    return flow_m3s[commitment, np.arange(week.periods)], commitment
