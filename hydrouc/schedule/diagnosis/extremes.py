"""The most that a plant's curves allow at any head or volume."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from hydrouc.arrays import Floats
from hydrouc.river.model import Forebay, Plant, Tailrace, Unit
from hydrouc.river.physics import backwater_range_m, level_m, spill_capacity_m3s, unit_power_mw
from hydrouc.river.zones import flow_bands, flow_range_m3s, greatest_power_mw, operating_zones


def top_head_m(plant: Plant) -> float:
    """The tables' heads go higher than this, to where less flow would do."""
    last_m3s = max((plant.capacity_m3s, *(plant.tailrace.axis or ())))
    forebay = level_m(plant.forebay, _samples(plant.forebay, *plant.volume_hm3))
    tailrace = level_m(plant.tailrace, _samples(plant.tailrace, 0.0, last_m3s))
    return max(float(forebay.max() - tailrace.min() - backwater_range_m(plant)[0]), 0.0)


def flow_ranges_m3s(unit: Unit, top_m: float) -> Floats:
    """[range, (low, high)], which hold every flow at which the unit generates."""
    least = -_greatest(lambda heads: -flow_range_m3s(unit, heads)[0], unit, top_m)
    most = _greatest(lambda heads: flow_range_m3s(unit, heads)[1], unit, top_m)
    low, high = flow_bands(unit).T
    ranges = np.column_stack([low.clip(least), high.clip(max=most)])
    return np.asarray(ranges[ranges[:, 0] <= ranges[:, 1]])


def most_reserve_mw(unit: Unit, top_m: float) -> float:
    def reserve_mw(heads: Floats) -> Floats:
        zones = operating_zones(unit, heads)
        # Power is least at a zone's end, or on a corner of the efficiency chart.
        corners = np.r_[0.0, unit.efficiency.flow_m3s or (), np.inf]
        power = unit_power_mw(unit, corners.clip(zones[..., :1], zones[..., 1:]), heads[:, None, None])
        least = np.nan_to_num(power, nan=np.inf).min(axis=(1, 2))
        return np.asarray(greatest_power_mw(unit, heads) - least)

    return max(_greatest(reserve_mw, unit, top_m), 0.0)


def flattest_m_per_hm3(plant: Plant) -> float:
    """The level changes at least this fast with the volume."""
    forebay, (low, high) = plant.forebay, plant.volume_hm3
    if forebay.polynomial is not None:
        slope = Polynomial(forebay.polynomial).deriv()
        return max(float(slope(np.r_[low, high, slope.deriv().roots().real].clip(low, high)).min()), 0.0)
    volumes = np.unique(np.r_[low, high, forebay.axis or ()].clip(low, high))
    slopes = np.diff(level_m(forebay, volumes)) / np.diff(volumes)
    return max(float(slopes.min()), 0.0) if len(slopes) else 0.0


@dataclass(frozen=True)
class Crest:
    """Up to `volume_hm3` a spillway passes at most `below_m3s`, and the rest only by `full_hm3`."""

    volume_hm3: float
    full_hm3: float
    below_m3s: float
    most_m3s: float


def crest(plant: Plant) -> Crest:
    assert plant.spillway is not None
    volumes = _samples(plant.forebay, *plant.volume_hm3)
    rising = np.maximum.accumulate(level_m(plant.forebay, volumes))
    cut = np.interp(plant.max_spill_m3s or 0.0, plant.spillway.capacity_m3s, plant.spillway.level_m)
    volumes = np.union1d(volumes, np.interp([*plant.spillway.level_m, cut], rising, volumes))
    capacity = spill_capacity_m3s(plant, volumes)
    gained = capacity - capacity[0]
    if gained.max() <= 1e-9:
        return Crest(volumes[0], volumes[0], capacity[0], capacity.max())
    first = int((gained > 1e-9).argmax())
    steepest = (gained[first:] / (volumes[first:] - volumes[first - 1])).max()
    if len(plant.forebay.polynomial or ()) > 2:  # it bends between the samples
        steepest *= 1.01
    return Crest(
        volumes[first - 1], volumes[first - 1] + gained.max() / steepest, capacity[0], capacity.max()
    )


def _samples(curve: Forebay | Tailrace, low: float, high: float) -> Floats:
    return np.unique(np.r_[np.linspace(low, high, 1025), curve.axis or ()].clip(low, high))


def _greatest(of_heads: Callable[[Floats], Floats], unit: Unit, top_m: float) -> float:
    """The best may lie between two samples, where one limit gives way to another; so close in on it."""
    tables = [*unit.forbidden_by_head, *([unit.flow_by_head] if unit.flow_by_head else [])]
    corners = [head for table in tables for head in table.head_m]
    heads = np.unique(np.r_[np.linspace(0.0, top_m, 513), corners].clip(0.0, top_m))
    greatest = -np.inf
    for _ in range(5):
        values = of_heads(heads)
        best = int(values.argmax())
        greatest = max(greatest, float(values[best]))
        if (values == values[best]).sum() > 2:  # a fixed limit, which holds over a range of heads
            break
        heads = np.linspace(heads[max(best - 1, 0)], heads[min(best + 1, len(heads) - 1)], 65)
    return greatest
