"""The best schedule of a tiny week, by trying grids of releases and flows for every commitment.

It reads the week's fields and shares no code with the optimisers or the bound.
"""

import itertools
from datetime import timedelta

import numpy as np

from hydrouc.river.audit.physics import arrivals_m3s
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
    if unit.generator is not None:
        power = power * np.interp(power, unit.generator.shaft_mw, unit.generator.efficiency)

    def at_head(table):
        return [np.interp(inlet_m, table.head_m, side) for side in (table.low_m3s, table.high_m3s)]

    allowed = (h > 0) & (q > 1e-3)
    for value, (low, high), zones in (
        (q, unit.flow_m3s, unit.forbidden_m3s),
        (
            q,
            at_head(unit.flow_by_head) if unit.flow_by_head else (0, np.inf),
            map(at_head, unit.forbidden_by_head),
        ),
        (power, unit.power_mw or (0, np.inf), unit.forbidden_mw),
    ):
        allowed = allowed & (low <= value) & (value <= high)
        for start, end in zones:
            allowed = allowed & ((value <= start) | (end <= value))
    return np.where(allowed, power, np.nan)


def plant_power_mw(plant, units, flows_m3s, volume_hm3, outflow_m3s, backwater_m=0.0):
    gross_m = level_m(plant.forebay, volume_hm3) - level_m(plant.tailrace, outflow_m3s) - backwater_m
    inlet_m = gross_m - plant.loss_coefficient * sum(flows_m3s) ** 2
    powers = (power_mw(plant.units[unit], q, inlet_m) for unit, q in zip(units, flows_m3s, strict=True))
    return sum(powers, np.zeros(np.shape(inlet_m)))


def flow_grid_m3s(unit, count):
    low, high = unit.flow_m3s
    special = np.r_[np.ravel(unit.forbidden_m3s), unit.efficiency.flow_m3s or ()]
    return np.unique(np.r_[np.linspace(low, high, count), special].clip(max(low, 1.1e-3), high))


def brute_force(week, sense=1):
    """(objective, plan) of the best schedule on the grids, or the worst if `sense` is -1; None if none."""
    free = sum(week.periods - np.array_equal(*_final_range_hm3(week, at)) for at in range(len(week.states)))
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
    outflow, volume, possible = _water(week, shares)
    setting = volume[..., 1:] if week.river.head_at == "end" else (volume[..., :-1] + volume[..., 1:]) / 2
    plants = [
        _operate(week, index, outflow[:, index], setting, grids[index], sense)
        for index in range(len(week.states))
    ]
    kept = sum(_end_gain(week, index, volume[:, index, -1]) for index in range(len(week.states)))
    total = np.where(possible, sum(value for value, _ in plants) + sense * kept, -np.inf)
    best = total.argmax()
    if total[best] == -np.inf:
        return None
    flows = tuple(flow[best] for _, flow in plants)
    spill = outflow[best] - [flow.sum(axis=0) for flow in flows]
    return sense * total[best], Plan(flows, spill.clip(0)), shares[best]


def _final_range_hm3(week, index):
    final = week.states[index].final_volume_hm3
    if final is None or week.soft.final_volume_per_hm3 is not None:
        return week.river.plants[index].volume_hm3
    return np.broadcast_to(final, 2)


def _end_gain(week, index, volume_hm3):
    state, gain = week.states[index], 0.0
    if (table := state.end_value) is not None:
        gain += np.interp(volume_hm3, table.volume_hm3, table.value)
        gain -= np.interp(state.initial_volume_hm3, table.volume_hm3, table.value)
    if state.final_volume_hm3 is not None and week.soft.final_volume_per_hm3 is not None:
        wanted = volume_hm3.clip(*np.broadcast_to(state.final_volume_hm3, 2))
        gain -= week.soft.final_volume_per_hm3 * np.abs(volume_hm3 - wanted)
    return gain


def _spill_range_m3s(week, index):
    most = week.river.plants[index].max_spill_m3s
    return week.given(index, "min_spill_m3s", 0), week.given(index, "max_spill_m3s", np.inf).clip(max=most)


def _water(week, shares):
    """Outflows and volumes [path, plant, period or moment]. Each share places a volume in its range."""
    hm3, plants, unused = 0.0036 * week.hours, week.river.plants, iter(shares.T)
    supply = np.tile(week.inflow_m3s, (len(shares), 1, 1))
    outflow, possible = np.zeros_like(supply), np.ones(len(shares), bool)
    volumes = np.zeros((len(shares), len(plants), week.periods + 1))
    for index in week.river.network.upstream_first():
        plant, state, final = plants[index], week.states[index], _final_range_hm3(week, index)
        (least_spill, most_spill), volume = _spill_range_m3s(week, index), volumes[:, index]
        least = np.maximum(week.given(index, "min_outflow_m3s", 0), least_spill).clip(plant.min_outflow_m3s)
        most = np.minimum(week.given(index, "max_outflow_m3s", np.inf), plant.capacity_m3s + most_spill)
        floor = week.given(index, "min_volume_hm3", 0).clip(plant.volume_hm3[0])
        top = week.given(index, "max_volume_hm3", np.inf).clip(max=plant.volume_hm3[1])
        spare, surplus = (hm3 * (supply[:, index] - flow) for flow in (least, most))
        volume[:, 0] = state.initial_volume_hm3
        for t in range(week.periods):
            low = np.maximum(volume[:, t] + surplus[:, t], final[0] - spare[:, t + 1 :].sum(axis=1))
            high = np.minimum(volume[:, t] + spare[:, t], final[1] - surplus[:, t + 1 :].sum(axis=1))
            low, high = low.clip(floor[t]), high.clip(max=top[t])
            possible &= low <= high + 1e-12
            share = next(unused) if t < week.periods - 1 or final[0] < final[1] else 0.0
            volume[:, t + 1] = low + share * (high - low)
        outflow[:, index] = supply[:, index] - np.diff(volume) / hm3
        if plant.downstream is not None:
            none, *each = (
                np.array(arrivals_m3s(week.hours.tolist(), flows, state, plant.travel_hours))
                for flows in np.eye(week.periods + 1)[:, 1:].tolist()
            )
            supply[:, week.river.network.below(index)] += none + outflow[:, index] @ (each - none)
    return outflow, volumes, possible


def _backwater_m(week, index, volume_hm3, t):
    if (table := week.river.plants[index].tailrace.backwater) is None:
        return 0.0
    if table.source == "series":
        return np.interp(week.series[index, "tailwater_m"][t], table.level_m, table.rise_m)
    below = week.river.network.below(index)
    level = level_m(week.river.plants[below].forebay, volume_hm3[:, below, t, None])
    return np.interp(level, table.level_m, table.rise_m)


def commitments(week, index, t):
    plant, start = week.river.plants[index], week.times[t]
    end = start + timedelta(hours=week.hours[t])
    out = [o.unit for o in week.outages if o.plant == plant.name and o.start < end and start < o.end]
    free = [number for number, unit in enumerate(plant.units) if unit.name not in out]
    sizes = range(min(plant.min_units, len(free)), len(free) + 1)
    return [units for size in sizes for units in itertools.combinations(free, size)]


def switch_charges(week, index, sequence):
    plant, total = week.river.plants[index], 0.0
    before = [number for number, unit in enumerate(plant.units) if unit.name in week.states[index].running]
    for was, now in itertools.pairwise([before, *sequence]):
        for unit in {*was} ^ {*now}:
            key = ("start" if unit in now else "stop") + (
                "_cost" if week.objective == "revenue" else "_penalty_mwh"
            )
            own = getattr(plant.units[unit], key)
            total += getattr(plant, key) if own is None else own
    return total


def _operate(week, index, outflow, volume_hm3, grids, sense):
    """For each path, one plant's best value and its flows [path, unit, period]."""
    plant, paths, periods = week.river.plants[index], np.arange(len(outflow)), []
    for t in range(week.periods):
        worth = sense * week.hours[t] * (week.price[t] if week.objective == "revenue" else 1)
        released, options = outflow[:, t, None], {}
        least_spill, most_spill = (side[t] for side in _spill_range_m3s(week, index))
        levels = volume_hm3[:, index, t, None], released, _backwater_m(week, index, volume_hm3, t)
        for units in commitments(week, index, t):
            flows = [grid.reshape(1, -1) for grid in np.meshgrid(*(grids[t][unit] for unit in units))]
            if units:  # the last unit takes what the limits on spill leave
                left = released - sum(flows[:-1])
                flows[-1] = flows[-1].clip(left - most_spill, left - least_spill)
            value = worth * plant_power_mw(plant, units, flows, *levels)
            value[np.isnan(value) | (released - sum(flows) > most_spill + 1e-9)] = -np.inf
            best, chosen = value.argmax(axis=1), np.zeros((len(paths), len(plant.units)))
            for unit, flow in zip(units, flows, strict=True):
                chosen[:, unit] = np.broadcast_to(flow, value.shape)[paths, best]
            options[units] = value[paths, best], chosen
        periods.append(options)
    best, flows = np.full(len(paths), -np.inf), np.zeros((len(paths), len(plant.units), week.periods))
    for sequence in itertools.product(*periods):
        values, chosen = zip(*(own[units] for own, units in zip(periods, sequence, strict=True)), strict=True)
        value = sum(values) - sense * switch_charges(week, index, sequence)
        better = value > best
        best[better], flows[better] = value[better], np.stack(chosen, axis=-1)[better]
    return best, flows
