"""The water balance as rows of a linear programme.

Volumes enter as storage: the change since the week began, in m3/s for a typical period. Every
coefficient is then near 1, and a row's price is the worth of that much more inflow.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats, Ints
from hydrouc.river.limits import hard_range, limits, reservoir_range_hm3
from hydrouc.river.routing import end_share, given_supply_m3s, hm3_per_m3s, lengths, routes
from hydrouc.river.rules.releases import OUTFLOW, SPILL
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.week import Week
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear


@dataclass(frozen=True, eq=False)
class Balance:
    """The columns and rows of the water balance in a linear programme."""

    week: Week
    outflow: Ints  # columns [plant, period]
    storage: Ints  # columns [plant, period + 1]
    rows: Ints  # [plant, period]

    def volume_hm3(self, plant: int) -> Linear:
        """Return a reservoir's volume at each period's end, as a linear expression."""
        return self._volume_hm3(plant, self.storage[plant, 1:])

    def _volume_hm3(self, plant: int, storage: Ints) -> Linear:
        return Linear.of(storage, hm3_per_m3s(self.week)) + self.week.states[plant].initial_volume_hm3

    def head_volume_hm3(self, plant: int) -> Linear:
        """Return the volume that sets each period's levels, as a linear expression."""
        ends = np.column_stack([self.storage[plant, :-1], self.storage[plant, 1:]])
        share = end_share(self.week)
        return (
            Linear.of(ends, [1 - share, share]) * hm3_per_m3s(self.week)
            + self.week.states[plant].initial_volume_hm3
        )

    def add_end_gain(self, program: LinearProgram, plant: int, scale: float) -> None:
        """Add the value of a reservoir's final volume to the objective, divided by `scale`."""
        volumes, gains = end_gain_table(self.week, plant)
        if gains.any():
            weights = program.columns(0.0, 1.0, gains[None] / scale)
            final = self._volume_hm3(plant, self.storage[plant, -1:])
            program.require(Linear.of(weights), 1.0, 1.0)
            program.require(Linear.of(weights, volumes) - final, -1e-5, 1e-5)


def initial_hm3(week: Week) -> Floats:
    """Return the initial volumes as a column [plant, 1]."""
    return np.array([[state.initial_volume_hm3] for state in week.states])


def as_storage(week: Week, volume_hm3: Floats) -> Floats:
    """Convert volumes to storage: the change since the week began, in m3/s for a typical period."""
    return (volume_hm3 - initial_hm3(week)) / hm3_per_m3s(week)


def volume_limits_hm3(week: Week) -> Floats:
    """Return the hard limits on volume [(low, high), plant, period + 1]."""
    ends = np.empty((2, len(week.states), week.periods + 1))
    for index, state in enumerate(week.states):
        ends[:, index, 0] = state.initial_volume_hm3
        ends[:, index, 1:] = hard_range(week, index, VOLUME, FINAL_VOLUME).clip(
            *reservoir_range_hm3(week, index)
        )
    return ends


def end_gain_table(week: Week, plant: int) -> tuple[Floats, Floats]:
    """Return final volumes and what each adds to the objective: concave, except below the least volume."""
    state, (least, greatest) = week.states[plant], week.river.plants[plant].volume_hm3
    lowest, highest = reservoir_range_hm3(week, plant)[:, -1]
    whole = min(least, lowest), max(greatest, highest)
    table = state.end_value
    soft = [
        it for it in limits(week) if (it.rule, it.plant) == (FINAL_VOLUME, plant) and it.price is not None
    ]
    corners = [
        *whole,
        *(table.volume_hm3 if table else ()),
        *(end[-1] for it in soft for end in (it.low, it.high)),
    ]
    volumes = np.unique(np.clip(corners, *whole))
    gains = np.zeros(len(volumes))
    if table is not None:
        gains += np.interp(volumes, table.volume_hm3, table.value)
        gains -= np.interp(state.initial_volume_hm3, table.volume_hm3, table.value)
    for limit in soft:
        assert limit.price is not None
        gains -= (limit.price * limit.excess(volumes[:, None]))[:, -1]
    return volumes, gains


def spill_limits_m3s(week: Week, plant: int) -> Floats:
    """Return the hard limits on spill [(low, high), period], with the spillway at its best."""
    owner = week.river.plants[plant]
    low, high = hard_range(week, plant, SPILL)
    if owner.spillway is not None:
        high = np.minimum(high, max(owner.spillway.capacity_m3s))
    if owner.max_spill_m3s is not None:
        high = np.minimum(high, owner.max_spill_m3s)
    return np.array([low.clip(0), high])


def outflow_limits_m3s(week: Week) -> Floats:
    """Return the range of net outflow [(low, high), plant, period] that hard limits and units allow."""
    ends = np.empty((2, *week.inflow_m3s.shape))
    for index, plant in enumerate(week.river.plants):
        low, high = hard_range(week, index, OUTFLOW)
        least_spill, most_spill = spill_limits_m3s(week, index)
        turbines = np.array([unit.flow_m3s[1] for unit in plant.units]) @ week.available(index)
        pumps = np.array(
            [unit.pump.flow_m3s[1] if unit.pump else 0.0 for unit in plant.units]
        ) @ week.in_service(index)
        ends[:, index] = np.maximum(low, least_spill) - pumps, np.minimum(high, turbines + most_spill)
    return ends


def flow_scales_m3s(week: Week) -> Floats:
    """Return a typical flow for each plant: its capacity, or else that of the next below, or the inflow."""
    river = week.river
    own = [max(plant.capacity_m3s, plant.pumping_capacity_m3s) for plant in river.plants]
    otherwise = max(*own, float(np.abs(week.inflow_m3s).max()), 1e-2)
    return np.array(
        [
            next((own[at] for at in river.network.path_to_mouth(plant) if own[at]), otherwise)
            for plant in range(len(own))
        ]
    )


def add_balance(
    program: LinearProgram,
    week: Week,
    outflow_m3s: Floats,
    storage_gain: ArrayLike = 0.0,
    limits_hm3: Floats | None = None,
) -> Balance:
    """Add the water balance to a programme, with outflows within limits [(low, high), plant, period]."""
    low, high = as_storage(week, volume_limits_hm3(week) if limits_hm3 is None else limits_hm3)
    supply = given_supply_m3s(week) * lengths(week)
    outflow, storage = program.columns(*outflow_m3s), program.columns(low, high, storage_gain)
    rows = program.rows(supply, supply)
    program.add(rows, outflow, lengths(week))
    program.add(rows, storage[:, 1:])
    program.add(rows, storage[:, :-1], -1.0)
    for route, columns in zip(routes(week), outflow, strict=True):
        if route.reach.target is not None:
            program.add(rows[route.reach.target, route.arrives], columns[route.released], -route.water)
    return Balance(week, outflow, storage, rows)
