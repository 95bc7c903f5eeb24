"""The best schedule of a tiny week, by trying grids of releases and flows for every commitment.

It reads the week's fields and shares no code with the optimisers or the bound.
"""

import itertools
from datetime import timedelta

import numpy as np

from hydrouc.river.schedule import Plan

_ZOOMS = 4  # each lays its grids around the best point of the one before


def level_m(curve, at):
    if curve.polynomial is None:
        return np.interp(at, curve.axis, curve.level_m)
    return sum(term * at**degree for degree, term in enumerate(curve.polynomial))


def power_mw(unit, q, inlet_m):
    """NaN where the unit may not run."""
    chart, h = unit.efficiency, inlet_m - unit.loss_coefficient * q**2
    if chart.polynomial is not None:
        share = sum(a * b for a, b in zip(chart.polynomial, (1, q, h, q * h, q * q, h * h), strict=True))
    elif chart.head_m is None:
        share = np.interp(q, chart.flow_m3s, chart.values)
    else:
        rows = [np.interp(q, chart.flow_m3s, row) for row in chart.values]
        share = rows[0]
        for (low, below), (high, above) in itertools.pairwise(zip(chart.head_m, rows, strict=True)):
            share = share + (above - below) * np.clip((h - low) / (high - low), 0, 1)
    power = 9.81e-3 * share * q * h
    allowed = (h > 0) & (q > 1e-3)
    for value, (low, high), zones in (
        (q, unit.flow_m3s, unit.forbidden_m3s),
        (power, unit.power_mw or (0, np.inf), unit.forbidden_mw),
    ):
        allowed = allowed & (low <= value) & (value <= high)
        for start, end in zones:
            allowed = allowed & ((value <= start) | (end <= value))
    return np.where(allowed, power, np.nan)


def plant_power_mw(plant, units, flows_m3s, volume_hm3, outflow_m3s):
    gross_m = level_m(plant.forebay, volume_hm3) - level_m(plant.tailrace, outflow_m3s)
    inlet_m = gross_m - plant.loss_coefficient * sum(flows_m3s) ** 2
    powers = (power_mw(plant.units[unit], q, inlet_m) for unit, q in zip(units, flows_m3s, strict=True))
    return sum(powers, np.zeros(np.shape(inlet_m)))


def flow_grid_m3s(unit, count):
    low, high = unit.flow_m3s
    special = np.r_[np.ravel(unit.forbidden_m3s), unit.efficiency.flow_m3s or ()]
    return np.unique(np.r_[np.linspace(low, high, count), special].clip(max(low, 1.1e-3), high))


def brute_force(week, sense=1):
    """(objective, plan) of the best schedule on the grids, or the worst if `sense` is -1; None if none."""
    free = len(week.states) * (week.periods - 1)
    points = {0: 1, 1: 81, 2: 17, 3: 7, 4: 5}[free]
    coarse = [[flow_grid_m3s(unit, 21) for unit in plant.units] for plant in week.river.plants]
    found = _search(week, [np.linspace(0, 1, points)] * free, [[own] * week.periods for own in coarse], sense)
    for zoom in range(_ZOOMS if found and sense > 0 else 0):
        _, plan, shares = found
        near = np.linspace(-1, 1, 7) / 3**zoom
        grids = [
            [
                [
                    q + near * unit.flow_m3s[1] / 20 if q else grid
                    for unit, q, grid in zip(plant.units, flows, own, strict=True)
                ]
                for flows in flow.T
            ]
            for plant, flow, own in zip(week.river.plants, plan.flow_m3s, coarse, strict=True)
        ]
        axes = [(share + near[:: 1 if free < 3 else 3] / points).clip(0, 1) for share in shares]
        found = max(found, _search(week, axes, grids, sense) or found, key=lambda answer: answer[0])
    return found and found[:2]


def _search(week, axes, grids, sense):
    shares = np.array(list(itertools.product(*axes)))
    outflow, middle, possible = _water(week, shares.reshape(len(shares), len(week.states), -1))
    plants = [
        _operate(week, index, outflow[:, index], middle[:, index], grids[index], sense)
        for index in range(len(week.states))
    ]
    total = np.where(possible, sum(value for value, _ in plants), -np.inf)
    best = total.argmax()
    if total[best] == -np.inf:
        return None
    flows = tuple(flow[best] for _, flow in plants)
    spill = outflow[best] - [flow.sum(axis=0) for flow in flows]
    return sense * total[best], Plan(flows, spill.clip(0)), shares[best]


def _water(week, shares):
    """Outflows and mid-period volumes [path, plant, period]. A share places a volume in its range."""
    hm3, plants = 0.0036 * week.step_hours, week.river.plants
    supply = np.tile(week.inflow_m3s, (len(shares), 1, 1))
    outflow, middle, possible = np.zeros_like(supply), np.zeros_like(supply), np.ones(len(shares), bool)
    for index in sorted(range(len(plants)), key=lambda index: plants[index].downstream is None):
        plant, state = plants[index], week.states[index]
        volume, spare = state.initial_volume_hm3, hm3 * (supply[:, index] - plant.min_outflow_m3s)
        for t in range(week.periods):
            end = state.final_volume_hm3
            if t < week.periods - 1:
                low = np.maximum(plant.volume_hm3[0], end - spare[:, t + 1 :].sum(axis=1))
                high = np.minimum(plant.volume_hm3[1], volume + spare[:, t])
                possible &= low <= high + 1e-12
                end = low + shares[:, index, t] * (high - low)
            outflow[:, index, t] = supply[:, index, t] + (volume - end) / hm3
            middle[:, index, t], volume = (volume + end) / 2, end
        possible &= (outflow[:, index] >= plant.min_outflow_m3s - 1e-9).all(axis=1)
        if plant.downstream is not None:
            below = [other.name for other in plants].index(plant.downstream)
            whole, late = divmod(plant.travel_hours / week.step_hours, 1)
            for t, (lag, part) in itertools.product(range(week.periods), ((0, 1 - late), (1, late))):
                left = t - int(whole) - lag
                released = outflow[:, index, left] if left >= 0 else state.previous_outflow_m3s
                supply[:, below, t] += part * released
    return outflow, middle, possible


def commitments(week, index, t):
    plant, start = week.river.plants[index], week.times[t]
    end = start + timedelta(hours=week.step_hours)
    out = [o.unit for o in week.outages if o.plant == plant.name and o.start < end and start < o.end]
    free = [number for number, unit in enumerate(plant.units) if unit.name not in out]
    sizes = range(min(plant.min_units, len(free)), len(free) + 1)
    return [units for size in sizes for units in itertools.combinations(free, size)]


def start_charges(week, index, sequence):
    plant, key = (
        week.river.plants[index],
        "start_cost" if week.objective == "revenue" else "start_penalty_mwh",
    )
    before = [number for number, unit in enumerate(plant.units) if unit.name in week.states[index].running]
    pairs = itertools.pairwise([before, *sequence])
    own = [getattr(plant.units[unit], key) for was, now in pairs for unit in now if unit not in was]
    return sum(getattr(plant, key) if charge is None else charge for charge in own)


def _operate(week, index, outflow, middle, grids, sense):
    """For each path, one plant's best value and its flows [path, unit, period]."""
    plant, paths, periods = week.river.plants[index], np.arange(len(outflow)), []
    for t in range(week.periods):
        worth = sense * week.step_hours * (week.price[t] if week.objective == "revenue" else 1)
        released, options = outflow[:, t, None], {}
        for units in commitments(week, index, t):
            flows = [grid.reshape(1, -1) for grid in np.meshgrid(*(grids[t][unit] for unit in units))]
            if units:  # the last unit takes no more than is left, and the rest is spilled
                flows[-1] = np.minimum(flows[-1], released - sum(flows[:-1]))
            value = worth * plant_power_mw(plant, units, flows, middle[:, t, None], released)
            value[np.isnan(value)] = -np.inf
            best, chosen = value.argmax(axis=1), np.zeros((len(paths), len(plant.units)))
            for unit, flow in zip(units, flows, strict=True):
                chosen[:, unit] = np.broadcast_to(flow, value.shape)[paths, best]
            options[units] = value[paths, best], chosen
        periods.append(options)
    best, flows = np.full(len(paths), -np.inf), np.zeros((len(paths), len(plant.units), week.periods))
    for sequence in itertools.product(*periods):
        values, chosen = zip(*(own[units] for own, units in zip(periods, sequence, strict=True)), strict=True)
        value = sum(values) - sense * start_charges(week, index, sequence)
        better = value > best
        best[better], flows[better] = value[better], np.stack(chosen, axis=-1)[better]
    return best, flows
