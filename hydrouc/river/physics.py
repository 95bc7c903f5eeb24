"""Levels, head and power, on arrays. Every reported power comes from here."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats
from hydrouc.river.model import Efficiency, Forebay, Plant, Tailrace, Unit

MW_PER_M3S_M = 9.81e-3
HM3_PER_M3S_HOUR = 0.0036
# A unit with no more flow than this, either way, is stopped.
STOPPED_M3S = 1e-3


def level_m(curve: Forebay | Tailrace, at: ArrayLike) -> Floats:
    """Evaluate a forebay curve at volumes, or a tailrace curve at outflows."""
    points = np.asarray(at, dtype=float)
    if curve.polynomial is not None:
        return np.asarray(np.polyval(curve.polynomial[::-1], points))
    assert curve.axis is not None and curve.level_m is not None
    return np.asarray(np.interp(points, curve.axis, curve.level_m))


def backwater_range_m(plant: Plant) -> tuple[float, float]:
    """Return the least and the greatest rise that backwater can give a plant's tailrace."""
    table = plant.tailrace.backwater
    return (0.0, 0.0) if table is None else (min(table.rise_m), max(table.rise_m))


def gross_head_m(
    plant: Plant, volume_hm3: ArrayLike, outflow_m3s: ArrayLike, backwater_m: ArrayLike | None = None
) -> Floats:
    """Return the forebay's level less the tailrace's.

    Without `backwater_m`, the least that the plant can have. Pumping leaves the tailrace at rest.
    """
    rise = backwater_range_m(plant)[0] if backwater_m is None else np.asarray(backwater_m)
    tailrace = level_m(plant.tailrace, np.maximum(outflow_m3s, 0.0))
    return np.asarray(level_m(plant.forebay, volume_hm3) - tailrace - rise)


def loss_m(coefficient: float, flow_m3s: Floats) -> Floats:
    """Return the head lost to friction; negative for a pumped flow, whose losses add to the head."""
    return coefficient * flow_m3s * np.abs(flow_m3s)


def inlet_head_m(plant: Plant, volume_hm3: Floats, turbined_m3s: Floats, spill_m3s: Floats) -> Floats:
    """Return the head that all of a plant's units share: gross head less the plant's own loss."""
    return gross_head_m(plant, volume_hm3, turbined_m3s + spill_m3s) - loss_m(
        plant.loss_coefficient, turbined_m3s
    )


def penstock_members(plant: Plant) -> list[tuple[float, list[int]]]:
    """Return each shared penstock's loss coefficient and the indices of its units."""
    names = [unit.name for unit in plant.units]
    return [(pipe.loss_coefficient, [names.index(name) for name in pipe.units]) for pipe in plant.penstocks]


def unit_inlets_m(plant: Plant, gross_m: Floats, flows_m3s: Floats) -> Floats:
    """Return the inlet heads [unit, period]: gross head less the losses of the plant and its penstocks."""
    inlets = np.tile(gross_m - loss_m(plant.loss_coefficient, flows_m3s.sum(axis=0)), (len(flows_m3s), 1))
    for coefficient, units in penstock_members(plant):
        inlets[units] -= loss_m(coefficient, flows_m3s[units].sum(axis=0))
    return inlets


def spill_capacity_m3s(plant: Plant, volume_hm3: Floats) -> Floats:
    """Return the most that a plant can spill at these volumes."""
    capacity = np.full(np.shape(volume_hm3), np.inf if plant.max_spill_m3s is None else plant.max_spill_m3s)
    if (spillway := plant.spillway) is not None:
        level = level_m(plant.forebay, volume_hm3)
        capacity = np.minimum(capacity, np.interp(level, spillway.level_m, spillway.capacity_m3s))
    return capacity


def efficiency(chart: Efficiency, flow_m3s: Floats, head_m: Floats) -> Floats:
    """Evaluate an efficiency table or polynomial at these flows and net heads."""
    if chart.polynomial is not None:
        one, q, h, qh, qq, hh = chart.polynomial
        return one + flow_m3s * (q + qh * head_m + qq * flow_m3s) + head_m * (h + hh * head_m)
    flows, heads, values = _grid(chart)
    along = np.interp(flow_m3s, flows, np.arange(len(flows)))
    up = np.interp(head_m, heads, np.arange(len(heads)))
    with np.errstate(invalid="ignore"):  # a NaN picks any cell, and stays NaN
        column, row = along.astype(int), up.astype(int)
    along, up, cell = along - column, up - row, row * len(flows) + column
    corner, by_flow, by_head, twist = values.take(cell, axis=1, mode="clip")
    return np.asarray(corner + along * by_flow + up * (by_head + along * twist))


@lru_cache(maxsize=4096)
def _grid(chart: Efficiency) -> tuple[Floats, Floats, Floats]:
    """Return an efficiency table's two axes, and the four coefficients [4, cell] of each bilinear cell."""
    rows = np.pad(np.atleast_2d(np.asarray(chart.values, dtype=float)), (0, 1), mode="edge")
    by_flow, by_head = np.diff(rows, axis=1), np.diff(rows, axis=0)
    cells = np.array([rows[:-1, :-1], by_flow[:-1], by_head[:, :-1], np.diff(by_flow, axis=0)])
    return np.array(chart.flow_m3s), np.array(chart.head_m or [0.0]), cells.reshape(4, -1)


def shaft_power_mw(unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> Floats:
    """Return a turbine's power before the generator's loss."""
    net_m = inlet_m - unit.loss_coefficient * flow_m3s**2
    return MW_PER_M3S_M * efficiency(unit.efficiency, flow_m3s, net_m) * flow_m3s * net_m


def unit_power_mw(unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> Floats:
    """Return a unit's power at any flow, allowed or not. Pumping has a negative flow and power."""
    power = shaft_power_mw(unit, flow_m3s, inlet_m)
    if unit.generator is not None:
        power = power * np.interp(power, unit.generator.shaft_mw, unit.generator.efficiency)
    if unit.pump is not None:
        lift_m = inlet_m + unit.loss_coefficient * flow_m3s**2
        share = efficiency(unit.pump.efficiency, np.abs(flow_m3s), lift_m)
        power = np.where(flow_m3s < 0, MW_PER_M3S_M * flow_m3s * lift_m / np.maximum(share, 1e-3), power)
    return power
