"""Reservoirs and arcs: (9) to (17) of Wawrzyniak and Sawaya, with the last period's water, and delays.

Flows and volumes are scaled, since files mix flows of 0.01 and volumes of 1e9.
"""

import math
from collections import defaultdict

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.system.formulation.terms import Expression, Terms, stacked, total, variables
from hydrouc.system.model import Arc, System

# Water is dearer to pass than power, so that a lack of it shows as a deficit where that can explain it.
_SLACK_WEIGHT = 1e5


def arc_sizes(system: System) -> Floats:
    """Return each arc's scale: its flow at full power, or for a spillway the largest beside it."""
    water, sizes = system.water, []
    for arc in water.arcs:
        limits = np.abs(np.r_[arc.min_flow, arc.max_flow])
        steepest = max((slope for slope, _ in arc.pieces), default=0.0)
        power = max(arc.max_mw.max(), -arc.min_mw.min())
        at_full_power = 10 * power / steepest if steepest > 0 else np.inf
        sizes.append(min(limits.max(), at_full_power) if power > 0 else 0.0)
    beside = _beside(system, np.nan_to_num(sizes, posinf=0.0))
    arcs = zip(sizes, water.arcs, strict=True)
    return np.array([size if 0 < size < np.inf else beside[arc.source] for size, arc in arcs])


def reservoir_sizes(system: System) -> Floats:
    """Return each reservoir's scale: the volume that its largest flow moves in a period."""
    return _beside(system, arc_sizes(system)) * system.water.volume_per_flow_hour * system.step_hours


def origins(system: System) -> Floats:
    """Return the volume from which the model counts each reservoir's."""
    every = system.water.reservoirs
    return np.array([it.min_volume[-1] if it.initial_volume is None else it.initial_volume for it in every])


def _beside(system: System, sizes: Floats) -> Floats:
    """Return the largest inflow or arc size at each reservoir."""
    largest = np.array([np.abs(reservoir.inflow).max() for reservoir in system.water.reservoirs])
    for arc, size in zip(system.water.arcs, sizes, strict=True):
        for end in {arc.source, arc.target} - {None}:
            largest[end] = max(largest[end], size)
    return np.where(largest > 0, largest, largest.max(initial=0.0) or 1.0)


def add_cascade(block: pyo.Block, terms: Terms) -> None:
    """Add the arcs, reservoirs and end costs of the system's water."""
    add_arcs(block, terms)
    add_water_balance(block, terms)
    add_end_costs(block, terms)


def add_arcs(block: pyo.Block, terms: Terms) -> None:
    """Add each arc's flow and power, and the rows that tie them and limit its ramps."""
    system, arcs = terms.system, terms.system.water.arcs
    sizes, shape = arc_sizes(system), (len(arcs),)
    keys = ("min_flow", "max_flow", "min_mw", "max_mw")
    lows, highs, least, most = (stacked(arcs, key, system.periods) for key in keys)
    flows = variables(block, "flow", lows / sizes[:, None], highs / sizes[:, None])
    powers = variables(block, "power", least, most)
    curve_slack = terms.slack(block, "curve_slack", 10 * _SLACK_WEIGHT, shape)
    ramp_slack = terms.slack(block, "ramp_slack", 10 * _SLACK_WEIGHT, shape)
    block.curves, block.ramping = pyo.ConstraintList(), pyo.ConstraintList()
    for index, (arc, size, flow, power) in enumerate(zip(arcs, sizes.tolist(), flows, powers, strict=True)):
        terms.supply(arc.area, power)
        for t in range(system.periods):
            terms.capacity_mw[t].append(power[t].ub)
            for slope, constant in arc.pieces:
                if arc.pumps:
                    block.curves.add(power[t] == slope * size * flow[t])
                elif power[t].ub > 0:
                    block.curves.add(power[t] <= slope * size * flow[t] + constant + curve_slack[index][t])
        _add_flow_ramps(block, arc, size, flow, ramp_slack[index], system.step_hours)
    if system.water.one_way:
        _add_one_way(block, arcs, flows, powers)


def _add_flow_ramps(
    block: pyo.Block, arc: Arc, size: float, flow: Expression, slack: Expression, hours: float
) -> None:
    """Limit the change of an arc's flow, in the periods where its ramp can bind."""
    first = np.nan if arc.initial_flow is None else arc.initial_flow
    before = [first / size, *flow]
    for sign, ramp, widest in (
        (1, arc.ramp_up_per_hour * hours, arc.max_flow - np.r_[first, arc.min_flow[:-1]]),
        (-1, arc.ramp_down_per_hour * hours, np.r_[first, arc.max_flow[:-1]] - arc.min_flow),
    ):
        for t in np.flatnonzero(ramp < widest).tolist():
            block.ramping.add(sign * (flow[t] - before[t]) <= float(ramp[t]) / size + slack[t])


def _add_one_way(block: pyo.Block, arcs: tuple[Arc, ...], flows: Expression, powers: Expression) -> None:
    """Bar pumps and turbines between the same reservoirs from running together to burn a surplus."""
    by_ends = defaultdict(list)
    for index, arc in enumerate(arcs):
        by_ends[arc.source, arc.target].append(index)
    groups = [some for some in by_ends.values() if len({arcs[index].pumps for index in some}) > 1]
    shape = len(groups), len(flows[0]) if flows else 0
    pumping = variables(block, "pumping", 0, np.ones(shape), integer=True)
    block.one_way = pyo.ConstraintList()
    for group, modes in zip(groups, pumping, strict=True):
        for index in group:
            for flow, power, pumps in zip(flows[index], powers[index], modes, strict=True):
                if arcs[index].pumps:
                    block.one_way.add(flow >= flow.lb * pumps)
                elif power.ub > 0:
                    block.one_way.add(flow <= flow.ub * (1 - pumps))


def add_water_balance(block: pyo.Block, terms: Terms) -> None:
    """Add each reservoir's volume, and its balance with the inflow and the delayed arcs."""
    system, water = terms.system, terms.system.water
    sizes = reservoir_sizes(system)[:, None]
    keys = ("min_volume", "max_volume", "inflow")
    low, high, inflow = (stacked(water.reservoirs, key, system.periods) for key in keys)
    origin, per_flow = origins(system)[:, None], water.volume_per_flow_hour * system.step_hours
    volumes = variables(block, "volume", (low - origin) / sizes, (high - origin) / sizes)
    lacking, overflowing = terms.slack_pair(block, "volume", _SLACK_WEIGHT, len(water.reservoirs))
    moves = [[list[Expression]([gain]) for gain in row] for row in (per_flow * inflow / sizes).tolist()]
    for index, (arc, size) in enumerate(zip(water.arcs, arc_sizes(system).tolist(), strict=True)):
        flow = [block.flow[index * system.periods + t] for t in range(system.periods)]
        for end, sign, hours in ((arc.source, -1, arc.draw_delay_hours), (arc.target, 1, arc.travel_hours)):
            if end is not None:
                delayed = _delayed(flow, hours / system.step_hours, arc.earlier_flow / size * (sign > 0))
                for parts, moved in zip(moves[end], delayed, strict=True):
                    parts.append(sign * per_flow * size / float(sizes[end, 0]) * moved)
    block.balance = pyo.ConstraintList()
    for index, (reservoir, volume) in enumerate(zip(water.reservoirs, volumes, strict=True)):
        before = [volume[-1] if reservoir.initial_volume is None else 0.0, *volume]
        for t, parts in enumerate(moves[index]):
            gained = pyo.quicksum(parts) + lacking[index][t] - overflowing[index][t]
            block.balance.add(volume[t] - before[t] == gained)


def _delayed(flow: list[Expression], steps: float, earlier: float) -> list[Expression]:
    """Return a flow delayed by so many periods. A fraction of a period is split between two."""
    lag = math.floor(steps + 1e-9)
    share = max(steps - lag, 0.0) if steps - lag > 1e-9 else 0.0

    def at(t: int) -> Expression:
        return earlier if t < 0 else flow[t] if t < len(flow) else 0.0

    return [total([(1 - share, at(t - lag)), (share, at(t - lag - 1))]) for t in range(len(flow))]


def add_end_costs(block: pyo.Block, terms: Terms) -> None:
    """Add the cost of the final volumes, as a variable above each of its planes."""
    system, ends = terms.system, terms.system.water.end_costs
    sizes, origin = reservoir_sizes(system), origins(system)
    costs = variables(block, "end_cost", -np.inf, np.full(len(ends), np.inf))
    block.end_planes = pyo.ConstraintList()
    for end, cost in zip(ends, costs, strict=True):
        chosen = list(end.reservoirs)
        finals = [block.volume[(index + 1) * system.periods - 1] for index in chosen]
        slopes, constants = end.slopes * sizes[chosen], end.constants + end.slopes @ origin[chosen]
        # Counted from the cost at the initial volumes, in units of the slope there.
        start, scale = float(constants.max()), float(np.abs(slopes[constants.argmax()]).max()) or 1.0
        planes = zip((slopes / scale).tolist(), ((constants - start) / scale).tolist(), strict=True)
        for row, constant in planes:
            block.end_planes.add(total(zip(row, finals, strict=True)) + constant <= cost)
        terms.costs.append(start + scale * cost)
