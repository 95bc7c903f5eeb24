"""The best choice and loading of units for plant flows that are given, as a record gives them."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.physics import STOPPED_M3S
from hydrouc.schedule.dispatch import split_m3s
from hydrouc.schedule.modes import Modes
from hydrouc.schedule.paths import best_path

# A set of units may miss the flow by this share of it, since the tables know its limits only so well.
_NEAR_SHARE = 1e-3


def best_unit_flows_m3s(modes: Modes, gross_m: Floats, turbined_m3s: Floats) -> Floats:
    """[unit, period], after charges for starts, on the tables. The flows add up to `turbined_m3s`.

    Where no set of units can take that flow, the nearest set takes it all the same, beyond its limits.
    """
    tables = modes.outflow
    least = tables.least_at(gross_m)[0]
    most = np.array([np.interp(gross_m, tables.heads_m, at) for at in tables.most_m3s])
    miss = np.maximum(least - turbined_m3s, turbined_m3s - most).clip(0)
    usable = modes.allowed & (modes.members.any(axis=1)[:, None] == (turbined_m3s > STOPPED_M3S))
    usable |= modes.allowed & ~usable.any(axis=0)
    miss = np.where(usable, miss, np.inf)
    near = miss <= miss.min(axis=0) + _NEAR_SHARE * turbined_m3s
    # A miss counts as lost water, so that a set which can take the flow wins over one that nearly can.
    power = tables.best_at(gross_m, turbined_m3s) * (
        1 - 10 * np.where(near, miss, 0) / turbined_m3s.clip(1e-9)
    )
    commitment = best_path(modes, np.where(near, modes.week.hours * power, -np.inf))[0]
    return split_m3s(modes, commitment, gross_m, turbined_m3s)
