"""Levels, head and power, on arrays. Every reported power comes from here."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats
from hydrouc.river.model import Efficiency, Forebay, Plant, Tailrace, Unit

MW_PER_M3S_M = 9.81e-3
HM3_PER_M3S_HOUR = 0.0036


def level_m(curve: Forebay | Tailrace, at: ArrayLike) -> Floats:
    points = np.asarray(at, dtype=float)
    if curve.polynomial is not None:
        return np.asarray(np.polyval(curve.polynomial[::-1], points))
    assert curve.axis is not None and curve.level_m is not None
    return np.asarray(np.interp(points, curve.axis, curve.level_m))


def gross_head_m(plant: Plant, volume_hm3: ArrayLike, outflow_m3s: ArrayLike) -> Floats:
    return level_m(plant.forebay, volume_hm3) - level_m(plant.tailrace, outflow_m3s)


def inlet_head_m(plant: Plant, volume_hm3: Floats, turbined_m3s: Floats, spill_m3s: Floats) -> Floats:
    """The head that all of a plant's units share: gross head less the plant's own loss."""
    return (
        gross_head_m(plant, volume_hm3, turbined_m3s + spill_m3s) - plant.loss_coefficient * turbined_m3s**2
    )


def efficiency(chart: Efficiency, flow_m3s: Floats, head_m: Floats) -> Floats:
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
    """The table's two axes, and the four coefficients [4, cell] of each bilinear cell."""
    rows = np.pad(np.atleast_2d(np.asarray(chart.values, dtype=float)), (0, 1), mode="edge")
    by_flow, by_head = np.diff(rows, axis=1), np.diff(rows, axis=0)
    cells = np.array([rows[:-1, :-1], by_flow[:-1], by_head[:, :-1], np.diff(by_flow, axis=0)])
    return np.array(chart.flow_m3s), np.array(chart.head_m or [0.0]), cells.reshape(4, -1)


def unit_power_mw(unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> Floats:
    """Power at any flow, whether or not the unit may run there."""
    net_m = inlet_m - unit.loss_coefficient * flow_m3s**2
    return MW_PER_M3S_M * efficiency(unit.efficiency, flow_m3s, net_m) * flow_m3s * net_m
