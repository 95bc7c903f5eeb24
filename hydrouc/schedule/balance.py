"""The water balance as rows of a linear programme.

Volumes enter as storage: the change since the week began, in m3/s for one period. Every
coefficient is then near 1, and a row's price is the worth of one more m3/s of inflow.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats, Ints
from hydrouc.river.water import delays, hm3_per_m3s, supply_m3s
from hydrouc.river.week import Week
from hydrouc.solvers.linear import LinearProgram


@dataclass(frozen=True, eq=False)
class Balance:
    outflow: Ints  # columns [plant, period]
    storage: Ints  # columns [plant, period + 1]
    rows: Ints  # [plant, period]


def initial_hm3(week: Week) -> Floats:
    """[plant, 1]"""
    return np.array([[state.initial_volume_hm3] for state in week.states])


def volume_limits_hm3(week: Week) -> Floats:
    """[(low, high), plant, period + 1], with both ends of the week fixed."""
    limits = np.array([plant.volume_hm3 for plant in week.river.plants]).T
    limits = np.repeat(limits[:, :, None], week.periods + 1, axis=2)
    limits[:, :, 0] = [state.initial_volume_hm3 for state in week.states]
    limits[:, :, -1] = [state.final_volume_hm3 for state in week.states]
    return limits


def as_storage(week: Week, volume_hm3: Floats) -> Floats:
    return (volume_hm3 - initial_hm3(week)) / hm3_per_m3s(week)


def given_supply_m3s(week: Week) -> Floats:
    """[plant, period]: local inflow, and what was already in transit when the week began."""
    return supply_m3s(week, np.zeros_like(week.inflow_m3s))


def legal_floor_m3s(week: Week) -> Floats:
    """[plant, period]"""
    return np.array([np.full(week.periods, plant.min_outflow_m3s) for plant in week.river.plants])


def add_balance(
    program: LinearProgram,
    week: Week,
    floor_m3s: Floats,
    storage_gain: ArrayLike = 0.0,
    limits_hm3: Floats | None = None,
) -> Balance:
    low, high = as_storage(week, volume_limits_hm3(week) if limits_hm3 is None else limits_hm3)
    supply = given_supply_m3s(week)
    outflow, storage = program.columns(floor_m3s, np.inf), program.columns(low, high, storage_gain)
    rows = program.rows(supply, supply)
    program.add(rows, outflow)
    program.add(rows, storage[:, 1:])
    program.add(rows, storage[:, :-1], -1.0)
    for plant in range(len(week.river.plants)):
        if (below := week.river.below(plant)) is not None:
            for lag, share in delays(week, plant):
                program.add(rows[below, lag:], outflow[plant, : max(week.periods - lag, 0)], -share)
    return Balance(outflow, storage, rows)
