"""Choose the periods in which a reservoir may lie below its least volume.

Below it a plant releases only what it must. So in each period that losses would take it there, either the
plant is closed or water from elsewhere holds the floor. The search needs that choice made beforehand.
"""

from dataclasses import replace

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.clock import Clock
from hydrouc.river.audit.derived_limits import volume_ranges
from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.limits import rest_head_m
from hydrouc.river.physics import MW_PER_M3S_M
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, flow_scales_m3s, outflow_limits_m3s
from hydrouc.schedule.modes import worth_per_mw
from hydrouc.solvers.compiled import SolverError
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_TYPICAL_EFFICIENCY = 0.9
_CLOSING_COST = 1e-4  # in MW for a typical period: among equals, hold the floor
_MOST_NODES = 200
_GREATEST_OUTFLOW = 20  # times the plant's usual flow and the river's greatest inflow


def closable_periods(week: Week) -> Bools:
    """Mark where [plant, period] a plant may either be closed or hold its least volume."""
    return np.array(
        [
            (own.lowest_hm3 < plant.volume_hm3[0] - TOLERANCES["hm3"])
            & week.river.network.can_be_refilled(index)
            for index, (plant, own) in enumerate(zip(week.river.plants, volume_ranges(week), strict=True))
        ]
    )


def economic_closures(week: Week, clock: Clock) -> Bools | None:
    """Choose where [plant, period] to close plants, at fixed heads and without rules on units; or None."""
    week = replace(week, relax_floors=True)
    program, ends, closable = LinearProgram(), outflow_limits_m3s(week), closable_periods(week)
    balance = add_balance(program, week, ends)
    value_per_mw = worth_per_mw(week)
    scale = max(float(np.abs(value_per_mw).mean()), 1e-3)
    closed = program.columns(0.0, closable, -_CLOSING_COST)
    most_m3s = _GREATEST_OUTFLOW * (flow_scales_m3s(week) + np.abs(week.inflow_m3s).sum(axis=0).max())
    for index, (plant, own) in enumerate(zip(week.river.plants, volume_ranges(week), strict=True)):
        balance.add_end_gain(program, index, scale)
        outflow = Linear.of(balance.outflow[index])
        capacity_m3s = np.array([unit.flow_m3s[1] for unit in plant.units]) @ week.available(index)
        mw_per_m3s = _TYPICAL_EFFICIENCY * MW_PER_M3S_M * rest_head_m(week, index)
        turbined = Linear.of(program.columns(0.0, capacity_m3s, mw_per_m3s * value_per_mw / scale))
        program.require(turbined - outflow, high=0.0)
        if closable[index].any():
            least, is_closed = plant.volume_hm3[0], Linear.of(closed[index])
            floor_hm3 = np.where(closable[index], least, -np.inf)
            program.require(balance.volume_hm3(index) + is_closed * (least - own.lowest_hm3), floor_hm3)
            program.require(outflow + is_closed * most_m3s[index], high=own.required_m3s + most_m3s[index])
    try:
        model = program.compile(integer=closed[closable])
        found, _ = model.solve(model.limits, clock, most_nodes=_MOST_NODES)
    except SolverError:
        return None
    return None if found is None else found.values[closed] > 0.5
