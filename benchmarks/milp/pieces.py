"""A unit's power curve at fixed heads, cut into concave segments. Only a segment needs a binary."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.model import Unit
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.zones import operating_zones

_PIECES = 14  # over the unit's whole range of flow
# A dent below the concave hull that is shallower than this share of full power is not worth a binary.
_DENT = 3e-3


@dataclass(frozen=True, eq=False)
class Segments:
    period: Ints  # [segment]
    range_m3s: Floats  # [segment, (low, high)]
    owner: Ints  # [point], its segment
    flow_m3s: Floats  # [point]
    power_mw: Floats  # [point]


def upper_hull(x: Floats, y: Floats) -> list[int]:
    """The corners of the least concave curve above the points; `x` increases."""
    kept: list[int] = []
    for new in range(len(x)):
        while len(kept) > 1:
            far, near = kept[-2:]
            if (y[near] - y[far]) * (x[new] - x[far]) > (y[new] - y[far]) * (x[near] - x[far]) + 1e-9:
                break
            kept.pop()
        kept.append(new)
    return kept


def segments(unit: Unit, inlet_m: Floats) -> Segments:
    """Forbidden zones and power limits become ranges of flow at each period's head."""
    zones = operating_zones(unit, inlet_m)
    period, zone = np.nonzero(np.isfinite(zones[..., 0]))
    low, high = zones[period, zone].T
    # A chart's own knots are its corners, so they describe it best.
    knots = np.array(unit.efficiency.flow_m3s or ())
    if len(knots) < _PIECES / 2:
        knots = np.union1d(knots, np.linspace(*unit.flow_m3s, _PIECES + 1))
    flows = np.column_stack([low, knots.clip(low[:, None], high[:, None]), high])
    powers = unit_power_mw(unit, flows, inlet_m[period, None])
    dent_mw = _DENT * powers.max(initial=0.0)
    found = []
    for when, flow, power in zip(period, flows, powers, strict=True):
        distinct, first = np.unique(flow, return_index=True)
        found += [(when, part) for part in _concave_parts(distinct, power[first], dent_mw)]
    flow, power = np.hstack([np.zeros((2, 0)), *(part for _, part in found)])
    return Segments(
        period=np.array([when for when, _ in found], dtype=int),
        range_m3s=np.array([part[0, [0, -1]] for _, part in found]).reshape(-1, 2),
        owner=np.repeat(np.arange(len(found)), [part.shape[1] for _, part in found]),
        flow_m3s=flow,
        power_mw=power,
    )


def _concave_parts(flow_m3s: Floats, power_mw: Floats, dent_mw: float) -> list[Floats]:
    """[part][(flow, power), point]: the curve, split at its deepest dent until none is left."""
    hull = upper_hull(flow_m3s, power_mw)
    depth_mw = np.interp(flow_m3s, flow_m3s[hull], power_mw[hull]) - power_mw
    cut = int(depth_mw.argmax())
    if depth_mw[cut] <= dent_mw:
        return [np.array([flow_m3s[hull], power_mw[hull]])]
    sides = slice(cut + 1), slice(cut, None)
    return [part for side in sides for part in _concave_parts(flow_m3s[side], power_mw[side], dent_mw)]
