"""The week with its water balance priced: each plant becomes a problem of its own."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.routing import at_head_time, end_share, given_supply_m3s, hm3_per_m3s, lengths, routes
from hydrouc.river.week import Week
from hydrouc.schedule.balance import end_gain_table
from hydrouc.schedule.bound import rewards as kernels
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.fleets import Fleets
from hydrouc.schedule.bound.planes import Planes


@dataclass(frozen=True, eq=False)
class Prices:
    """Any prices give a valid bound; good ones give a tight one. Both are [plant, period]."""

    water: Floats  # on the balance
    middle: Floats  # on "storage at mid-period follows from its two ends"

    def constant(self, week: Week) -> float:
        return float((self.water * given_supply_m3s(week) * lengths(week)).sum())

    def outflow(self, week: Week, plant: int) -> Floats:
        """[period]: what released water is worth here, less what it is worth on arrival below."""
        return np.asarray(
            self.water[plant] * lengths(week) - routes(week)[plant].worth_on_arrival(self.water)
        )

    def storage(self, week: Week, plant: int) -> Floats:
        """[period + 1]"""
        water, middle = np.pad(self.water[plant], 1), np.pad(self.middle[plant], 1)
        return np.asarray(np.diff(water) - end_share(week) * middle[:-1] - (1 - end_share(week)) * middle[1:])


class PlantSubproblem:
    def __init__(
        self, week: Week, plant: int, fleets: Fleets, planes: Planes, within: Corridor, prices: Prices
    ):
        self.plant, self.fleets, self.planes, self.within = plant, fleets, planes, within
        self.week, self.storage_price = week, prices.storage(week, plant)
        volumes, gains = end_gain_table(week, plant)
        self._end_gain = (volumes - week.states[plant].initial_volume_hm3) / hm3_per_m3s(week), gains
        self.periods = np.empty((week.periods, kernels.PERIOD_TERMS))
        self.periods[:, kernels.WORTH] = week.hours * week.value_per_mwh()
        self.periods[:, kernels.LENGTH] = lengths(week)
        self.periods[:, kernels.OUTFLOW_PRICE] = prices.outflow(week, plant)
        self.periods[:, kernels.MIDDLE_PRICE] = prices.middle[plant]
        self.periods[:, [kernels.OUTFLOW_LOW, kernels.OUTFLOW_HIGH]] = within.outflow_m3s[plant].T
        self.periods[:, [kernels.MIDDLE_LOW, kernels.MIDDLE_HIGH]] = at_head_time(
            week, within.storage[plant]
        ).T
        shape = (*fleets.of_slot.shape, len(planes.outflow_m3s) - 1)
        self.rewards: Floats = np.full(shape, -np.inf)  # [period, slot, cell]
        self.bands: Ints = np.zeros(shape, np.int64)
        kernels.cell_rewards(planes, fleets.of_slot, self.periods, self.rewards, self.bands)

        self._walk_slots()

    def storage_reward(self, moment: int, low: Floats, high: Floats) -> Floats:
        """The most that a storage between `low` and `high` earns after so many periods."""
        price = self.storage_price[moment]
        storages, gains = self._end_gain
        if moment < self.week.periods or not gains.any():
            return np.asarray(price * (high if price > 0 else low))
        # The gain is piecewise linear, so the best in a range is at a corner or an end. The range's ends may
        # lie past the table's by rounding.
        corners = (np.minimum(np.maximum(corner, low), high) for corner in storages)
        rewards = (price * at + np.interp(at, storages, gains) for at in (low, high, *corners))
        return np.asarray(reduce(np.maximum, rewards))

    def _walk_slots(self) -> None:
        """The loose bound: storage may leap at will, so only starts link the periods."""
        best, switch = self.rewards.max(axis=2), self.fleets.switch_charge
        until, onward = np.empty_like(best), np.zeros_like(best)
        until[0] = -self.fleets.first_charge
        for t in range(1, len(best)):
            until[t] = ((until[t - 1] + best[t - 1])[:, None] - switch).max(axis=0)
            onward[-1 - t] = (onward[-t] + best[-t] - switch).max(axis=1)
        storage = self.within.storage[self.plant]
        stored = np.cumsum(
            np.r_[
                (self.storage_price * storage).max(axis=0)[:-1],
                self.storage_reward(len(best), *storage[:, -1:]),
            ]
        )
        # [period, slot]: the most that the rest of the week adds to a period's reward.
        self.loose_rest: Floats = until + onward + stored[-1]
        # [period + 1]: the most earned before each moment.
        self.loose_until: Floats = np.r_[0.0, (until + best).max(axis=1) + stored[:-1]]
        self.loose_bound = float((self.loose_rest[0] + best[0]).max())
