"""Two planes that are proven to lie over a fleet's power, in each cell of storage and outflow."""

import math
from typing import NamedTuple

import numpy as np

from hydrouc.arrays import Floats, Singles
from hydrouc.kernels import inner_kernel
from hydrouc.river.model import Forebay, Plant, Tailrace
from hydrouc.river.physics import backwater_range_m, level_m
from hydrouc.river.routing import hm3_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import flow_scales_m3s, spill_limits_m3s
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.fleets import Fleets
from hydrouc.tables.ceilings import RATES, flow_cells
from hydrouc.tables.intervals import Interval, chord_error_m, power_ranges

# The last axis of `Planes.terms`. Each plane is (power at 0, slope along storage, slope along outflow).
LEAST_OUTFLOW, LEAST_POWER, FIRST_PLANE, SECOND_PLANE, TERMS = 0, 1, 2, 5, 8
# The last axis of a curve's cells: its chord is `ORIGIN + SLOPE x`, and within `ERROR` of the curve.
_FROM, _TO, _ORIGIN, _SLOPE, _ERROR, _LOWEST, _HIGHEST = range(7)


class Planes(NamedTuple):
    storage: Floats  # [band + 1], even edges of the storage at mid-period
    outflow_m3s: Floats  # [cell + 1], edges; the first `even_cells` are one step wide, from 0
    even_cells: int
    terms: Floats  # [fleet, cell, band, term]; the least outflow is inf where the fleet cannot run


def planes(
    week: Week, index: int, fleets: Fleets, within: Corridor, steps: int, bands_per_head: float
) -> Planes:
    """`steps` cells span the plant's capacity; a band's head varies by about 1 / `bands_per_head` of it."""
    plant, unit_hm3 = week.river.plants[index], hm3_per_m3s(week)
    low, high = float(within.storage[index, 0].min()), float(within.storage[index, 1].max()) + 1e-3
    initial = week.states[index].initial_volume_hm3
    fall_m = float(np.ptp(level_m(plant.forebay, initial + unit_hm3 * np.linspace(low, high, 9))))
    storage = np.linspace(
        low,
        high,
        max(math.ceil(fall_m / fleets.slab_edges_m[-1] * bands_per_head * bool(plant.units)), 1) + 1,
    )
    if 0 < len(plant.units) <= steps:  # like units then reach full load on an edge, where planes are tightest
        steps = len(plant.units) * round(steps / len(plant.units))
    outflow = _outflow_edges(
        plant, flow_scales_m3s(week)[index], steps, float(within.outflow_m3s[index, 1].max())
    )
    forebay = _chords(plant.forebay, storage, initial + unit_hm3 * storage)
    tailrace = _chords(plant.tailrace, outflow, outflow)
    tailrace[:, _FROM] = tailrace[:, _FROM].clip(within.outflow_m3s[index, 0].min())
    # Backwater may be anywhere in its range: a shift of the tailrace, and more doubt about it.
    least_rise, most_rise = backwater_range_m(plant)
    tailrace[:, [_ORIGIN, _ERROR, _LOWEST, _HIGHEST]] += [
        (least_rise + most_rise) / 2,
        (most_rise - least_rise) / 2,
        least_rise,
        most_rise,
    ]
    beyond_mw = _beyond_mw(plant, forebay[:, _HIGHEST].max() - tailrace[:, _LOWEST], fleets.slab_edges_m[-1])
    terms = np.zeros((len(fleets.most_m3s), len(tailrace), len(forebay), TERMS))
    most_spill_m3s = spill_limits_m3s(week, index)[1].max()
    for fleet, most_m3s in enumerate(fleets.most_m3s):
        limits = (fleets.least_m3s[fleet], fleets.least_mw[fleet], most_m3s, plant.loss_coefficient)
        _fill(
            fleets.slab_edges_m,
            fleets.surplus_mw[fleet],
            RATES,
            *limits,
            forebay,
            tailrace,
            beyond_mw,
            terms[fleet],
        )
        terms[fleet, tailrace[:, _FROM] > most_m3s + most_spill_m3s + 1e-3, :, LEAST_OUTFLOW] = np.inf
    return Planes(storage, outflow, steps, terms)


def _outflow_edges(plant: Plant, capacity: float, steps: int, most_m3s: float) -> Floats:
    edges, growth = list(np.linspace(0.0, capacity, steps + 1)), 1 + max(min(0.5, 4 / math.sqrt(steps)), 0.1)
    while edges[-1] < most_m3s:
        edges.append(edges[-1] + growth * (edges[-1] - edges[-2]))
    corners = [corner for corner in plant.tailrace.axis or () if capacity < corner < edges[-1]]
    return np.unique(np.r_[edges, corners])


def _chords(curve: Forebay | Tailrace, edges: Floats, curve_edges: Floats) -> Floats:
    level, error = level_m(curve, curve_edges), chord_error_m(curve, curve_edges)
    slope = np.diff(level) / np.diff(edges)
    lowest, highest = np.minimum(level[:-1], level[1:]) - error, np.maximum(level[:-1], level[1:]) + error
    return np.column_stack(
        [edges[:-1], edges[1:], level[:-1] - slope * edges[:-1], slope, error, lowest, highest]
    )


def _beyond_mw(plant: Plant, gross_m: Floats, top_m: float) -> Floats:
    """[cell]: a crude limit on power at heads above the ceilings, as a polynomial tailrace can give."""
    total = np.zeros(len(gross_m))
    if (above := gross_m > top_m).any():
        for unit in plant.units:
            power = power_ranges(
                unit, flow_cells(unit), Interval(np.zeros((above.sum(), 1)), gross_m[above, None])
            )[0]
            total[above] += power.high.max(axis=1).clip(0, unit.power_mw[1] + 1e-6 if unit.power_mw else None)
    return total


@inner_kernel
def _slab_of(edges: Floats, head: float) -> int:
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= head else (low, middle)
    return low


@inner_kernel
def _surplus(edges: Floats, surplus: Singles, slab: int, head: float, place: float) -> float:
    """The ceiling at a head in `slab`, for a rate that may lie between two of the table's."""
    rate = min(int(place), surplus.shape[2] - 2)
    on, up = place - rate, (head - edges[slab]) / (edges[slab + 1] - edges[slab])
    bottom = (1 - on) * surplus[slab, 0, rate] + on * surplus[slab, 0, rate + 1]
    return float(
        (1 - up) * bottom + up * ((1 - on) * surplus[slab, 1, rate] + on * surplus[slab, 1, rate + 1])
    )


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
    """(alpha, beta, rate): over `heads`, power <= alpha + head (beta + rate flow); tight at the given point.

    Only alpha makes that true. Beta and the rate are free, and are chosen to make it tight.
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
        fall = _surplus(edges, surplus, near, head, 1.0 * middle) - _surplus(
            edges, surplus, near, head, middle + 1.0
        )
        low, high = (middle + 1, high) if fall > rates[1] * head * flow else (low, middle)
    place, beta = 1.0 * low, 0.0
    for attempt in range(3):
        if attempt:  # steep enough that more flow always outweighs the plant's loss of head
            needed = 2.05 * loss * flow * beta / max(heads[0] - 2 * loss * flow**2, 1e-3) / rates[1]
            if needed <= place:
                break
            place = min(needed, len(rates) - 1.0)
        bottom, top = edges[near], edges[near + 1]
        beta = (
            _surplus(edges, surplus, near, top, place) - _surplus(edges, surplus, near, bottom, place)
        ) / (top - bottom)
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
            for at, gross, flow in (
                (FIRST_PLANE, gross_low, flow_low),
                (SECOND_PLANE, gross_high, flow_high),
            ):
                alpha, beta, rate = _tangent(edges, surplus, rates, heads, gross, flow, loss)
                # Take the plant's loss by its tangent at `flow`; then put the flow at its limit.
                loss_slope = loss * (2 * beta * flow + 3 * rate * flow**2)
                power = alpha + loss * (beta * flow**2 + 2 * rate * flow**3)
                power += loss * flow_high**2 * max(-beta - 2 * rate * flow, 0.0)
                power += flow_high * max(loss_slope - rate * gross_low, 0.0)
                # Take the product of gross head and flow by its tangent at the cell's centre.
                power += rate * ((gross_high - gross_low) * (flow_high - flow_low) / 4 - gross_mid * flow_mid)
                by_gross, by_flow = beta + rate * flow_mid, rate * gross_mid - loss_slope
                power += by_gross * (above[_ORIGIN] - below[_ORIGIN]) + abs(by_gross) * (
                    above[_ERROR] + below[_ERROR]
                )
                term[at] = power + (by_flow * most_m3s if spills else 0.0)
                term[at + 1] = by_gross * above[_SLOPE]
                term[at + 2] = (0.0 if spills else by_flow) - by_gross * below[_SLOPE]
