"""The week with its water balance priced: each plant becomes a problem of its own, bounded by a sweep.

A period's reward is worth x power - outflow price x outflow + middle price x storage at mid-period.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.kernels import inner_kernel
from hydrouc.river.routing import at_head_time, end_share, given_supply_m3s, hm3_per_m3s, lengths, routes
from hydrouc.river.week import Week
from hydrouc.schedule.balance import end_gain_table
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.planes import (
    FIRST_PLANE,
    LEAST_OUTFLOW,
    LEAST_POWER,
    SECOND_PLANE,
    Fleets,
    Planes,
)

# The last axis of a plant's `terms` [period, term].
WORTH, OUTFLOW_PRICE, MIDDLE_PRICE, OUTFLOW_LOW, OUTFLOW_HIGH, MIDDLE_LOW, MIDDLE_HIGH, LENGTH = range(8)
PERIOD_TERMS = 8


@dataclass(frozen=True, eq=False)
class Prices:
    """Lagrange multipliers [plant, period] of the water balance. Any of them give a valid bound."""

    water: Floats  # on the balance
    middle: Floats  # on "storage at mid-period follows from its two ends"

    def constant(self, week: Week) -> float:
        """Return the worth of the given inflows: the Lagrangian's constant term."""
        return float((self.water * given_supply_m3s(week) * lengths(week)).sum())

    def outflow(self, week: Week, plant: int) -> Floats:
        """Return the net price [period] of a plant's outflow: its worth here, less that on arrival below."""
        below = routes(week)[plant].worth_on_arrival(self.water)
        return np.asarray(self.water[plant] * lengths(week) - below)

    def storage(self, week: Week, plant: int) -> Floats:
        """Return the net price of a plant's storage at each period's edge, [period + 1]."""
        water, middle = np.pad(self.water[plant], 1), np.pad(self.middle[plant], 1)
        return np.asarray(np.diff(water) - end_share(week) * middle[:-1] - (1 - end_share(week)) * middle[1:])


class PlantSubproblem:
    """One plant's part of the Lagrangian relaxation at given prices, with a first, loose bound on it."""

    def __init__(
        self, week: Week, plant: int, fleets: Fleets, planes: Planes, within: Corridor, prices: Prices
    ):
        self.week = week
        self.plant = plant
        self.fleets = fleets
        self.planes = planes
        self.within = within
        self.storage_price = prices.storage(week, plant)
        volumes, gains = end_gain_table(week, plant)
        self._end_gain = (volumes - week.states[plant].initial_volume_hm3) / hm3_per_m3s(week), gains
        self.periods = np.empty((week.periods, PERIOD_TERMS))
        self.periods[:, WORTH] = week.hours * week.value_per_mwh()
        self.periods[:, LENGTH] = lengths(week)
        self.periods[:, OUTFLOW_PRICE] = prices.outflow(week, plant)
        self.periods[:, MIDDLE_PRICE] = prices.middle[plant]
        self.periods[:, [OUTFLOW_LOW, OUTFLOW_HIGH]] = within.outflow_m3s[plant].T
        self.periods[:, [MIDDLE_LOW, MIDDLE_HIGH]] = at_head_time(week, within.storage[plant]).T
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
        rewards = (price * at + np.interp(at, storages, gains) for at in (low, high, *corners))
        return np.asarray(reduce(np.maximum, rewards))

    def best_points(self, periods: Ints, counts: Ints) -> Floats:
        """Return the best vertex under each best cell's planes, [(storage, outflow, power), point]."""
        cells = self.rewards[periods, counts].argmax(axis=1)
        bands, planes, period = self.bands[periods, counts, cells], self.planes, self.periods[periods].T
        term = planes.terms[self.fleets.of_slot[periods, counts], cells, bands].T
        storage = np.array([planes.storage[bands], planes.storage[bands + 1]])
        storage = storage.clip(period[MIDDLE_LOW], period[MIDDLE_HIGH])
        outflow = np.array([term[LEAST_OUTFLOW], planes.outflow_m3s[cells + 1]])
        outflow = outflow.clip(period[OUTFLOW_LOW], period[OUTFLOW_HIGH])
        first, second = term[FIRST_PLANE : FIRST_PLANE + 3], term[SECOND_PLANE : SECOND_PLANE + 3]
        level, by_storage, by_outflow = second - first
        with np.errstate(divide="ignore", invalid="ignore"):  # parallel planes have no ridge
            ridge_outflow = np.nan_to_num(-(level + by_storage * storage) / by_outflow).clip(*outflow)
            ridge_storage = np.nan_to_num(-(level + by_outflow * outflow) / by_storage).clip(*storage)
        storages = np.vstack([storage, storage, storage, ridge_storage])
        outflows = np.vstack([outflow, outflow[::-1], ridge_outflow, outflow])
        power = np.minimum(
            *(plane[0] + plane[1] * storages + plane[2] * outflows for plane in (first, second))
        )
        power = np.where(period[WORTH] > 0, power, term[LEAST_POWER])
        reward = period[WORTH] * power - period[OUTFLOW_PRICE] * outflows
        best = (reward + period[MIDDLE_PRICE] * storages).argmax(axis=0)
        return np.array([storages, outflows, power])[:, best, np.arange(len(best))]

    def _walk_slots(self) -> None:
        """Compute the loose bound, in which storage may leap and only starts link the periods."""
        best, switch = self.rewards.max(axis=2), self.fleets.switch_charge
        until, onward = np.empty_like(best), np.zeros_like(best)
        until[0] = -self.fleets.first_charge
        for t in range(1, len(best)):
            until[t] = ((until[t - 1] + best[t - 1])[:, None] - switch).max(axis=0)
            onward[-1 - t] = (onward[-t] + best[-t] - switch).max(axis=1)
        storage = self.within.storage[self.plant]
        final = self.storage_reward(len(best), *storage[:, -1:])
        stored = np.cumsum(np.r_[(self.storage_price * storage).max(axis=0)[:-1], final])
        # [period, slot]: the most that the rest of the week adds to a period's reward.
        self.loose_rest: Floats = until + onward + stored[-1]
        # [period + 1]: the most earned before each moment.
        self.loose_until: Floats = np.r_[0.0, (until + best).max(axis=1) + stored[:-1]]
        self.loose_bound = float((self.loose_rest[0] + best[0]).max())


@dataclass(frozen=True, eq=False)
class Stretch:
    """The states of cumulative release still of interest at one moment, and the most earned on one side."""

    first: int
    values: Floats  # [state]; the storage at the moment itself is not counted

    @property
    def last(self) -> int:
        return self.first + len(self.values) - 1


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of a plant's dynamic programme: its bound, and the states that survive at each moment."""

    bound: float
    stretches: list[Stretch]  # [period + 1]


def sweep(
    plant: PlantSubproblem, needed: float, block: int, clock: Clock, later: Sweep | None = None
) -> Sweep | None:
    """Bound a plant's subproblem by a dynamic programme: backward, or with that as `later`, forward.

    Whatever cannot be part of a week that earns `needed` is dropped; None if nothing is left.
    Forward in time is the same problem in minus the release, so one kernel serves both ways.
    """
    forward, fleets = later is not None, plant.fleets
    useful = plant.rewards + plant.loose_rest[:, :, None] >= needed
    supplied = at_head_time(plant.week, plant.within.supplied[plant.plant])
    turn = slice(None, None, -1 if forward else 1)
    switch = np.ascontiguousarray(fleets.switch_charge.T) if forward else fleets.switch_charge
    way = (-1.0, 1 - end_share(plant.week)) if forward else (1.0, end_share(plant.week))
    if later is None:
        ends = np.floor(plant.within.released[plant.plant] / plant.planes.outflow_m3s[1]).astype(int).T
        other = [
            Stretch(int(first), np.broadcast_to(until, max(last - first + 1, 0)))
            for (first, last), until in zip(ends, plant.loose_until, strict=True)
        ]
    else:
        other = later.stretches

    found: list[Stretch] = []
    after, after_first, whole = np.zeros((0, 0)), 0, np.empty(len(plant.planes.storage))
    for moment in range(len(other) - 1, -1, -1)[turn]:
        clock.check()
        here = other[moment]
        values = np.full((len(switch), len(here.values)), -np.inf if found else 0.0)
        if found:
            t, first = moment - forward, -1 - here.last if forward else here.first
            widened = np.empty(2 * after.shape[1] + values.shape[1])
            period = plant.planes, fleets.of_slot[t], plant.periods[t], useful[t]
            inflow = supplied[0, t], supplied[1, t]
            step_back(*period, inflow, way, (first, after_first), block, after, values, widened, whole)
        if moment == 0:
            values -= fleets.first_charge[:, None]
        best, stored = values.max(axis=0)[turn], _storage_rewards(plant, moment, here)
        if forward and moment == 0:  # `later` has already paid for the first starts
            best = np.zeros_like(best)
        through = here.values + stored + best
        kept = np.flatnonzero(through >= needed)
        if not len(kept):
            return None
        keep = slice(kept[0], kept[-1] + 1)
        values = np.ascontiguousarray((values[:, turn][:, keep] + stored[keep])[:, turn])
        after = values
        if found:
            after = np.full(values.shape, -np.inf)
            switch_back(values, switch, after)
        found.append(Stretch(here.first + int(kept[0]), best[keep].copy()))
        after_first = -1 - found[-1].last if forward else found[-1].first
    return Sweep(float(through.max()), found if forward else found[::-1])


def _storage_rewards(plant: PlantSubproblem, moment: int, states: Stretch) -> Floats:
    """Return the most that the storage earns at this moment, [state]."""
    within = plant.within
    edges = plant.planes.outflow_m3s[1] * np.arange(states.first, states.last + 2)
    edges = edges.clip(*within.released[plant.plant, :, moment])
    supplied, (low, high) = within.supplied[plant.plant, :, moment], within.storage[plant.plant, :, moment]
    least, most = np.maximum(supplied[0] - edges[1:], low), np.minimum(supplied[1] - edges[:-1], high)
    return plant.storage_reward(moment, least, most)


@inner_kernel
def _box_reward(term: Floats, period: Floats, outflow_top: float, low: float, high: float) -> float:
    """Return the greatest reward in one cell of outflow, for a storage from `low` to `high`.

    Power is under both planes, so under any mix of the two. The best mix is one of four.
    """
    least, most = max(term[LEAST_OUTFLOW], period[OUTFLOW_LOW]), min(outflow_top, period[OUTFLOW_HIGH])
    if least > most or low > high:
        return -np.inf
    worth, by_storage, by_outflow = period[WORTH], period[MIDDLE_PRICE], -period[OUTFLOW_PRICE]
    if worth <= 0:
        level = worth * term[LEAST_POWER]
        level += max(by_storage * low, by_storage * high)
        return float(level + max(by_outflow * least, by_outflow * most))
    level = worth * term[FIRST_PLANE]
    by_storage += worth * term[FIRST_PLANE + 1]
    by_outflow += worth * term[FIRST_PLANE + 2]
    shift = worth * (term[SECOND_PLANE] - term[FIRST_PLANE])
    storage_shift = worth * (term[SECOND_PLANE + 1] - term[FIRST_PLANE + 1])
    outflow_shift = worth * (term[SECOND_PLANE + 2] - term[FIRST_PLANE + 2])
    best = np.inf
    for mix in (0.0, 1.0, -by_storage / storage_shift, -by_outflow / outflow_shift):
        if 0.0 <= mix <= 1.0:
            along, across = by_storage + mix * storage_shift, by_outflow + mix * outflow_shift
            reward = mix * shift + max(along * low, along * high) + max(across * least, across * most)
            best = min(best, reward)
    return float(level + best)


@inner_kernel
def _band_of(edges: Floats, storage: float) -> int:
    """Return the band that holds a storage, held at the ends."""
    place = (storage - edges[0]) / (edges[1] - edges[0])
    return int(min(max(place, 0.0), len(edges) - 2.0))


@inner_kernel
def cell_rewards(planes: Planes, fleets: Ints, periods: Floats, rewards: Floats, bands: Ints) -> None:
    """Fill `rewards` [period, slot, cell], all -inf, with the most at any storage; `bands` with where."""
    edges = planes.storage
    for t in range(len(periods)):
        period = periods[t]
        first, last = _band_of(edges, period[MIDDLE_LOW]), _band_of(edges, period[MIDDLE_HIGH])
        for slot in range(fleets.shape[1]):
            for cell in range(rewards.shape[2] if fleets[t, slot] >= 0 else 0):
                terms, top = planes.terms[fleets[t, slot], cell], planes.outflow_m3s[cell + 1]
                for band in range(first, last + 1):
                    low = max(edges[band], period[MIDDLE_LOW])
                    high = min(edges[band + 1], period[MIDDLE_HIGH])
                    reward = _box_reward(terms[band], period, top, min(low, high), high)
                    if reward > rewards[t, slot, cell]:
                        rewards[t, slot, cell], bands[t, slot, cell] = reward, band


@inner_kernel
def _widen(source: Floats, width: int, target: Floats) -> None:
    """Fill `target` with a sliding maximum: target[k] = max(source[k - width + 1 : k + 1])."""
    # Cut into runs of `width`; a window is the end of one run and the start of the next.
    for start in range(0, len(target), width):
        best = -np.inf
        for k in range(start, min(start + width, len(target))):
            if k < len(source) and source[k] > best:
                best = source[k]
            target[k] = best
        best = -np.inf
        for k in range(min(start, len(source)) - 1, max(start - width, -1), -1):
            best = max(best, source[k])
            target[k + width - 1] = max(target[k + width - 1], best)


@inner_kernel
def _raise_to(target: Floats, source: Floats, reward: float) -> None:
    """Raise each target[i] to source[i] + reward, where that is greater."""
    for i in range(len(target)):
        value, so_far = source[i] + reward, target[i]
        target[i] = value if value > so_far else so_far


@inner_kernel
def step_back(
    planes: Planes,
    fleets: Ints,
    period: Floats,
    useful: Bools,
    supplied: tuple[float, float],
    way: tuple[float, float],
    firsts: tuple[int, int],
    block: int,
    after: Floats,
    before: Floats,
    widened: Floats,
    whole: Floats,
) -> None:
    """Fill `before` [slot, state], all -inf, with the most from this period on, given `after` for the rest.

    State i holds every release from i to i + 1 steps; `firsts` are the two arrays' first states.
    `way` is a sign and a share: the storage that sets the head is `supplied` less the sign times the
    release that share of the way through the period. `useful` is [slot, cell].
    `widened` and `whole` are room to work in.
    """
    edges, step = planes.storage, planes.outflow_m3s[1]
    (sign, share), length = way, period[LENGTH]
    for slot in range(len(fleets)):
        width = 0
        for cell in range(useful.shape[1]):
            if not useful[slot, cell]:
                continue
            terms = planes.terms[fleets[slot], cell]
            bottom = planes.outflow_m3s[cell]
            top = planes.outflow_m3s[cell + 1]
            even, slow, fast = cell < planes.even_cells and length == 1, bottom * length, top * length
            least, most = (cell, cell + 1) if even else (math.floor(slow / step), math.ceil(fast / step))
            # Jumps that would leave both arrays behind need no room.
            least = max(least, firsts[1] - firsts[0] - before.shape[1] + 1)
            most = min(most, firsts[1] - firsts[0] + after.shape[1] - 1)
            if least > most:
                continue
            if most - least + 1 != width:
                width = most - least + 1
                _widen(after[slot], width, widened[: after.shape[1] + width - 1])
            offset = firsts[0] + most - firsts[1]
            for band in range(len(whole)):
                whole[band] = np.nan
            end = min(before.shape[1], after.shape[1] + width - 1 - offset)
            for start in range(max(0, -offset), end, block):
                stop = min(start + block, end)
                near = sign * (step * (firsts[0] + start) + share * slow)
                far = sign * (step * (firsts[0] + stop) + share * fast)
                low = max(supplied[0] - max(near, far), period[MIDDLE_LOW])
                high = min(supplied[1] - min(near, far), period[MIDDLE_HIGH])
                if low > high:
                    continue
                first, last = _band_of(edges, low), _band_of(edges, high)
                first_top = high if first == last else max(edges[first + 1], low)
                reward = _box_reward(terms[first], period, top, low, first_top)
                if last > first:
                    reward = max(reward, _box_reward(terms[last], period, top, min(edges[last], high), high))
                for band in range(first + 1, last):
                    if np.isnan(whole[band]):
                        whole[band] = _box_reward(terms[band], period, top, edges[band], edges[band + 1])
                    reward = max(reward, whole[band])
                _raise_to(before[slot, start:stop], widened[start + offset :], reward)


@inner_kernel
def switch_back(values: Floats, charges: Floats, switched: Floats) -> None:
    """Fill `switched` [slot, state], all -inf, with the most over the next slot, less its charge."""
    for slot in range(len(switched)):
        for following in range(len(values)):
            _raise_to(switched[slot], values[following], -charges[slot, following])
