"""Outflows that respect the water balance, or the reason why there are none.

Spill has no limit, so a week can only fail for want of water or of head.
"""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.river.physics import level_m
from hydrouc.river.water import hm3_per_m3s, midpoints, volumes_hm3
from hydrouc.river.week import Week
from hydrouc.river.zones import least_flow_m3s
from hydrouc.schedule.balance import add_balance, legal_floor_m3s
from hydrouc.schedule.modes import Modes
from hydrouc.solvers.linear import LinearProgram
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.outflow import NEVER_M3S


def certain_floor_m3s(week: Week, tables: list[PlantTables]) -> Floats:
    """[plant, period]: an outflow that no schedule goes below, whatever its heads."""
    floor = legal_floor_m3s(week)
    for index, plant in enumerate(tables):
        if not plant.plant.min_units:
            continue
        least = np.where(week.available(index), _least_flows_m3s(plant)[:, None], np.inf)
        counted = np.arange(len(least))[:, None] < week.fewest_units(index)
        floor[index] = np.maximum(floor[index], np.where(counted, np.sort(least, axis=0), 0.0).sum(axis=0))
        if not np.isfinite(floor[index]).all():
            period = int(np.isfinite(floor[index]).argmin())
            raise NoScheduleError(
                f"The week is infeasible: {plant.plant.name} must run {week.fewest_units(index)[period]} "
                f"unit(s) at {week.times[period].isoformat()}, but too few can meet their flow and power "
                "limits at any head that its reservoir gives. Check those limits, or lower min_units."
            )
    return floor


def _least_flows_m3s(tables: PlantTables) -> Floats:
    """[unit]: over the heads that can occur. The tables' heads go higher, where less flow would do."""
    plant = tables.plant
    capacity = sum(unit.flow_m3s[1] for unit in plant.units)
    volumes, outflows = (
        np.r_[np.linspace(*ends, 1025), curve.axis or ()].clip(*ends)
        for curve, ends in ((plant.forebay, plant.volume_hm3), (plant.tailrace, (0.0, capacity)))
    )
    top = np.array([level_m(plant.forebay, volumes).max() - level_m(plant.tailrace, outflows).min()])
    below = tables.least_flow_m3s[:, tables.heads_m < top].min(axis=1, initial=np.inf)
    return np.asarray(np.minimum(below, [least_flow_m3s(unit, top)[0] for unit in plant.units]))


def steady_outflow_m3s(week: Week, modes: list[Modes], clock: Clock) -> tuple[Floats, Floats]:
    """Even outflows with little spill, and the floor that the units need along them; both [plant, period]."""
    floor = certain_floor_m3s(week, [plant.tables for plant in modes])
    outflow = _steady(week, floor, floor, clock)
    if outflow is None:
        raise NoScheduleError(_shortage(week, floor, clock))
    wanted = floor
    for _ in range(4):  # a least power makes the least flow depend on the head, and so on the outflows
        needed = needed_m3s(week, modes, outflow)
        wanted = np.maximum(wanted, needed)
        if np.all(outflow >= needed - 1e-6):
            break
        outflow = _steady(week, floor, wanted, clock)
        assert outflow is not None
    return outflow, np.minimum(wanted, outflow)


def needed_m3s(week: Week, modes: list[Modes], outflow_m3s: Floats) -> Floats:
    """[plant, period]: the units' least flow at this operation's heads; 0 where no flow would do."""
    volume = midpoints(volumes_hm3(week, outflow_m3s))
    needed = np.array([plant.needed_m3s(*at) for plant, *at in zip(modes, volume, outflow_m3s, strict=True)])
    return np.where(needed < NEVER_M3S, needed, 0.0)


def _steady(week: Week, floor_m3s: Floats, wanted_m3s: Floats, clock: Clock) -> Floats | None:
    program = LinearProgram()
    # Among equally even outflows, prefer a full reservoir.
    balance = add_balance(program, week, floor_m3s, storage_gain=1e-3 / week.periods)
    mean = np.zeros((len(week.states), 1))
    for plant in week.river.upstream_first():
        state = week.states[plant]
        drawn = (state.initial_volume_hm3 - state.final_volume_hm3) / hm3_per_m3s(week) / week.periods
        mean[plant] = week.inflow_m3s[plant].mean() + drawn + mean[week.river.above(plant)].sum()
    capacity = np.array([[sum(unit.flow_m3s[1] for unit in plant.units)] for plant in week.river.plants])
    # Each row pays for the outflow up to its level, so their sum is concave.
    for level, gain in ((wanted_m3s, 1e3), (mean, 1.0), (1.2 * mean, 1.0), (capacity, 1.0)):
        paid = program.columns(-np.inf, np.broadcast_to(level, floor_m3s.shape), gain)
        rows = program.rows(np.zeros_like(floor_m3s), np.inf)
        program.add(rows, balance.outflow)
        program.add(rows, paid, -1.0)
    optimum = program.solve(clock)
    return None if optimum is None else optimum.values[balance.outflow]


def _shortage(week: Week, floor_m3s: Floats, clock: Clock) -> str:
    """Add the least water that makes the week feasible, as late and as far downstream as will do."""
    program = LinearProgram()
    balance = add_balance(program, week, floor_m3s)
    height = np.array([[len(week.river.path_to_mouth(plant))] for plant in range(len(week.states))])
    cost = 1.0 + 0.1 * height + 0.01 * np.linspace(1.0, 0.0, week.periods)
    added = program.columns(0.0, np.inf, -cost)
    program.add(balance.rows, added, -1.0)
    optimum = program.solve(clock)
    assert optimum is not None
    missing_hm3 = hm3_per_m3s(week) * optimum.values[added]
    lines = ["The week is infeasible: there is not enough water."]
    for index in np.flatnonzero(missing_hm3.max(axis=1) > 1e-6 * missing_hm3.max()):
        plant, lack = week.river.plants[index], missing_hm3[index]
        period = int(np.argmax(lack > 1e-6 * lack.max()))
        if period == week.periods - 1:
            limit = f"cannot end at final_volume_hm3 = {week.states[index].final_volume_hm3:g}"
        else:
            time = week.times[period].isoformat()
            limit = f"falls below its least volume of {plant.volume_hm3[0]:g} hm3 at {time}"
        lines.append(
            f"{plant.name} lacks {lack.sum():.4g} hm3 and {limit}, even at its least outflow "
            f"({floor_m3s[index, period]:.4g} m3/s, from min_units and min_outflow_m3s)."
        )
    return "\n".join([*lines, "Lower a final volume or those limits, or check the inflows."])
