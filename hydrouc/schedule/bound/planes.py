"""A plant's power bounded from above: fleets of running units, and two planes over each in every cell."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrouc.arrays import Floats, Ints, Singles
from hydrouc.kernels import inner_kernel
from hydrouc.river.model import Forebay, Plant, Tailrace
from hydrouc.river.physics import backwater_range_m, level_m
from hydrouc.river.routing import hm3_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import flow_scales_m3s, spill_limits_m3s
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.modes import allowed_periods, availability_sets, interchangeable_units, switch_charges
from hydrouc.tables.ceilings import (
    RATES,
    Interval,
    ceilings,
    chord_error_m,
    flow_cells,
    power_ranges,
    rounded_up,
    slab_edges_m,
)
from hydrouc.tables.combinations import PlantTables, all_combinations, count_combinations

_MOST_NAMED = 64  # combinations; a sweep's work grows with their square
# The last axis of `Planes.terms`. Each plane is (power at 0, slope along storage, slope along outflow).
LEAST_OUTFLOW, LEAST_POWER, FIRST_PLANE, SECOND_PLANE, TERMS = 0, 1, 2, 5, 8
# The last axis of a curve's cells: its chord is `ORIGIN + SLOPE x`, and within `ERROR` of the curve.
_FROM, _TO, _ORIGIN, _SLOPE, _ERROR, _LOWEST, _HIGHEST = range(7)


@dataclass(frozen=True, eq=False)
class Fleets:
    """A plant's commitment states (slots) for the bound, with the power ceilings of the units in each.

    A fleet is "the best so many of these units".
    """

    slab_edges_m: Floats
    surplus_mw: Singles  # [fleet, slab, (bottom, top), rate]
    least_m3s: Floats  # [fleet, slab]
    least_mw: Floats  # [fleet, slab]
    most_m3s: Floats  # [fleet]; 0 for no unit
    of_slot: Ints  # [period, slot]: the fleet, or -1 if the slot is barred then
    switch_charge: Floats  # [from slot, to slot], never above the true charge
    first_charge: Floats  # [slot]


def counted_fleets(week: Week, plant: int, tables: PlantTables) -> Fleets:
    """Return fleets whose slots are numbers of running units. Swaps are free, which only raises the bound."""
    counts = np.arange(len(tables.unit_keys) + 1)
    of_slot = np.full((week.periods, len(counts)), -1)
    pools: list[tuple[list[int], Ints]] = []
    for available, periods in availability_sets(week, plant):
        allowed = counts[min(tables.plant.min_units, len(available)) : len(available) + 1]
        of_slot[periods[:, None], allowed] = sum(len(sizes) for _, sizes in pools) + np.arange(len(allowed))
        pools.append((available, allowed))
    starts = np.r_[0.0, np.cumsum(np.sort(week.start_charges(plant)))]
    stops = np.r_[0.0, np.cumsum(np.sort(week.stop_charges(plant)))]
    running = int((week.running_before(plant) & week.available(plant)[:, 0]).sum())
    switch = starts[(counts - counts[:, None]).clip(0)] + stops[(counts[:, None] - counts).clip(0)]
    return _fleets(tables, pools, of_slot, switch, switch[running])


def can_name(week: Week, plant: int, tables: PlantTables) -> bool:
    """Whether a plant has few enough combinations for `named_fleets`."""
    return count_combinations(interchangeable_units(week, plant, tables)) <= _MOST_NAMED


def named_fleets(week: Week, plant: int, tables: PlantTables) -> Fleets:
    """Return fleets whose slots are combinations of units, so that starts are charged exactly."""
    combinations = all_combinations(interchangeable_units(week, plant, tables))
    members = np.array([np.isin(np.arange(len(tables.unit_keys)), units) for units in combinations])
    allowed = allowed_periods(week, plant, members)
    used = np.flatnonzero(allowed.any(axis=1))
    members = members[used]
    pools = [(list(combinations[slot]), np.array([len(combinations[slot])])) for slot in used]
    of_slot = np.where(allowed[used].T, np.arange(len(used)), -1)
    first = switch_charges(week, plant, week.running_before(plant)[None], members)[0]
    return _fleets(tables, pools, of_slot, switch_charges(week, plant, members, members), first)


def _fleets(
    tables: PlantTables, pools: list[tuple[list[int], Ints]], of_slot: Ints, switch: Floats, first: Floats
) -> Fleets:
    """Sum the units' ceilings into a fleet for each pool of units and each count."""
    units, slabs = ceilings(tables), len(slab_edges_m(tables)) - 1

    def greatest_sums(
        values: list[np.ndarray], shape: tuple[int, ...], finish: Callable[[Floats], np.ndarray] = np.array
    ) -> np.ndarray:
        """[fleet, ...]: for each fleet and each place, the sum of its pool's greatest values there."""
        sums = []
        for pool, counts in pools:
            ranked = np.array([values[unit] for unit in pool]).reshape(len(pool), *shape)
            if counts[0] < len(pool):
                ranked = np.sort(ranked, axis=0)[::-1]
            total = np.zeros(shape)
            for count in range(counts[-1] + 1):
                total = total + ranked[count - 1] if count else total
                if count >= counts[0]:
                    sums.append(finish(total))
        return np.array(sums)

    return Fleets(
        slab_edges_m=slab_edges_m(tables),
        surplus_mw=greatest_sums([unit.surplus_mw for unit in units], (slabs, 2, len(RATES)), rounded_up),
        least_m3s=-greatest_sums([-unit.least_m3s for unit in units], (slabs,)),
        least_mw=-greatest_sums([-unit.least_mw for unit in units], (slabs,)),
        most_m3s=greatest_sums([np.array(unit.flow_m3s[1]) for unit in tables.plant.units], ()),
        of_slot=np.ascontiguousarray(of_slot),
        switch_charge=np.ascontiguousarray(switch),
        first_charge=np.ascontiguousarray(first),
    )


class Planes(NamedTuple):
    """Two planes proven to lie over each fleet's power, in every cell of storage and outflow of a plant."""

    storage: Floats  # [band + 1], even edges of the storage at mid-period
    outflow_m3s: Floats  # [cell + 1], edges; the first `even_cells` are one step wide, from 0
    even_cells: int
    terms: Floats  # [fleet, cell, band, term]; the least outflow is inf where the fleet cannot run


def planes(
    week: Week, index: int, fleets: Fleets, within: Corridor, steps: int, bands_per_head: float
) -> Planes:
    """Compute the planes that bound a plant's power from above within the corridor.

    `steps` cells span the plant's capacity; a band's head varies by about 1 / `bands_per_head` of it.
    """
    plant, unit_hm3 = week.river.plants[index], hm3_per_m3s(week)
    low, high = float(within.storage[index, 0].min()), float(within.storage[index, 1].max()) + 1e-3
    initial = week.states[index].initial_volume_hm3
    fall_m = float(np.ptp(level_m(plant.forebay, initial + unit_hm3 * np.linspace(low, high, 9))))
    bands = max(math.ceil(fall_m / fleets.slab_edges_m[-1] * bands_per_head * bool(plant.units)), 1)
    storage = np.linspace(low, high, bands + 1)
    if 0 < len(plant.units) <= steps:  # like units then reach full load on an edge, where planes are tightest
        steps = len(plant.units) * round(steps / len(plant.units))
    most_outflow_m3s = float(within.outflow_m3s[index, 1].max())
    outflow = _outflow_edges(plant, flow_scales_m3s(week)[index], steps, most_outflow_m3s)
    forebay = _chords(plant.forebay, storage, initial + unit_hm3 * storage)
    tailrace = _chords(plant.tailrace, outflow, outflow)
    tailrace[:, _FROM] = tailrace[:, _FROM].clip(within.outflow_m3s[index, 0].min())
    # Backwater may be anywhere in its range: a shift of the tailrace, and more doubt about it.
    least_rise, most_rise = backwater_range_m(plant)
    tailrace[:, _ORIGIN] += (least_rise + most_rise) / 2
    tailrace[:, _ERROR] += (most_rise - least_rise) / 2
    tailrace[:, [_LOWEST, _HIGHEST]] += least_rise, most_rise
    beyond_mw = _beyond_mw(plant, forebay[:, _HIGHEST].max() - tailrace[:, _LOWEST], fleets.slab_edges_m[-1])
    terms = np.zeros((len(fleets.most_m3s), len(tailrace), len(forebay), TERMS))
    most_spill_m3s = spill_limits_m3s(week, index)[1].max()
    for fleet, most_m3s in enumerate(fleets.most_m3s):
        limits = (fleets.least_m3s[fleet], fleets.least_mw[fleet], most_m3s, plant.loss_coefficient)
        edges, surplus = fleets.slab_edges_m, fleets.surplus_mw[fleet]
        _fill(edges, surplus, RATES, *limits, forebay, tailrace, beyond_mw, terms[fleet])
        terms[fleet, tailrace[:, _FROM] > most_m3s + most_spill_m3s + 1e-3, :, LEAST_OUTFLOW] = np.inf
    return Planes(storage, outflow, steps, terms)


def _outflow_edges(plant: Plant, capacity: float, steps: int, most_m3s: float) -> Floats:
    """Return the edges of the outflow cells: even up to the capacity, then ever wider."""
    edges, growth = list(np.linspace(0.0, capacity, steps + 1)), 1 + max(min(0.5, 4 / math.sqrt(steps)), 0.1)
    while edges[-1] < most_m3s:
        edges.append(edges[-1] + growth * (edges[-1] - edges[-2]))
    corners = [corner for corner in plant.tailrace.axis or () if capacity < corner < edges[-1]]
    return np.unique(np.r_[edges, corners])


def _chords(curve: Forebay | Tailrace, edges: Floats, curve_edges: Floats) -> Floats:
    """Return each cell's chord of a level curve, with its error and the range of levels."""
    level, error = level_m(curve, curve_edges), chord_error_m(curve, curve_edges)
    slope = np.diff(level) / np.diff(edges)
    lowest, highest = np.minimum(level[:-1], level[1:]) - error, np.maximum(level[:-1], level[1:]) + error
    origin = level[:-1] - slope * edges[:-1]
    return np.column_stack([edges[:-1], edges[1:], origin, slope, error, lowest, highest])


def _beyond_mw(plant: Plant, gross_m: Floats, top_m: float) -> Floats:
    """Return a crude limit on power [cell] at heads above the ceilings, as a polynomial tailrace can give."""
    total = np.zeros(len(gross_m))
    if (above := gross_m > top_m).any():
        heads = Interval(np.zeros((above.sum(), 1)), gross_m[above, None])
        for unit in plant.units:
            power = power_ranges(unit, flow_cells(unit), heads)[0]
            total[above] += power.high.max(axis=1).clip(0, unit.power_mw[1] + 1e-6 if unit.power_mw else None)
    return total


@inner_kernel
def _slab_of(edges: Floats, head: float) -> int:
    """Return the slab that holds a head, by bisection."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= head else (low, middle)
    return low


@inner_kernel
def _surplus(edges: Floats, surplus: Singles, slab: int, head: float, place: float) -> float:
    """Interpolate the ceiling at a head in `slab`, for a rate that may lie between two of the table's."""
    rate = min(int(place), surplus.shape[2] - 2)
    on, up = place - rate, (head - edges[slab]) / (edges[slab + 1] - edges[slab])
    bottom = (1 - on) * surplus[slab, 0, rate] + on * surplus[slab, 0, rate + 1]
    top = (1 - on) * surplus[slab, 1, rate] + on * surplus[slab, 1, rate + 1]
    return float((1 - up) * bottom + up * top)


@inner_kernel
def _tangent(
    edges: Floats,
    surplus: Singles,
    rates: Floats,
    heads: tuple[float, float],
    gross: float,
    flow: float,
    loss: float,
) -> tuple[float, float, float]:
    """Return (alpha, beta, rate) such that power <= alpha + head (beta + rate flow) over `heads`.

    Only alpha makes that true. Beta and the rate are free, and make it tight at the given point.
    """
    first, last = _slab_of(edges, heads[0]), _slab_of(edges, heads[1])
    near, head = -1, gross - loss * flow**2
    for slab in range(first, last + 1):
        if surplus[slab, 0, 0] > -np.inf and (near < 0 or edges[slab] <= head):
            near = slab
    head = min(max(head, edges[near]), edges[near + 1])
    low, high = 0, len(rates) - 1
    while low < high:
        middle = (low + high) // 2
        here = _surplus(edges, surplus, near, head, 1.0 * middle)
        fall = here - _surplus(edges, surplus, near, head, middle + 1.0)
        low, high = (middle + 1, high) if fall > rates[1] * head * flow else (low, middle)
    place, beta = 1.0 * low, 0.0
    for attempt in range(3):
        if attempt:  # steep enough that more flow always outweighs the plant's loss of head
            needed = 2.05 * loss * flow * beta / max(heads[0] - 2 * loss * flow**2, 1e-3) / rates[1]
            if needed <= place:
                break
            place = min(needed, len(rates) - 1.0)
        bottom, top = edges[near], edges[near + 1]
        rise = _surplus(edges, surplus, near, top, place) - _surplus(edges, surplus, near, bottom, place)
        beta = rise / (top - bottom)
    alpha = -np.inf
    for slab in range(first, last + 1):
        if surplus[slab, 0, 0] > -np.inf:
            for end in (max(edges[slab], heads[0]), min(edges[slab + 1], heads[1])):
                alpha = max(alpha, _surplus(edges, surplus, slab, end, place) - beta * end)
    return alpha, beta, place * rates[1]


@inner_kernel
def _fill(
    edges: Floats,
    surplus: Singles,
    rates: Floats,
    least_m3s: Floats,
    least_mw: Floats,
    most_m3s: float,
    loss: float,
    forebay: Floats,
    tailrace: Floats,
    beyond_mw: Floats,
    terms: Floats,
) -> None:
    """Fill `terms` [cell, band, term] with one fleet's two planes, least outflow and least power."""
    for cell in range(len(tailrace)):
        for band in range(len(forebay)):
            above, below, term = forebay[band], tailrace[cell], terms[cell, band]
            term[LEAST_OUTFLOW] = below[_FROM]
            gross_low, gross_high = above[_LOWEST] - below[_HIGHEST], above[_HIGHEST] - below[_LOWEST]
            if most_m3s == 0:
                continue
            if gross_high > edges[-1]:
                term[FIRST_PLANE] = term[SECOND_PLANE] = beyond_mw[cell]
                continue
            spills = below[_FROM] >= most_m3s - 1e-6  # then the flow's limit is the fleet's, not the outflow
            flow_high = most_m3s if spills else below[_TO]
            heads = (max(gross_low - loss * flow_high**2, 0.0), max(gross_high, 0.0))
            least, term[LEAST_POWER] = np.inf, np.inf
            for slab in range(_slab_of(edges, heads[0]), _slab_of(edges, heads[1]) + 1):
                least, term[LEAST_POWER] = min(least, least_m3s[slab]), min(term[LEAST_POWER], least_mw[slab])
            if gross_high <= 0 or max(least, below[_FROM]) > below[_TO]:
                term[LEAST_OUTFLOW] = np.inf
                continue
            term[LEAST_OUTFLOW] = max(least, below[_FROM])
            flow_low = most_m3s if spills else term[LEAST_OUTFLOW]
            gross_mid, flow_mid = (gross_low + gross_high) / 2, (flow_low + flow_high) / 2
            # Opposite corners, so that a power limit crossing the cell gets a plane on either side.
            corners = (FIRST_PLANE, gross_low, flow_low), (SECOND_PLANE, gross_high, flow_high)
            for at, gross, flow in corners:
                alpha, beta, rate = _tangent(edges, surplus, rates, heads, gross, flow, loss)
                # Take the plant's loss by its tangent at `flow`; then put the flow at its limit.
                loss_slope = loss * (2 * beta * flow + 3 * rate * flow**2)
                power = alpha + loss * (beta * flow**2 + 2 * rate * flow**3)
                power += loss * flow_high**2 * max(-beta - 2 * rate * flow, 0.0)
                power += flow_high * max(loss_slope - rate * gross_low, 0.0)
                # Take the product of gross head and flow by its tangent at the cell's centre.
                power += rate * ((gross_high - gross_low) * (flow_high - flow_low) / 4 - gross_mid * flow_mid)
                by_gross, by_flow = beta + rate * flow_mid, rate * gross_mid - loss_slope
                error_m = above[_ERROR] + below[_ERROR]
                power += by_gross * (above[_ORIGIN] - below[_ORIGIN]) + abs(by_gross) * error_m
                term[at] = power + (by_flow * most_m3s if spills else 0.0)
                term[at + 1] = by_gross * above[_SLOPE]
                term[at + 2] = (0.0 if spills else by_flow) - by_gross * below[_SLOPE]
