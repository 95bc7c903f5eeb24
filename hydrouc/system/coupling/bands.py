"""The bands [river, (low, high), period] in which the rivers' power must lie for the rest to follow."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System

_WIDEST_SHARE = 0.02  # of a river's greatest power; further off, the marginal prices no longer hold


def first_bands_mw(system: System, planned: Dispatch, shares_mw: Floats) -> Floats:
    """Around the shares [river, period], by half of what the rest could make up."""
    sizes = _sizes_mw(shares_mw)
    below, above = np.minimum(
        _room_mw(system, planned)[:, None] * sizes / sizes.sum() / 2, _WIDEST_SHARE * sizes
    )
    return np.stack([shares_mw - below, shares_mw + above], axis=1)


def narrowed_mw(system: System, bands_mw: Floats, power_mw: Floats, missed_mw: Floats) -> Floats:
    """Closed on what is needed where a river's area has missed some; else wide enough for `power_mw`."""
    sizes, (low, high) = _sizes_mw(power_mw), bands_mw.swapaxes(0, 1)
    areas = np.array([river.area for river in system.rivers])
    wanted = power_mw + missed_mw * sizes / ((areas[:, None] == areas) @ sizes)
    low = np.where(missed_mw > 0, wanted, np.minimum(low, wanted))
    high = np.where(missed_mw < 0, wanted, np.maximum(high, wanted))
    return np.stack([low, high], axis=1)


def _sizes_mw(power_mw: Floats) -> Floats:
    return np.asarray(np.abs(power_mw).max(axis=1, keepdims=True) + 1e-6)


def _room_mw(system: System, dispatch: Dispatch) -> Floats:
    """[(rise, fall), period]: about how far the running units and the renewables could move, ramps apart."""
    room = np.zeros((2, system.periods))
    for unit, running, power in zip(system.thermals, dispatch.running, dispatch.thermal_mw, strict=True):
        around = np.r_[unit.running, running, True]
        room += running * around[:-2] * around[2:] * np.array([unit.max_mw - power, power - unit.min_mw])
    room[0] = (room[0] - system.reserve_mw).clip(0)
    for source, power in zip(system.renewables, dispatch.renewable_mw, strict=True):
        room += [source.max_mw - power, power - source.min_mw]
    return np.asarray(room.clip(0))
