"""The least water that gives a plant's recorded power, hour by hour: what a load follower can gain."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.physics import HM3_PER_M3S_HOUR, unit_inlets_m, unit_power_mw
from hydrouc.river.zones import may_run
from hydrouc.schedule.fixed_flows import split_m3s
from hydrouc.schedule.modes import Modes
from hydrouc.schedule.paths import best_path
from hydrouc.tables.grid import locate

_POWER_SHARE = 1e-4  # by which the power may be missed


def water_saved_hm3(
    modes: Modes, gross_m: Floats, power_mw: Floats, turbined_m3s: Floats, recorded_charges_mwh: float
) -> float:
    """At the recorded heads, with each start paid for in water. The arrays are [period].

    An hour whose power no set of units gives exactly keeps its recorded flow.
    """
    week, plant = modes.week, modes.tables.plant
    generates = (power_mw > 0) & (turbined_m3s > 0)
    if not generates.any():
        return 0.0
    mw_per_m3s = float(week.hours @ (power_mw * generates)) / float(week.hours @ (turbined_m3s * generates))
    needed = _needed_m3s(modes, gross_m, power_mw * generates)
    # Too much power or too little is a last resort, dearer than any start.
    cost_m3s = np.where(
        np.isfinite(needed), needed, 10 * plant.capacity_m3s + modes.members.sum(axis=1)[:, None]
    )
    commitment = best_path(modes, np.where(modes.allowed, -mw_per_m3s * week.hours * cost_m3s, -np.inf))[0]
    flow = needed[commitment, np.arange(week.periods)]
    flow = np.where(np.isfinite(flow), flow, turbined_m3s.clip(0))
    for _ in range(6):  # from the tables onto the exact physics
        flows = split_m3s(modes, commitment, gross_m, flow)
        inlets = unit_inlets_m(plant, gross_m, flows)
        units = list(zip(plant.units, flows, inlets, strict=True))
        given = np.sum([unit_power_mw(*at) for at in units], axis=0)
        flow = flow * np.divide(power_mw, given, out=np.ones(len(given)), where=given > 0).clip(0.9, 1.1)
    sound = np.all([may_run(*at) | (at[1] == 0) for at in units], axis=0)
    sound &= generates & (np.abs(given - power_mw) <= _POWER_SHARE * power_mw)
    charges_mwh = (
        modes.first_charge[commitment[0]] + modes.switch_charge[commitment[:-1], commitment[1:]].sum()
    )
    saved = week.hours @ ((turbined_m3s - flow) * sound) + (recorded_charges_mwh - charges_mwh) / mw_per_m3s
    # The recorded loading is itself a way to give that power.
    return max(HM3_PER_M3S_HOUR * float(saved), 0.0)


def _needed_m3s(modes: Modes, gross_m: Floats, power_mw: Floats) -> Floats:
    """[mode, period], by bisection on the tables; inf where the mode cannot give that power."""
    tables, rows = modes.outflow, np.arange(len(modes.members))[:, None]
    head, up = locate(tables.heads_m, gross_m)

    def power_at(step: np.ndarray) -> Floats:
        return np.asarray(
            (1 - up) * tables.best_mw[rows, head, step] + up * tables.best_mw[rows, head + 1, step]
        )

    low = np.zeros((len(rows), len(gross_m)), np.int64)
    high = low + tables.best_mw.shape[2] - 1
    while (high - low > 1).any():
        middle = (low + high) // 2
        enough = power_at(middle) >= power_mw * (1 - _POWER_SHARE)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    below, above = power_at(low), power_at(high)
    flow = tables.step_m3s * (low + ((power_mw - below) / (above - below).clip(1e-9)).clip(0, 1))
    reaches = (above >= power_mw * (1 - _POWER_SHARE)) & (tables.least_at(gross_m)[1] <= power_mw + 1e-6)
    return np.where(reaches, flow, np.inf)
