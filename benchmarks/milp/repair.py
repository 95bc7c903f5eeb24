"""With the commitment fixed, bring a MILP's flows onto the true physics by successive linear programmes."""

import numpy as np

from benchmarks.baseline import Best
from benchmarks.milp.river import add_head_change, add_water, add_worth, mw_per_m
from hydrouc.clock import Clock
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.schedule import STOPPED_M3S, Plan, replay
from hydrouc.river.week import Week
from hydrouc.river.zones import flow_bands, nearest_band, power_bands
from hydrouc.solvers.linear import LinearProgram

# How far each step may move a flow, as a share of the unit's greatest.
_RADII = 0.06 * 0.55 ** np.arange(11)
# A broken power limit costs this many times the best price.
_PENALTY = 100.0


def repair(week: Week, plan: Plan, best: Best) -> None:
    """Offers the last steps, which are short enough for the linear model to be true."""
    for radius in _RADII:
        plan = _step(week, plan, radius) or plan
        if radius < 1e-3:
            best.offer(plan)


def _step(week: Week, plan: Plan, radius: float) -> Plan | None:
    around, program = replay(week, plan), LinearProgram()
    water = add_water(program, week, around, reach=1.0)
    penalty = _PENALTY * week.step_hours * max(np.abs(week.value_per_mwh()).max(), 1.0)
    moved = []
    for index, plant in enumerate(week.river.plants):
        change = add_head_change(program, week, water, index, around, with_turbined=True)
        worth = add_worth(program, week)
        total = program.rows(plan.turbined_m3s[index], plan.turbined_m3s[index])
        program.add(total, water.turbined[index])
        for place, unit in enumerate(plant.units):
            on = np.flatnonzero(plan.flow_m3s[index][place] > STOPPED_M3S)
            flow, head = plan.flow_m3s[index][place, on], around.inlet_head_m[index, on]
            power, most_m3s = unit_power_mw(unit, flow, head), radius * unit.flow_m3s[1]
            room = (nearest_band(flow_bands(unit), flow).T - flow).clip(-most_m3s, most_m3s)
            # Secants down and up see the curve's bend, so a flow at its best stays there.
            reach = np.array([[-most_m3s], [most_m3s]]) / 2
            slopes = (unit_power_mw(unit, flow + reach, head) - power) / reach
            concave = (slopes[0] - slopes[1]) * week.value_per_mwh()[on] > 0
            slopes = np.where(concave, slopes, slopes.mean(axis=0))
            moves = program.columns([room[0].clip(None, 0), 0 * flow], [0 * flow, room[1].clip(0)])
            program.add(total[on], moves, -1.0)
            limits = program.rows(*(nearest_band(power_bands(unit), power).T - power))
            program.add(limits, program.columns(np.zeros((2, len(on))), np.inf, -penalty), [[-1.0], [1.0]])
            for rows in (worth[on], limits):
                program.add(rows, moves, slopes)
                program.add(rows, change[on], mw_per_m(unit, flow, head))
            moved.append((index, place, on, moves))
    optimum = program.solve(Clock())
    if optimum is None:
        return None
    flows = tuple(flow.copy() for flow in plan.flow_m3s)
    for index, place, on, moves in moved:
        flows[index][place, on] += optimum.values[moves].sum(axis=0)
    return Plan(flows, optimum.values[water.spill].clip(0))
