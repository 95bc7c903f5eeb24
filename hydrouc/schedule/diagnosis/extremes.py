"""The most that a plant's curves allow at any head or volume."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from hydrouc.arrays import Floats
from hydrouc.river.limits import volume_extent_hm3
from hydrouc.river.model import Forebay, Plant, Range, Tailrace, Unit
from hydrouc.river.physics import backwater_range_m, level_m, spill_capacity_m3s, unit_power_mw
from hydrouc.river.week import Week
from hydrouc.river.zones import flow_bands, flow_range_m3s, greatest_power_mw, operating_zones

_BETWEEN_SAMPLES = 0.01  # of the greatest power: more than a chart gains between two samples


def head_range_m(week: Week, index: int) -> Range:
    """Return a range that holds every inlet head of a generating unit, narrower than the tables' heads."""
    plant, volumes = week.river.plants[index], volume_extent_hm3(week, index)
    last_m3s = max((plant.capacity_m3s, *(plant.tailrace.axis or ())))
    forebay = level_m(plant.forebay, _samples(plant.forebay, *volumes))
    tailrace = level_m(plant.tailrace, _samples(plant.tailrace, 0.0, last_m3s))
    least_rise_m, most_rise_m = backwater_range_m(plant)
    top_m = max(float(forebay.max() - tailrace.min() - least_rise_m), 0.0)
    if any((plant.tailrace.polynomial or ())[1:]):  # spill can raise it without end
        return 0.0, top_m
    losses = plant.loss_coefficient + sum(pipe.loss_coefficient for pipe in plant.penstocks)
    bottom_m = float(forebay.min() - tailrace.max() - most_rise_m) - losses * plant.capacity_m3s**2
    return max(bottom_m, 0.0), top_m


@lru_cache(maxsize=256)
def flow_ranges_m3s(unit: Unit, heads_m: Range) -> Floats:
    """Return ranges [range, (low, high)] that hold every flow at which a unit generates at these heads."""
    ranges = _sampled_ranges_m3s(unit, heads_m)
    if len(ranges) or unit.power_mw is None:
        return ranges
    # Its limits may all be met only between two sampled heads: loosen them, and close in as they tighten.
    for slack in (5e-2, 5e-3, 5e-4, 5e-5, 5e-6):
        power_mw = (unit.power_mw[0] * (1 - slack), unit.power_mw[1] * (1 + slack))
        loose, heads = unit.model_copy(update={"power_mw": power_mw}), np.linspace(*heads_m, 513)
        runs = np.flatnonzero(flow_range_m3s(loose, heads)[1] > 0)
        if not len(runs):
            return ranges
        heads_m = float(heads[max(runs[0] - 1, 0)]), float(heads[min(runs[-1] + 1, len(heads) - 1)])
    return _sampled_ranges_m3s(loose, heads_m)


def _sampled_ranges_m3s(unit: Unit, heads_m: Range) -> Floats:
    least = -_maximum_over_heads(lambda heads: -flow_range_m3s(unit, heads)[0], unit, heads_m)
    most = _maximum_over_heads(lambda heads: flow_range_m3s(unit, heads)[1], unit, heads_m)
    low, high = flow_bands(unit).T
    ranges = np.column_stack([low.clip(least), high.clip(max=most)])
    return np.asarray(ranges[ranges[:, 0] <= ranges[:, 1]])


def power_range_mw(unit: Unit, heads_m: Range) -> Range:
    """Return the least and greatest power that a unit's flows can give, whatever its limits on power."""
    free = unit.model_copy(update={"power_mw": None, "forbidden_mw": ()})
    flows, power = _along_flows(free, np.linspace(*heads_m, 65))
    return float(power[flows > 0].min(initial=np.inf)), float(power.max())


def possible_power_mw(unit: Unit, heads_m: Range) -> Range:
    """Return a range that holds every power of a generating unit, at any of these heads."""
    least, most = power_range_mw(unit, heads_m)
    low, high = unit.power_mw or (0.0, np.inf)
    margin = _BETWEEN_SAMPLES * most
    return max(min(least, most) - margin, low), min(most + margin, high)


def possible_mw_per_m3s(unit: Unit, heads_m: Range) -> Range:
    """Return a range that holds a generating unit's power for each m3/s, at any of these heads."""
    free = unit.model_copy(update={"power_mw": None, "forbidden_mw": ()})
    flows, power = _along_flows(free, np.linspace(*heads_m, 65))
    rates = power[flows > 0] / flows[flows > 0]
    if not len(rates):
        return 0.0, 0.0
    margin = _BETWEEN_SAMPLES * float(rates.max())
    return float(rates.min()) - margin, float(rates.max()) + margin


@lru_cache(maxsize=256)
def reserve_lines(unit: Unit, heads_m: Range) -> list[tuple[float, float]]:
    """Return lines (MW at no flow, MW lost for each m3/s) that a generating unit's reserve stays under."""
    most_mw, ranges = _most_reserve_mw(unit, heads_m), flow_ranges_m3s(unit, heads_m)
    width_m3s = float(ranges[-1, 1] - ranges[0, 0])
    if min(width_m3s, most_mw) < 1e-3:
        return [(most_mw, 0.0)]
    slope = most_mw / width_m3s

    def idle_mw(heads: Floats) -> Floats:
        flows, power = _along_flows(unit, heads)
        line = (greatest_power_mw(unit, heads)[:, None] - power).clip(0) + slope * flows
        between_samples = (-np.diff(line, 2)).max(axis=1).clip(0)
        return np.where(flows[:, -1] > 0, line.max(axis=1) + between_samples, 0.0)

    return [(most_mw, 0.0), (_maximum_over_heads(idle_mw, unit, heads_m), slope)]


def _along_flows(unit: Unit, heads: Floats) -> tuple[Floats, Floats]:
    """Sample a unit's flows and powers [head, sample], least to greatest; 0 where it cannot generate."""
    least, most = flow_range_m3s(unit, heads)
    flows = np.linspace(np.minimum(least, most), most, 129, axis=1)
    return flows, unit_power_mw(unit, flows, heads[:, None])


def _most_reserve_mw(unit: Unit, heads_m: Range) -> float:
    def reserve_mw(heads: Floats) -> Floats:
        zones = operating_zones(unit, heads)
        # Power is least at a zone's end, or on a corner of the efficiency chart.
        corners = np.r_[0.0, unit.efficiency.flow_m3s or (), np.inf]
        power = unit_power_mw(unit, corners.clip(zones[..., :1], zones[..., 1:]), heads[:, None, None])
        least = np.nan_to_num(power, nan=np.inf).min(axis=(1, 2))
        return np.asarray(greatest_power_mw(unit, heads) - least)

    return max(_maximum_over_heads(reserve_mw, unit, heads_m), 0.0)


def flattest_m_per_hm3(plant: Plant, volumes_hm3: Range) -> float:
    """Return the forebay's least slope over a range of volumes."""
    forebay, (low, high) = plant.forebay, volumes_hm3
    if forebay.polynomial is not None:
        slope = Polynomial(forebay.polynomial).deriv()
        return max(float(slope(np.r_[low, high, slope.deriv().roots().real].clip(low, high)).min()), 0.0)
    volumes = np.unique(np.r_[low, high, forebay.axis or ()].clip(low, high))
    slopes = np.diff(level_m(forebay, volumes)) / np.diff(volumes)
    return max(float(slopes.min()), 0.0) if len(slopes) else 0.0


@dataclass(frozen=True)
class SpillwayEnvelope:
    """An upper bound on a spillway's capacity against the volume.

    Up to `volume_hm3` a spillway passes at most `below_m3s`, and the rest only by `full_hm3`.
    """

    volume_hm3: float
    full_hm3: float
    below_m3s: float
    most_m3s: float


def crest(plant: Plant, volumes_hm3: Range) -> SpillwayEnvelope:
    """Return an upper bound on a spillway's capacity over a range of volumes."""
    assert plant.spillway is not None
    volumes = _samples(plant.forebay, *volumes_hm3)
    rising = np.maximum.accumulate(level_m(plant.forebay, volumes))
    cut = np.interp(plant.max_spill_m3s or 0.0, plant.spillway.capacity_m3s, plant.spillway.level_m)
    volumes = np.union1d(volumes, np.interp([*plant.spillway.level_m, cut], rising, volumes))
    capacity = spill_capacity_m3s(plant, volumes)
    gained = capacity - capacity[0]
    if gained.max() <= 1e-9:
        return SpillwayEnvelope(volumes[0], volumes[0], capacity[0], capacity.max())
    first = int((gained > 1e-9).argmax())
    steepest = (gained[first:] / (volumes[first:] - volumes[first - 1])).max()
    if len(plant.forebay.polynomial or ()) > 2:  # it bends between the samples
        steepest *= 1.01
    return SpillwayEnvelope(
        volumes[first - 1], volumes[first - 1] + gained.max() / steepest, capacity[0], capacity.max()
    )


def _samples(curve: Forebay | Tailrace, low: float, high: float) -> Floats:
    """Return a fine grid over a range, with the curve's own points in it."""
    return np.unique(np.r_[np.linspace(low, high, 1025), curve.axis or ()].clip(low, high))


def _maximum_over_heads(of_heads: Callable[[Floats], Floats], unit: Unit, heads_m: Range) -> float:
    """Maximise a function of the head on ever finer grids, since its peak may lie between samples."""
    tables = [*unit.forbidden_by_head, *([unit.flow_by_head] if unit.flow_by_head else [])]
    corners = [head for table in tables for head in table.head_m]
    heads = np.unique(np.r_[np.linspace(*heads_m, 513), corners].clip(*heads_m))
    greatest = -np.inf
    for _ in range(5):
        values = of_heads(heads)
        best = int(values.argmax())
        greatest = max(greatest, float(values[best]))
        if (values == values[best]).sum() > 2:  # a fixed limit, which holds over a range of heads
            break
        heads = np.linspace(heads[max(best - 1, 0)], heads[min(best + 1, len(heads) - 1)], 65)
    return greatest
