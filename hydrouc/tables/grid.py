"""The heads and flows on which tables are computed.

The heads depend on the reservoir alone and a flow step on one unit alone, so that changing a unit
leaves every table without that unit as it is.
"""

import math

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.model import Plant, Unit
from hydrouc.river.physics import backwater_range_m, level_m

MOST_COMBINATIONS = 256  # eight units that all differ; past it a plant keeps to merit orders
_HEAD_STEPS = 160  # from 0 to the greatest head, if all were as fine as those in the working range
_FLOW_STEPS = 128  # at least, up to a unit's greatest flow


def head_grid_m(plant: Plant) -> Floats:
    """Return the tables' heads: even over the working range, then ever wider down to 0, for floods."""
    forebay = level_m(plant.forebay, np.linspace(*plant.volume_hm3, 65))
    tailrace = plant.tailrace
    at_rest = float(level_m(tailrace, 0.0))
    lowest = at_rest if tailrace.level_m is None else min(tailrace.level_m)
    least_rise, most_rise = backwater_range_m(plant)
    top = 1.02 * max(float(forebay.max()) - lowest - least_rise, 0.1)
    working = 0.85 * (float(forebay.min()) - at_rest - most_rise)
    heads, step = [top], top / _HEAD_STEPS
    while heads[-1] > 1.5 * step:
        heads.append(heads[-1] - step)
        if heads[-1] < working:
            step = min(1.15 * step, top / 16)
    return np.array([0.0, *reversed(heads)]).round(6)


def flow_step_m3s(unit: Unit) -> float:
    """Return the flow step of a unit's tables: a power of two, so that different units' steps nest."""
    return float(2.0 ** math.floor(math.log2(max(unit.flow_m3s[1], 1e-3) / _FLOW_STEPS)))


def locate(axis: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Return the axis's cell that holds each value, and the share of the way across it; held at the ends."""
    cell = (np.searchsorted(axis, values, side="right") - 1).clip(0, len(axis) - 2)
    return cell, ((values - axis[cell]) / (axis[cell + 1] - axis[cell])).clip(0.0, 1.0)
