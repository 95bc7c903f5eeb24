"""The ranges of flow among which the MILP chooses for one unit: its zones, cut where they bend wrongly."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.model import Unit
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.zones import can_generate, operating_zones, signed_bands

_OTHER_HEADS = (1.01, 0.99, 1.04, 0.96, 1.15, 0.85, 1.5, 2.5)  # as shares of the assumed one
_HOPED_HEADS = (1.01, 0.99, 1.04, 0.96, 1.12, 0.88)
_MOST_ERROR = 0.01  # of a unit's greatest power
_MOST_CUTS = 2


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each array is [piece]."""

    periods: Ints
    low_m3s: Floats
    high_m3s: Floats
    far: Bools  # it needs another head than the assumed one


def pumping_pieces(unit: Unit, periods: Ints) -> Pieces:
    periods = periods if unit.pump else periods[:0]
    low, high = np.tile(signed_bands(unit)[:1], (len(periods), 1)).T
    return Pieces(periods, low, high, np.zeros(len(periods), bool))


def generating_pieces(
    unit: Unit, periods: Ints, inlet_m: Floats, less_may_pay: bool, hopeful: bool = False
) -> Pieces:
    """`inlet_m` is for every period of the week. If `hopeful`, any flow goes that suits a head near it.

    Within a piece the MILP may mix any flows, and so claim any power between their chords. That
    overrates a convex curve; and if `less_may_pay`, it can also underrate a concave one.
    """
    parts, left = [], periods
    for share in (1.0, *_OTHER_HEADS):
        zones = operating_zones(unit, share * inlet_m[left])
        if hopeful and share == 1:
            others = (operating_zones(unit, other * inlet_m[left]) for other in _HOPED_HEADS)
            zones = _merged(np.concatenate([zones, *others], axis=1))
        row, zone = np.nonzero(np.isfinite(zones[..., 0]))
        parts.append(np.array([left[row], *zones[row, zone].T, np.full(len(row), share != 1)]))
        if not len(left := np.delete(left, row)) or not can_generate(unit):
            break
    table = np.hstack(parts)
    for _ in range(_MOST_CUTS):
        table = _cut(unit, table, inlet_m[table[0].astype(np.int64)], less_may_pay)
    return Pieces(table[0].astype(np.int64), table[1], table[2], table[3] > 0)


def _merged(zones: Floats) -> Floats:
    """[period, zone, (low, high)] with those that overlap made one. NaN stands for none."""
    zones = np.take_along_axis(zones, zones[..., :1].argsort(axis=1), axis=1)
    for at in range(zones.shape[1] - 1):
        joins = zones[:, at + 1, 0] <= zones[:, at, 1]
        zones[joins, at + 1, 0] = zones[joins, at, 0]
        zones[joins, at + 1, 1] = zones[joins, at : at + 2, 1].max(axis=1)
        zones[joins, at] = np.nan
    return zones


def _cut(unit: Unit, table: Floats, inlet_m: Floats, less_may_pay: bool) -> Floats:
    """Cut each piece of [(period, low, high, far), piece] where chords stray too far from the power."""
    flows = np.linspace(table[1], table[2], 17, axis=1)
    power = unit_power_mw(unit, flows, inlet_m[:, None])
    steps, rise = np.arange(1, 17), power[:, 1:] - power[:, :1]
    # Of the chords from the piece's low end, the steepest that reaches each flow.
    error = np.maximum.accumulate((rise / steps)[:, ::-1], axis=1)[:, ::-1] * steps - rise
    if less_may_pay:
        error = np.maximum(error, rise - rise[:, -1:] * steps / 16)
    cut = np.flatnonzero(error.max(axis=1) > _MOST_ERROR * power.max(initial=0.0))
    upper, lower = table[:, cut], table.copy()
    upper[1] = lower[2, cut] = flows[cut, 1 + error[cut].argmax(axis=1)]
    return np.hstack([lower, upper])
