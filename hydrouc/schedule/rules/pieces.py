"""The ranges of flow among which the MILP chooses for one unit: its zones, cut where they bend wrongly."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.model import Unit
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.zones import can_generate, operating_zones, signed_bands

_OTHER_HEADS = (1.01, 0.99, 1.04, 0.96, 1.15, 0.85, 1.5, 2.5)  # as shares of the assumed one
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


def generating_pieces(unit: Unit, periods: Ints, inlet_m: Floats, less_may_pay: bool) -> Pieces:
    """`inlet_m` is for every period of the week.

    Within a piece the MILP may mix any flows, and so claim any power between their chords. That
    overrates a convex curve; and if `less_may_pay`, it can also underrate a concave one.
    """
    parts, left = [], periods
    for share in (1.0, *_OTHER_HEADS):
        zones = operating_zones(unit, share * inlet_m[left])
        row, zone = np.nonzero(np.isfinite(zones[..., 0]))
        parts.append(np.array([left[row], *zones[row, zone].T, np.full(len(row), share != 1)]))
        if not len(left := np.delete(left, row)) or not can_generate(unit):
            break
    table = np.hstack(parts)
    for _ in range(_MOST_CUTS):
        table = _cut(unit, table, inlet_m[table[0].astype(np.int64)], less_may_pay)
    return Pieces(table[0].astype(np.int64), table[1], table[2], table[3] > 0)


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
