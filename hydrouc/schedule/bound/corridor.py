"""Ranges that hold every schedule at least as good as the best known.

*Released* is a plant's outflow, net of pumping, since the week began, and *storage* its gain in volume;
both are in m3/s for a typical period, so that storage = supplied - released.
"""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.routing import given_supply_m3s, lengths, routes
from hydrouc.river.week import Week
from hydrouc.schedule.balance import as_storage, outflow_limits_m3s, volume_limits_hm3

_OUTWARDS = np.array([[-1e-6], [1e-6]])  # against rounding


@dataclass(frozen=True, eq=False)
class Corridor:
    """Ranges of cumulative release, supply, storage and outflow that hold every good enough schedule."""

    released: Floats  # these three are [plant, (low, high), period + 1]
    supplied: Floats
    storage: Floats
    outflow_m3s: Floats  # [plant, (low, high), period]


def corridor(week: Week, released: Floats | None = None) -> Corridor:
    """Narrow the given ranges of release by the water balance and the limits on volume and outflow."""
    shape = (len(week.states), 2, week.periods + 1)
    floors = np.array([-np.inf if plant.pumping_capacity_m3s else 0.0 for plant in week.river.plants])
    if released is None:
        released = np.broadcast_to([[[floor], [np.inf]] for floor in floors], shape)
    released = released.copy()
    supplied = np.zeros(shape)
    storage = as_storage(week, volume_limits_hm3(week)).transpose(1, 0, 2) + _OUTWARDS
    supplied[:, :, 1:] = np.cumsum(given_supply_m3s(week) * lengths(week), axis=1)[:, None]
    outflow, edges = outflow_limits_m3s(week).transpose(1, 0, 2) + 200 * _OUTWARDS, week.edges_hours
    for plant in week.river.network.upstream_first():
        low, high = _meet(released[plant], supplied[plant] - storage[plant, ::-1])
        # A release grows no slower than the least outflow, and no faster than the greatest.
        rates = outflow[plant].clip(floors[plant]) * lengths(week)
        rates = rates.clip(max=abs(high).max() - low.min(initial=0) + 1)  # finite, and never binding
        slowest, fastest = np.pad(np.cumsum(rates, axis=1), ((0, 0), (1, 0)))
        low_after = _backwards(np.maximum, low - fastest) + fastest
        low = np.maximum(np.maximum.accumulate(low - slowest) + slowest, low_after)
        high_after = _backwards(np.minimum, high - slowest) + slowest
        high = np.minimum(high_after, np.minimum.accumulate(high - fastest) + fastest)
        released[plant] = np.array([low, high]) + _OUTWARDS
        storage[plant] = _meet(storage[plant], supplied[plant] - released[plant, ::-1])
        gone = released[plant, :, 1:] - released[plant, ::-1, :-1]
        outflow[plant] = _meet(outflow[plant], gone / lengths(week))
        _, below, travel_hours = routes(week)[plant].reach
        if below is not None:
            left_at = edges - travel_hours
            supplied[below] += [np.interp(left_at, edges, side) for side in released[plant]]
    return Corridor(released, supplied, storage, outflow)


def _backwards(extreme: np.ufunc, values: Floats) -> Floats:
    """Return the running maximum or minimum from the end."""
    return np.asarray(extreme.accumulate(values[::-1])[::-1])


def _meet(one: Floats, other: Floats) -> Floats:
    """Intersect two ranges [(low, high), ...]."""
    return np.array([np.maximum(one[0], other[0]), np.minimum(one[1], other[1])])
