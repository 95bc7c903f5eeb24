"""The water balance of a whole river, with travel times."""

import math

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.physics import HM3_PER_M3S_HOUR
from hydrouc.river.week import Week


def hm3_per_m3s(week: Week) -> float:
    """The volume that one m3/s carries in one period."""
    return HM3_PER_M3S_HOUR * week.step_hours


def delays(week: Week, plant: int) -> list[tuple[int, float]]:
    """(periods, share) pairs: a fraction of a period is split between the two nearest."""
    lag = week.river.plants[plant].travel_hours / week.step_hours
    whole = math.floor(lag + 1e-9)
    late = lag - whole
    return [(whole, 1.0)] if late < 1e-9 else [(whole, 1.0 - late), (whole + 1, late)]


def delayed(week: Week, plant: int, series: Floats, before: float = 0.0) -> Floats:
    """A series at this plant as the next reservoir sees it; `before` holds before the first period."""
    seen = np.zeros(len(series))
    for lag, share in delays(week, plant):
        seen += share * np.r_[np.full(min(lag, len(series)), before), series][: len(series)]
    return seen


def supply_m3s(week: Week, outflow_m3s: Floats) -> Floats:
    """[plant, period]: local inflow and arrivals from upstream."""
    supply = week.inflow_m3s.copy()
    for plant, state in enumerate(week.states):
        if (below := week.river.below(plant)) is not None:
            supply[below] += delayed(week, plant, outflow_m3s[plant], state.previous_outflow_m3s)
    return supply


def volumes_hm3(week: Week, outflow_m3s: Floats) -> Floats:
    """[plant, period + 1]: the initial volume, then the volume at each period's end."""
    stored = hm3_per_m3s(week) * (supply_m3s(week, outflow_m3s) - outflow_m3s)
    initial = np.array([[state.initial_volume_hm3] for state in week.states])
    return np.hstack([initial, initial + np.cumsum(stored, axis=1)])


def midpoints(volume_hm3: Floats) -> Floats:
    """The volume that sets each period's head."""
    return (volume_hm3[..., :-1] + volume_hm3[..., 1:]) / 2
