"""A unit-level river: a cascade whose power comes from its surfaces, with a count of running units."""

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation import cascade
from hydrouc.system.formulation.terms import Expression, Terms, total, variables
from hydrouc.system.river_view import LinearisedRiver, PlantView
from hydrouc.system.scales import arc_sizes, origins, reservoir_sizes


def add_river(block: pyo.Block, view: LinearisedRiver, whole: Terms) -> None:
    terms = whole.with_water(view.water)
    system, periods = terms.system, terms.system.periods
    cascade.add_arcs(block, terms)
    cascade.add_water_balance(block, terms)
    cascade.add_end_costs(block, terms)
    most = np.array([np.nanmax(plant.units, axis=1) for plant in view.plants])
    running = variables(block, "running", 0, most, whole=True)
    block.plant = pyo.Block(range(len(view.plants)))
    flow_sizes, volume_sizes, origin = (at(system).tolist() for at in (arc_sizes, reservoir_sizes, origins))
    for index, (own, plant) in enumerate(zip(block.plant.values(), view.plants, strict=True)):
        turbined, spill = (
            [flow_sizes[arc] * block.flow[arc * periods + t] for t in range(periods)]
            for arc in (2 * index, 2 * index + 1)
        )
        ends = [
            origin[index],
            *(
                origin[index] + volume_sizes[index] * block.volume[index * periods + t]
                for t in range(periods)
            ),
        ]
        volume = [(1 - view.end_share) * ends[t] + view.end_share * ends[t + 1] for t in range(periods)]
        power = [block.power[2 * index * periods + t] for t in range(periods)]
        _add_surfaces(own, plant, running[index], turbined, spill, volume, power)
        _add_starts(own, plant, running[index], terms)
        _add_outflow_limits(own, plant, [flow + spilt for flow, spilt in zip(turbined, spill, strict=True)])


def _add_surfaces(block: pyo.Block, plant: PlantView, *series: list[Expression]) -> None:
    exists = np.isfinite(plant.units)
    weights = variables(block, "weight", 0, exists)
    points = np.where(exists, [plant.units, plant.flow_m3s, plant.power_mw], 0.0).transpose(1, 0, 2).tolist()
    slopes = np.array(
        [plant.mw_per_hm3, plant.volume_hm3, plant.mw_per_spill_m3s, plant.spill_m3s]
    ).T.tolist()
    block.surfaces = pyo.ConstraintList()
    for t, (running, turbined, spill, volume, power) in enumerate(zip(*series, strict=True)):
        units, flow, given = (total(zip(values, weights[t], strict=True)) for values in points[t])
        by_volume, volume_taken, by_spill, spill_taken = slopes[t]
        block.surfaces.add(pyo.quicksum(weights[t]) == 1)
        block.surfaces.add(running == units)
        block.surfaces.add(turbined == flow)
        block.surfaces.add(
            power == given + total([(by_volume, volume - volume_taken), (by_spill, spill - spill_taken)])
        )


def _add_starts(block: pyo.Block, plant: PlantView, running: list[Expression], terms: Terms) -> None:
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
