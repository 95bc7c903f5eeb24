"""A unit-level river as the system model sees it: a cascade whose power is a mix of operating points."""

from dataclasses import dataclass

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.system.formulation.cascade import add_cascade, arc_sizes, origins, reservoir_sizes
from hydrouc.system.formulation.terms import Expression, Terms, total, variables
from hydrouc.system.model import System, Water


@dataclass(frozen=True, eq=False)
class PlantView:
    """A plant's operating points in each period, of which the model takes any mix; arrays are [period]."""

    units: Floats  # [period, point], the number running; NaN where there is no such point
    flow_m3s: Floats  # [period, point]
    power_mw: Floats  # [period, point], at the volume and the spill below
    volume_hm3: Floats  # at which the head is taken
    spill_m3s: Floats
    mw_per_hm3: Floats  # how the power follows each of the two
    mw_per_spill_m3s: Floats
    outflow_m3s: Floats  # [(low, high), period]
    outflow_change_m3s: Floats  # [(low, high), period], from the period before; in the first, from 0
    running_before: int
    start_cost: float
    stop_cost: float


@dataclass(frozen=True, eq=False)
class LinearisedRiver:
    """A river's reservoirs, arcs and operating points, linearised around one operation."""

    water: Water  # a reservoir for each plant; and two arcs, its powerhouse and then its spillway
    plants: tuple[PlantView, ...]
    end_share: float  # how far through a period its head is taken
    turbined_m3s: Floats  # [plant, period], at which the heads are taken


def add_river(block: pyo.Block, view: LinearisedRiver, system_terms: Terms) -> None:
    """Add a linearised river: its cascade, and each plant's points, starts and outflow limits."""
    terms = system_terms.with_water(view.water)
    add_cascade(block, terms)
    most = np.array([np.nanmax(plant.units, axis=1) for plant in view.plants])
    running = variables(block, "running", 0, most, integer=True)
    block.plant = pyo.Block(range(len(view.plants)))
    for index, (own, plant) in enumerate(zip(block.plant.values(), view.plants, strict=True)):
        turbined, spill, power, by_head = plant_series(block, terms.system, view, index)
        _add_surfaces(own, plant, running[index], turbined, power, by_head)
        _add_starts(own, plant, running[index], terms)
        _add_outflow_limits(own, plant, [flow + spilt for flow, spilt in zip(turbined, spill, strict=True)])


def plant_series(
    block: pyo.Block, system: System, view: LinearisedRiver, plant: int
) -> list[list[Expression]]:
    """Return a plant's turbined flow, spill and power in a river's `block`, and what its head adds in MW."""
    water, own = system.with_water(view.water), view.plants[plant]
    parts = block.flow, block.power, block.volume
    flow, power, volume = (np.fromiter(it.values(), object).reshape(-1, system.periods) for it in parts)
    turbined, spill = (flow[arc] * arc_sizes(water)[arc] for arc in (2 * plant, 2 * plant + 1))
    ends = origins(water)[plant] + reservoir_sizes(water)[plant] * np.r_[0.0, volume[plant]]
    setting = (1 - view.end_share) * ends[:-1] + view.end_share * ends[1:]
    by_head = own.mw_per_hm3 * (setting - own.volume_hm3) + own.mw_per_spill_m3s * (spill - own.spill_m3s)
    return [list(each) for each in (turbined, spill, power[2 * plant], by_head)]


def _add_surfaces(block: pyo.Block, plant: PlantView, *series: list[Expression]) -> None:
    """Make a plant's count, flow and power one convex mix of its operating points."""
    exists = np.isfinite(plant.units)
    weights = variables(block, "weight", 0, exists)
    points = np.where(exists, [plant.units, plant.flow_m3s, plant.power_mw], 0.0).transpose(1, 0, 2).tolist()
    block.surfaces = pyo.ConstraintList()
    for t, (running, turbined, power, by_head) in enumerate(zip(*series, strict=True)):
        units, flow, given = (total(zip(values, weights[t], strict=True)) for values in points[t])
        block.surfaces.add(pyo.quicksum(weights[t]) == 1)
        block.surfaces.add(running == units)
        block.surfaces.add(turbined == flow)
        block.surfaces.add(power == given + by_head)


def _add_starts(block: pyo.Block, plant: PlantView, running: list[Expression], terms: Terms) -> None:
    """Charge each rise and fall in a plant's number of running units."""
    block.switching = pyo.ConstraintList()
    for name, sign, cost in (("started", 1, plant.start_cost), ("stopped", -1, plant.stop_cost)):
        if cost:
            events = variables(block, name, 0, np.full(len(running), np.inf))
            for now, before, event in zip(running, [plant.running_before, *running], events, strict=False):
                block.switching.add(sign * (now - before) <= event)
            terms.costs.append(cost * pyo.quicksum(events))


def _add_outflow_limits(block: pyo.Block, plant: PlantView, outflow: list[Expression]) -> None:
    block.outflow = pyo.ConstraintList()
    changes = [now - before for now, before in zip(outflow, [0.0, *outflow], strict=False)]
    for series, limits in ((outflow, plant.outflow_m3s), (changes, plant.outflow_change_m3s)):
        for value, (low, high) in zip(series, limits.T.tolist(), strict=True):
            if low > -np.inf or high < np.inf:
                block.outflow.add((low, value, high))
