"""Reservoirs and arcs: (9) to (17) of Wawrzyniak and Sawaya, with the last period's water, and delays.

Flows and volumes are counted in the sizes of `scales`.
"""

import math
from collections import defaultdict

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation.terms import Expression, Terms, total, variables
from hydrouc.system.model import Arc
from hydrouc.system.scales import arc_sizes, origins, reservoir_sizes

# Water is dearer to pass than power, so that a lack of it shows as a deficit where that can explain it.
_STRAIN = 1e5


def add_arcs(block: pyo.Block, terms: Terms) -> None:
    system, arcs = terms.system, terms.system.water.arcs
    sizes, shape = arc_sizes(system), (len(arcs), system.periods)
    lows, highs, least, most = (
        np.reshape([getattr(arc, key) for arc in arcs], shape)
        for key in ("min_flow", "max_flow", "min_mw", "max_mw")
    )
    flows = variables(block, "flow", lows / sizes[:, None], highs / sizes[:, None])
    powers = variables(block, "power", least, most)
    curve_strain, ramp_strain = (
        terms.strain(block, f"{name}_strain", 10 * _STRAIN, shape[:1]) for name in ("curve", "ramp")
    )
    block.curves, block.ramping = pyo.ConstraintList(), pyo.ConstraintList()
    for index, (arc, size, flow, power) in enumerate(zip(arcs, sizes.tolist(), flows, powers, strict=True)):
        terms.supply(arc.area, power)
        for t in range(system.periods):
            terms.capacity_mw[t].append(power[t].ub)
            for slope, constant in arc.pieces:
                if arc.pumps:
                    block.curves.add(power[t] == slope * size * flow[t])
                elif power[t].ub > 0:
                    block.curves.add(power[t] <= slope * size * flow[t] + constant + curve_strain[index][t])
        _add_flow_ramps(block, arc, size, flow, ramp_strain[index], system.step_hours)
    if system.water.one_way:
        _add_one_way(block, arcs, flows, powers)


def _add_flow_ramps(
    block: pyo.Block, arc: Arc, size: float, flow: Expression, strain: Expression, hours: float
) -> None:
    first = np.nan if arc.initial_flow is None else arc.initial_flow
    before = [first / size, *flow]
    for sign, ramp, widest in (
        (1, arc.ramp_up_per_hour * hours, arc.max_flow - np.r_[first, arc.min_flow[:-1]]),
        (-1, arc.ramp_down_per_hour * hours, np.r_[first, arc.max_flow[:-1]] - arc.min_flow),
    ):
        for t in np.flatnonzero(ramp < widest).tolist():
            block.ramping.add(sign * (flow[t] - before[t]) <= float(ramp[t]) / size + strain[t])


def _add_one_way(block: pyo.Block, arcs: tuple[Arc, ...], flows: Expression, powers: Expression) -> None:
    """Or a surplus could be burnt by pumping the water that is being turbined."""
    by_ends = defaultdict(list)
    for index, arc in enumerate(arcs):
        by_ends[arc.source, arc.target].append(index)
    groups = [some for some in by_ends.values() if len({arcs[index].pumps for index in some}) > 1]
    pumping = variables(
        block, "pumping", 0, np.ones((len(groups), len(flows[0]) if flows else 0)), whole=True
    )
    block.one_way = pyo.ConstraintList()
    for group, modes in zip(groups, pumping, strict=True):
        for index in group:
            for flow, power, pumps in zip(flows[index], powers[index], modes, strict=True):
                if arcs[index].pumps:
                    block.one_way.add(flow >= flow.lb * pumps)
                elif power.ub > 0:
                    block.one_way.add(flow <= flow.ub * (1 - pumps))


def add_water_balance(block: pyo.Block, terms: Terms) -> None:
    system, water = terms.system, terms.system.water
    sizes, shape = reservoir_sizes(system)[:, None], (len(water.reservoirs), system.periods)
    low, high, inflow = (
        np.reshape([getattr(each, key) for each in water.reservoirs], shape)
        for key in ("min_volume", "max_volume", "inflow")
    )
    origin, per_flow = origins(system)[:, None], water.volume_per_flow_hour * system.step_hours
    volumes = variables(block, "volume", (low - origin) / sizes, (high - origin) / sizes)
    lacking, overflowing = (
        terms.strain(block, name, _STRAIN, shape[:1]) for name in ("lacking", "overflowing")
    )
    moves: list[list[list[Expression]]] = [
        [[gain] for gain in row] for row in (per_flow * inflow / sizes).tolist()
    ]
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
    """A fraction of a period is split between two."""
    whole = math.floor(steps + 1e-9)
    share = max(steps - whole, 0.0) if steps - whole > 1e-9 else 0.0

    def at(t: int) -> Expression:
        return earlier if t < 0 else flow[t] if t < len(flow) else 0.0

    return [total([(1 - share, at(t - whole)), (share, at(t - whole - 1))]) for t in range(len(flow))]


def add_end_costs(block: pyo.Block, terms: Terms) -> None:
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
        for row, constant in zip(
            (slopes / scale).tolist(), ((constants - start) / scale).tolist(), strict=True
        ):
            block.end_planes.add(total(zip(row, finals, strict=True)) + constant <= cost)
        terms.costs.append(start + scale * cost)
