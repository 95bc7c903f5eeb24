"""Ranges that hold every schedule at least as good as the best known.

*Released* is a plant's outflow since the week began, and *storage* its gain in volume since then;
both are in m3/s for one period, so that storage = supplied - released.
"""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.water import delayed
from hydrouc.river.week import Week
from hydrouc.schedule.balance import as_storage, given_supply_m3s, legal_floor_m3s, volume_limits_hm3

_OUTWARDS = np.array([[-1e-6], [1e-6]])  # against rounding


@dataclass(frozen=True, eq=False)
class Corridor:
    """Each array is [plant, (low, high), period + 1]."""

    released: Floats
    supplied: Floats
    storage: Floats

    def outflow_m3s(self, plant: int) -> Floats:
        """[(low, high), period]"""
        released = self.released[plant]
        return np.asarray(released[:, 1:] - released[::-1, :-1])


def corridor(week: Week, released: Floats | None = None) -> Corridor:
    """What the balance and the volume limits leave of the given ranges of release."""
    shape = (len(week.states), 2, week.periods + 1)
    released = np.broadcast_to([[0.0], [np.inf]], shape).copy() if released is None else released.copy()
    supplied, storage = (
        np.zeros(shape),
        as_storage(week, volume_limits_hm3(week)).transpose(1, 0, 2) + _OUTWARDS,
    )
    supplied[:, :, 1:] = np.cumsum(given_supply_m3s(week), axis=1)[:, None]
    floor = np.pad(np.cumsum(legal_floor_m3s(week), axis=1), ((0, 0), (1, 0)))
    for plant in week.river.upstream_first():
        low, high = _meet(released[plant], supplied[plant] - storage[plant, ::-1]) - floor[plant]
        released[plant] = np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]
        released[plant] += floor[plant] + _OUTWARDS
        storage[plant] = _meet(storage[plant], supplied[plant] - released[plant, ::-1])
        if (below := week.river.below(plant)) is not None:
            supplied[below] += [delayed(week, plant, side) for side in released[plant]]
    return Corridor(released, supplied, storage)


def _meet(one: Floats, other: Floats) -> Floats:
    return np.array([np.maximum(one[0], other[0]), np.minimum(one[1], other[1])])
