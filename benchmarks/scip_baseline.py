"""A baseline: the exact MINLP of a river whose curves are polynomials, on SCIP.

Variables are scaled and tightly bounded, twin units share an integer count, which leaves no symmetry,
and planes above each power curve strengthen the relaxation and give a first commitment.

One restriction keeps the heads' range narrow: a plant releases no more than the greatest of its turbines'
capacity, its peak supply, its least outflow and its mean release. The bound is SCIP's dual bound for that
model; the objective is by replay.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

from benchmarks.baseline import Best, command
from benchmarks.scip_units import Expression, Zone, add_zones, groups, scaled
from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.river.model import Forebay, Tailrace
from hydrouc.river.physics import level_m
from hydrouc.river.routing import at_head_time, hm3_per_m3s, routes, supply_m3s
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Week

_SAMPLES = 129
_Running = list[tuple[int, list[int], list[Zone]]]  # period, a group's units, its zones


@dataclass(frozen=True, eq=False)
class _Limits:
    outflow_m3s: Floats  # [plant]
    volume_hm3: Floats  # [(low, high), plant, period + 1]


def solve(week: Week, clock: Clock) -> Best:
    for plant in week.river.plants:
        curves = [plant.forebay, plant.tailrace, *(unit.efficiency for unit in plant.units)]
        if any(curve.polynomial is None for curve in curves):
            raise InputError(f"{plant.name} has a curve given as a table; this model needs polynomials.")
    model, limits, best = Model(), _limits(week), Best(week)
    model.hideOutput()
    outflow = [
        [scaled(model, plant.min_outflow_m3s, most) for _ in week.times]
        for plant, most in zip(week.river.plants, limits.outflow_m3s, strict=True)
    ]
    parts = [_add_plant(model, week, index, limits, outflow) for index in range(len(outflow))]
    model.setObjective(quicksum(worth for _, worth in parts), "maximize")
    _suggest_commitment(model, min(0.15 * clock.remaining_seconds, 1e20))
    model.setParam("limits/time", min(0.98 * clock.remaining_seconds, 1e20))
    model.setParam("limits/gap", 1e-6)
    # On a week, probing and bound tightening by LP use up the time limit before the root is solved.
    model.setParam("propagating/probing/maxprerounds", 0)
    model.setParam("propagating/obbt/freq", -1)
    # Strong branching on so many nonlinear rows never leaves the root, where no dive finds a schedule.
    model.setParam("branching/pscost/priority", 100_000)
    model.setParam("separating/maxroundsroot", 3)
    # At its usual tolerance, the local optima that Ipopt finds are just outside SCIP's, and are thrown away.
    model.setParam("heuristics/subnlp/feastolfactor", 1e-3)
    model.optimize()
    for solution in model.getSols():
        best.offer(_plan(week, solution, [running for running, _ in parts], outflow))
    if not model.isInfinity(abs(model.getDualbound())):
        best.bound = max(model.getDualbound(), best.objective)
    return best


def _suggest_commitment(model: Model, seconds: float) -> None:
    """Start from the counts of the model's own linear part. Unaided, SCIP may find no schedule at all."""
    linear = Model(sourceModel=model, origcopy=True)
    linear.hideOutput()
    for constraint in linear.getConss():
        if constraint.isNonlinear():
            linear.delCons(constraint)
    linear.setParam("limits/time", seconds)
    linear.setParam("limits/gap", 1e-4)
    linear.optimize()
    if linear.getNSols() > 0:
        found, start = {copy.name: linear.getVal(copy) for copy in linear.getVars()}, model.createPartialSol()
        for variable in model.getVars():
            if variable.vtype() != "CONTINUOUS":
                model.setSolVal(start, variable, round(found[variable.name]))
        model.addSol(start)
        model.setParam("heuristics/completesol/maxunknownrate", 1.0)
        model.setParam("heuristics/completesol/solutions", 1)
        # A commitment that cannot be completed must not use up the time limit.
        model.setParam("heuristics/completesol/minnodes", 1)
        model.setParam("heuristics/completesol/maxnodes", 1)


def _plan(week: Week, solution: Any, running: list[_Running], outflow: list[list[Expression]]) -> Plan:
    flows = tuple(np.zeros((len(plant.units), week.periods)) for plant in week.river.plants)
    for flow, entries in zip(flows, running, strict=True):
        for period, units, zones in entries:
            for zone in zones:
                if count := round(solution[zone.count]):
                    flow[units[:count], period], units = solution[zone.flow_m3s] / count, units[count:]
    released = np.array([[solution[release] for release in row] for row in outflow])
    return Plan(flows, (released - [flow.sum(axis=0) for flow in flows]).clip(0))


def _limits(week: Week) -> _Limits:
    """Volumes are held to what can be reached from both ends of the week."""
    plants, step_hm3 = week.river.plants, hm3_per_m3s(week)
    least = np.array([np.full(week.periods, plant.min_outflow_m3s) for plant in plants])
    most, volume = np.zeros(least.shape), np.zeros((2, len(plants), week.periods + 1))
    for index in week.river.network.upstream_first():
        plant, state = plants[index], week.states[index]
        supply = supply_m3s(week, most)[index]
        mean = supply.mean() + (state.initial_volume_hm3 - state.final_volume_hm3) / step_hm3 / week.periods
        most[index] = max(sum(unit.flow_m3s[1] for unit in plant.units), supply.max(), mean, least[index, 0])
        rise = step_hm3 * np.r_[0, np.cumsum(supply - least[index])]
        fall = step_hm3 * np.r_[0, np.cumsum(supply_m3s(week, least)[index] - most[index])]
        low = np.maximum(state.initial_volume_hm3 + fall, state.final_volume_hm3 - (rise[-1] - rise))
        high = np.minimum(state.initial_volume_hm3 + rise, state.final_volume_hm3 - (fall[-1] - fall))
        volume[:, index] = np.clip([low, high], *plant.volume_hm3)
    return _Limits(most[:, 0], volume)


def _level(curve: Forebay | Tailrace, at: Expression) -> Expression:
    level = 0.0
    for coefficient in reversed(curve.polynomial or ()):
        level = level * at + coefficient
    return level


def _add_plant(
    model: Model, week: Week, index: int, limits: _Limits, outflow: list[list[Expression]]
) -> tuple[_Running, Expression]:
    """The plant's turbines, and its part of the objective."""
    plant, volume_limits = week.river.plants[index], limits.volume_hm3[:, index]
    volume = [scaled(model, low, high) for low, high in volume_limits.T]
    supply = supply_m3s(week, np.zeros(week.inflow_m3s.shape))[index]
    forebay = level_m(plant.forebay, np.linspace(*at_head_time(week, volume_limits), _SAMPLES))
    released = np.linspace(0, limits.outflow_m3s[index], _SAMPLES)
    tailrace = level_m(plant.tailrace, released)
    lowest_m = forebay.min(axis=0) - tailrace.max() - plant.loss_coefficient * released[-1] ** 2
    head_limits = np.column_stack([lowest_m - 1e-3, forebay.max(axis=0) - tailrace.min() + 1e-3])
    available, charges = week.available(index), week.start_charges(index)
    worth_per_mw, fewest = week.step_hours * week.value_per_mwh(), week.fewest_units(index)
    together = groups(week, index, head_limits)
    before = [int(week.running_before(index)[units].sum()) for units in together]
    running, worth = [], []
    for period in range(week.periods):
        inlet, zones = scaled(model, *head_limits[period]), []
        for place, units in enumerate(together):
            most = int(available[units, period].sum())
            own = add_zones(model, plant.units[units[0]], most, inlet, head_limits[period])
            count, starts = quicksum(zone.count for zone in own), model.addVar(ub=most)
            model.addCons(count <= most)
            model.addCons(starts >= count - before[place])
            worth.append(-float(charges[units[0]]) * starts)
            running.append((period, units, own))
            before[place] = count
            zones += own
        release, turbined = outflow[index][period], scaled(model, 0, released[-1])
        arrivals = quicksum(
            share * outflow[above][left]
            for above in week.river.network.above(index)
            for route in [routes(week)[above]]
            for left, arrives, share in zip(route.released, route.arrives, route.water, strict=True)
            if arrives == period
        )
        stored_m3s = (volume[period + 1] - volume[period]) / hm3_per_m3s(week)
        gross = _level(plant.forebay, (volume[period] + volume[period + 1]) / 2) - _level(
            plant.tailrace, release
        )
        model.addCons(stored_m3s + release - arrivals == supply[period])
        model.addCons(turbined == quicksum(zone.flow_m3s for zone in zones))
        model.addCons(turbined <= release)
        model.addCons(inlet == gross - plant.loss_coefficient * turbined * turbined)
        model.addCons(quicksum(zone.count for zone in zones) >= int(fewest[period]))
        worth.append(float(worth_per_mw[period]) * quicksum(zone.power_mw for zone in zones))
    return running, quicksum(worth)


if __name__ == "__main__":
    sys.exit(command("scip", __doc__, solve))
