"""The week with its water balance and its rules priced: each plant becomes a problem of its own."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.routing import at_head_time, end_share, given_supply_m3s, hm3_per_m3s, lengths, routes
from hydrouc.river.schedule import water_cost_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import end_gain_table, initial_hm3
from hydrouc.schedule.bound import terms as at
from hydrouc.schedule.bound.backwater import rise_range_m
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.fleets import Fleets
from hydrouc.schedule.bound.planes import Planes
from hydrouc.schedule.bound.priced_rules import Priced, priced_rules
from hydrouc.schedule.bound.rewards import cell_rewards


@dataclass(frozen=True, eq=False)
class Prices:
    """The multipliers of what the bound relaxes. Any give a valid bound; good ones give a tight one."""

    week: Week
    water: Floats  # [plant, period], on the balance
    middle: Floats  # [plant, period], on "storage at mid-period follows from its two ends"
    rules: Floats  # [row] of the `priced_rules`; made admissible wherever they are used

    def towards(self, other: "Prices", share: float) -> "Prices":
        """Return the prices this share of the way to others."""
        pairs = (self.water, other.water), (self.middle, other.middle), (self.rules, other.rules)
        return Prices(self.week, *((1 - share) * own + share * theirs for own, theirs in pairs))

    @cached_property
    def gains(self) -> Floats:
        """What the rules' prices pay for one unit of each quantity: [Priced, plant, period]."""
        rules = priced_rules(self.week)
        return rules.gains(rules.admissible(self.rules))

    @cached_property
    def constant(self) -> float:
        """The part of the bound that no plant's decisions change."""
        week, rules = self.week, priced_rules(self.week)
        supply = (self.water * given_supply_m3s(week) * lengths(week)).sum()
        # Each running unit's gain is credited for all units here, and charged back to each slot.
        units = np.array([len(plant.units) for plant in week.river.plants])
        all_running = units @ self.gains[Priced.RUNNING].clip(0).sum(axis=1)
        return float(supply + rules.constant(rules.admissible(self.rules)) + all_running)

    def outflow(self, plant: int) -> Floats:
        """Return what each period's release costs: the water's worth here, less its worth on arrival."""
        week = self.week
        price = self.water[plant] * lengths(week) - routes(week)[plant].worth_on_arrival(self.water)
        return np.asarray(price + water_cost_per_m3s(week)[plant] - self.gains[Priced.OUTFLOW, plant])

    def storage(self, plant: int) -> Floats:
        """Return what storage earns at each of the periods' edges."""
        water, middle, share = (
            np.pad(self.water[plant], 1),
            np.pad(self.middle[plant], 1),
            end_share(self.week),
        )
        return np.asarray(
            np.diff(water)
            - share * middle[:-1]
            - (1 - share) * middle[1:]
            + np.r_[0.0, self.gains[Priced.STORAGE, plant]]
        )

    def switch_charges(self, plant: int, fleets: Fleets) -> tuple[Floats, Floats]:
        """Return the charge for each first slot, and for entering each period: [period, from, to].

        None is negative, which lets a sweep leave one out and stay a bound.
        """
        running, starts, stops = self.gains[Priced.RUNNING :, plant]
        if not self.gains[Priced.RUNNING :, plant].any():
            return fleets.first_charge, np.broadcast_to(
                fleets.switch_charge, (len(running), *fleets.switch_charge.shape)
            )
        units, counts = len(self.week.river.plants[plant].units), np.abs(fleets.running)
        idle = units * running.clip(0)[:, None] - np.outer(running, counts)
        rise = counts - counts[:, None]
        events = np.multiply.outer(starts, rise.clip(0)) + np.multiply.outer(stops, (-rise).clip(0))
        return fleets.first_charge + idle[0], fleets.switch_charge + idle[:, None] - events


class PlantSubproblem:
    """One plant's week at given prices: the most that each period can earn, and the loose bound."""

    def __init__(
        self, week: Week, plant: int, fleets: Fleets, planes: Planes, within: Corridor, prices: Prices
    ):
        self.plant, self.fleets, self.planes, self.within = plant, fleets, planes, within
        self.week, self.storage_price = week, prices.storage(plant)
        self.first_charge, self.switch_charge = prices.switch_charges(plant, fleets)
        volumes, gains = end_gain_table(week, plant)
        self._end_gain = (volumes - week.states[plant].initial_volume_hm3) / hm3_per_m3s(week), gains
        self.periods = np.empty((week.periods, at.PERIOD_TERMS))
        # Reserve is capacity less power. A charge on it is left out, which can only raise the bound.
        by_reserve = prices.gains[Priced.RESERVE, plant].clip(0)
        by_power = week.hours * week.value_per_mwh() + prices.gains[Priced.POWER, plant]
        self.periods[:, at.WORTH] = by_power - by_reserve
        self.periods[:, at.CAPACITY_GAIN] = by_reserve
        self.periods[:, at.TURBINED_GAIN] = prices.gains[Priced.TURBINED, plant]
        self.periods[:, at.BACKWATER_GAIN] = prices.gains[Priced.BACKWATER, plant]
        self.periods[:, at.LENGTH] = lengths(week)
        self.periods[:, at.OUTFLOW_PRICE] = prices.outflow(plant)
        self.periods[:, at.MIDDLE_PRICE] = prices.middle[plant]
        self.periods[:, [at.OUTFLOW_LOW, at.OUTFLOW_HIGH]] = within.outflow_m3s[plant].T
        middle = at_head_time(week, within.storage)
        self.periods[:, [at.MIDDLE_LOW, at.MIDDLE_HIGH]] = middle[plant].T
        rise_m = rise_range_m(week, plant, initial_hm3(week)[..., None] + hm3_per_m3s(week) * middle)
        self.periods[:, [at.BACKWATER_LOW, at.BACKWATER_HIGH]] = rise_m.T
        shape = (*fleets.of_slot.shape, len(planes.outflow_m3s) - 1)
        self.rewards: Floats = np.full(shape, -np.inf)  # [period, slot, cell]
        self.bands: Ints = np.zeros(shape, np.int64)
        cell_rewards(planes, fleets.of_slot, self.periods, self.rewards, self.bands)

        self._walk_slots()

    def storage_reward(self, moment: int, low: Floats, high: Floats) -> Floats:
        """Return the most that a storage between `low` and `high` earns after so many periods."""
        price = self.storage_price[moment]
        storages, gains = self._end_gain
        if moment < self.week.periods or not gains.any():
            return np.asarray(price * (high if price > 0 else low))
        # The gain is piecewise linear, so the best in a range is at a corner or an end. The range's ends may
        # lie past the table's by rounding.
        corners = (np.minimum(np.maximum(corner, low), high) for corner in storages)
        rewards = (price * storage + np.interp(storage, storages, gains) for storage in (low, high, *corners))
        return np.asarray(reduce(np.maximum, rewards))

    def _walk_slots(self) -> None:
        """Compute the loose bound, in which storage may leap and only starts link the periods."""
        best, switch = self.rewards.max(axis=2), self.switch_charge
        until, onward = np.empty_like(best), np.zeros_like(best)
        until[0] = -self.first_charge
        for t in range(1, len(best)):
            until[t] = ((until[t - 1] + best[t - 1])[:, None] - switch[t]).max(axis=0)
            onward[-1 - t] = (onward[-t] + best[-t] - switch[-t]).max(axis=1)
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
