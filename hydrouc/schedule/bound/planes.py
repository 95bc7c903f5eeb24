"""Two planes that are proven to lie over a fleet's power, in each cell of storage and outflow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.model import Forebay, Plant, Tailrace, Unit
from hydrouc.river.physics import MW_PER_M3S_M, backwater_range_m, level_m, penstock_members
from hydrouc.river.routing import hm3_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import flow_scales_m3s, spill_limits_m3s
from hydrouc.schedule.bound import terms as at
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.fleets import Fleets, without_zones
from hydrouc.schedule.bound.priced_rules import Priced, priced_rules
from hydrouc.schedule.bound.tangents import fill_planes
from hydrouc.tables.ceilings import RATES, Interval, chord_error_m, efficiency_range, flow_cells, power_ranges


class Planes(NamedTuple):
    """Two planes proven to lie over each fleet's power, in every cell of storage and outflow of a plant."""

    storage: Floats  # [band + 1], even edges of the storage at mid-period
    outflow_m3s: Floats  # [cell + 1], edges; one step apart up to the plant's capacity
    step_m3s: float
    pumping_cells: int  # below an outflow of 0
    even_cells: int  # from 0 to the capacity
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
    outflow = _outflow_edges(plant, flow_scales_m3s(week)[index], steps, within.outflow_m3s[index, 1].max())
    step_m3s = float(outflow[1])
    pumping_cells = math.ceil(plant.pumping_capacity_m3s / step_m3s)
    forebay = _chords(plant.forebay, storage, initial + unit_hm3 * storage)
    tailrace = _chords(plant.tailrace, outflow, outflow)
    outflow = np.r_[step_m3s * np.arange(-pumping_cells, 0), outflow]
    rest_m = float(level_m(plant.tailrace, 0.0))  # pumping leaves the tailrace at rest
    at_rest = [(edge, edge + step_m3s, rest_m, 0, 0, rest_m, rest_m) for edge in outflow[:pumping_cells]]
    tailrace = np.vstack([*at_rest, tailrace])
    tailrace[:, at.FROM] = tailrace[:, at.FROM].clip(within.outflow_m3s[index, 0].min())
    # The planes hold over all of the backwater's range, and measure it from the middle.
    least_rise, most_rise = backwater_range_m(plant)
    tailrace[:, [at.ORIGIN, at.LOWEST, at.HIGHEST]] += (least_rise + most_rise) / 2, least_rise, most_rise
    has_all_terms = fleets.capacity_mw is not None or priced_rules(week).uses(Priced.TURBINED, index)
    has_all_terms |= plant.tailrace.backwater is not None
    pumps = sum(unit.pump is not None for unit in plant.units)
    shape = len(fleets.most_m3s) + pumps, len(tailrace), bands, at.ALL_TERMS if has_all_terms else at.TERMS
    terms, most_spill_m3s = np.zeros(shape), spill_limits_m3s(week, index)[1].max() + 1e-3
    _fill_generating(
        plant, fleets, forebay, tailrace[pumping_cells:], most_spill_m3s, terms[:, pumping_cells:]
    )
    terms[:, :pumping_cells, :, at.LEAST_OUTFLOW] = np.inf
    for count in range(1, pumps + 1):
        _fill_pumping(plant, count, forebay, tailrace, most_spill_m3s, terms[count - 1 - pumps])
    return Planes(storage, outflow, step_m3s, pumping_cells, steps, terms)


def _fill_generating(
    plant: Plant, fleets: Fleets, forebay: Floats, tailrace: Floats, most_spill_m3s: float, terms: Floats
) -> None:
    """Fill `terms` [fleet, cell, band, term] for the fleets that generate or rest."""
    edges_m, has_all_terms = fleets.slab_edges_m, terms.shape[-1] == at.ALL_TERMS
    units = [without_zones(unit) if has_all_terms else unit for unit in plant.units if unit.generates]
    beyond_mw = _beyond_mw(units, forebay[:, at.HIGHEST].max() - tailrace[:, at.LOWEST], edges_m[-1])
    capacities = fleets.surplus_mw if fleets.capacity_mw is None else fleets.capacity_mw
    curves = forebay, tailrace, float(np.ptp(backwater_range_m(plant))) / 2
    for fleet, most_m3s in enumerate(fleets.most_m3s):
        ceilings = edges_m, fleets.surplus_mw[fleet], capacities[fleet], RATES
        limits = fleets.least_m3s[fleet], fleets.least_mw[fleet], most_m3s, plant.loss_coefficient
        fill_planes(*ceilings, *limits, *curves, beyond_mw, terms[fleet])
        terms[fleet, tailrace[:, at.FROM] > most_m3s + most_spill_m3s, :, at.LEAST_OUTFLOW] = np.inf
    if has_all_terms:  # what is not turbined is spilled
        terms[..., at.SHORTFALL] = terms[..., at.SHORTFALL].clip(0, most_spill_m3s)


def _pumping_losses(plant: Plant, count: int) -> tuple[float, float]:
    """Return the least and the greatest loss coefficient of so many pumps, against their total flow.

    The least is that of the best shares among the pipes that lose least.
    """
    own = {index: unit.loss_coefficient for index, unit in enumerate(plant.units) if unit.pump is not None}
    most = (
        plant.loss_coefficient
        + max(own.values())
        + max((it.loss_coefficient for it in plant.penstocks), default=0)
    )
    pipes = []
    for loss, members in penstock_members(plant):
        if shared := [own.pop(member) for member in members if member in own]:
            pipes.append(loss + min(shared) / len(shared) ** 2)
    least = sorted([*pipes, *own.values()])[:count]
    return plant.loss_coefficient + (least[0] and sum(loss**-0.5 for loss in least) ** -2), most


def _fill_pumping(
    plant: Plant, count: int, forebay: Floats, tailrace: Floats, most_spill_m3s: float, terms: Floats
) -> None:
    """Fill `terms` [cell, band, term] for any `count` of the plant's pumps, whose power is negative."""
    pumps = [unit.pump for unit in plant.units if unit.pump is not None]
    least_m3s = sum(sorted(pump.flow_m3s[0] for pump in pumps)[:count])
    most_m3s = sum(sorted(pump.flow_m3s[1] for pump in pumps)[-count:])
    least_loss, most_loss = _pumping_losses(plant, count)
    above, below = forebay.T[:, None], tailrace.T[..., None]
    gross_low, gross_high = above[at.LOWEST] - below[at.HIGHEST], above[at.HIGHEST] - below[at.LOWEST]
    lifts_m = gross_low.min(), gross_high.max() + most_loss * most_m3s**2
    shares = np.array([efficiency_range(pump.efficiency, pump.flow_m3s, lifts_m) for pump in pumps]).clip(
        1e-3
    )
    least_rate, most_rate = MW_PER_M3S_M / shares.max(), MW_PER_M3S_M / shares.min()
    # The pumped flow is the spill less the outflow.
    flow_low = np.maximum(least_m3s, -below[at.TO])
    flow_high = np.minimum(most_m3s, most_spill_m3s - below[at.FROM])
    terms[..., at.LEAST_OUTFLOW] = np.where(
        flow_low <= flow_high, np.maximum(below[at.FROM], -most_m3s), np.inf
    )
    terms[..., at.LEAST_POWER] = -most_rate * flow_high * (gross_high + most_loss * flow_high**2).clip(0)
    # Tangents at the least flow: the first keeps that flow, the second follows the outflow.
    lifts = gross_low >= 0
    by_gross, by_flow = (
        -least_rate * flow_low * lifts,
        -least_rate * (gross_low + 3 * least_loss * flow_low**2) * lifts,
    )
    level = by_gross * (
        above[at.ORIGIN] - below[at.ORIGIN] - above[at.ERROR] - below[at.ERROR] + least_loss * flow_low**2
    )
    level -= most_rate * flow_high * gross_low * ~lifts  # where water would run through the pumps by itself
    first = np.stack([level, by_gross * above[at.SLOPE], -by_gross * below[at.SLOPE]], axis=-1)
    terms[..., at.FIRST_PLANE : at.SECOND_PLANE] = first
    terms[..., at.SECOND_PLANE : at.TERMS] = first - np.stack(
        [by_flow * flow_low, 0 * by_flow, by_flow], axis=-1
    )
    if terms.shape[-1] == at.ALL_TERMS:  # pumps hold no reserve, so power plus reserve is their power
        terms[..., at.FIRST_BY_HEAD] = terms[..., at.SECOND_BY_HEAD] = by_gross
        terms[..., at.CAPACITY_PLANE :] = first
        terms[..., at.CAPACITY_PLANE] -= by_gross * np.ptp(backwater_range_m(plant)) / 2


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


def _beyond_mw(units: Sequence[Unit], gross_m: Floats, top_m: float) -> Floats:
    """Return a crude limit on power [cell] at heads above the ceilings, as a polynomial tailrace can give."""
    total = np.zeros(len(gross_m))
    if (above := gross_m > top_m).any():
        for unit in units:
            power = power_ranges(
                unit, flow_cells(unit), Interval(np.zeros((above.sum(), 1)), gross_m[above, None])
            )[0]
            total[above] += power.high.max(axis=1).clip(0, unit.power_mw[1] + 1e-6 if unit.power_mw else None)
    return total
