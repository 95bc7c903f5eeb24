"""What a week's release from a river's reservoir earns, in its own plant and in those below it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.model import Plant, River
from hydrouc.river.physics import HM3_PER_M3S_HOUR
from hydrouc.study.model import WEEK_HOURS
from hydrouc.study.water_values.recursion import corners
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore
from hydrouc.tables.surfaces import available_units, surfaces

HEADS = 9  # volumes at which a plant's power curve is kept; between them it is interpolated
_PRICE_BLOCKS = 42  # four hours each; more would only lengthen the curves of earnings
HM3_PER_M3S_WEEK = HM3_PER_M3S_HOUR * WEEK_HOURS


@dataclass(frozen=True, eq=False)
class PlantPower:
    """A plant's concave curves of power against outflow, at several volumes."""

    plant: Plant
    volumes_hm3: Floats  # [head], in equal steps over the reservoir's range
    # [head] of [(outflow, power), point]: concave and rising, as if units shared the time; level past the end
    curves: list[Floats]

    @property
    def best_mwh_per_hm3(self) -> float:
        rates = (curve[1, 1] / curve[0, 1] for curve in self.curves if curve.shape[1] > 1)
        return float(max(rates, default=0.0)) / HM3_PER_M3S_HOUR


def plant_power(plant: Plant, store: TableStore, clock: Clock) -> PlantPower:
    """Compute a plant's curves of power against outflow from its tables."""
    volumes = np.linspace(*plant.volume_hm3, HEADS)
    if not plant.capacity_m3s:
        return PlantPower(plant, volumes, [np.zeros((2, 1))] * HEADS)
    found = surfaces(PlantTables(plant, store, clock), available_units(plant, frozenset()))
    best = np.fmax(np.fmax.reduce(found.power_mw), 0.0)[:: (len(found.volume_hm3) - 1) // (HEADS - 1)]
    curves = []
    for power in best:
        rising = np.array([found.discharge_m3s, power])[:, : power.argmax() + 1]
        curves.append(rising[:, corners(*rising)])
    return PlantPower(plant, volumes, curves)


def price_blocks(prices: Floats) -> Floats:
    """Sort a week's prices into blocks, as [(hours, mean price), block]. Negative ones count as 0."""
    ranked = np.sort(prices.clip(0))
    firsts = np.linspace(0, len(ranked), min(len(ranked), _PRICE_BLOCKS), endpoint=False).astype(int)
    counts = np.diff(np.r_[firsts, len(ranked)])
    return np.array([counts * WEEK_HOURS / len(ranked), np.add.reduceat(ranked, firsts) / counts])


def earnings(members: Sequence[tuple[Floats, float, float]], blocks: Floats) -> Floats:
    """Return a week's concave gain against its release in hm3, from the least allowed; level past the end.

    A member is a plant's curve, the flow that joins the release above it, and its least outflow.
    """
    least = max(0.0, *(floor - joining for _, joining, floor in members))
    bends = [curve[0] - joining for curve, joining, _ in members]
    flows = np.unique(np.hstack([[least], *bends]).clip(least))
    flows = flows[np.r_[True, np.diff(flows) > 1e-6]]
    power = np.sum([np.interp(flows + joining, *curve) for curve, joining, _ in members], axis=0)
    hours, prices = blocks
    water = np.outer(hours * HM3_PER_M3S_HOUR, np.diff(flows)).ravel()
    gains = np.outer(hours * prices, np.diff(power)).ravel()
    order = np.argsort(-gains / water)
    first = [[least * HM3_PER_M3S_WEEK], [(hours * prices).sum() * power[0]]]
    return np.hstack([first, [water[order], gains[order]]]).cumsum(axis=1)


_PENALTY_FACTOR = 10.0  # times the most that a hm3 can earn, so that lacking water never pays
_FINER = 4  # final volumes that are tried, for each step of the grid
_HELD_HEAD = 3 * (HEADS - 1) // 4  # a reservoir below is taken to stay three quarters full
_PONDAGE_HOURS = 6.0  # of its turbines' flow: with less room, a plant follows the one above


@dataclass(frozen=True, eq=False)
class RiverScenarios:
    """A river with its scenarios of weekly inflow and of price."""

    river: River
    ends: tuple[datetime, ...]  # [week]
    inflow_m3s: Floats  # [plant, scenario, week]: the mean local inflow
    prices: Floats | None  # [scenario, week, period]; without them, the gain is energy
    notes: tuple[str, ...] = ()

    @property
    def objective(self) -> str:
        return "energy" if self.prices is None else "revenue"


def stores_water(plant: Plant) -> bool:
    """Return whether a plant's reservoir has a range of volume."""
    return plant.volume_hm3[1] > plant.volume_hm3[0]


class RiverStages:
    """The weekly stages of one reservoir of a river, with the plants that its water passes below."""

    def __init__(
        self,
        given: RiverScenarios,
        powers: Sequence[PlantPower],
        index: int,
        levels: int,
        outflow_m3s: Floats,
    ) -> None:
        """`outflow_m3s` is [plant, scenario, week]: of those above it, and of those that join below."""
        river, self._powers, self._prices = given.river, powers, given.prices
        plant, self._path = river.plants[index], river.network.path_to_mouth(index)
        self.name = plant.name
        count, self.weeks = given.inflow_m3s.shape[1:]
        self.levels: Floats = np.linspace(*plant.volume_hm3, levels)
        self.shares: Floats = np.full(count, 1 / count)
        dearest = 1.0 if given.prices is None else max(float(given.prices.max()), 1.0)
        mwh_per_hm3 = sum(powers[at].best_mwh_per_hm3 for at in self._path)
        self.penalty = _PENALTY_FACTOR * dearest * max(mwh_per_hm3, 1.0)
        arriving = np.array(
            [
                given.inflow_m3s[at]
                + sum(outflow_m3s[up] for up in river.network.above(at) if up not in self._path)
                for at in self._path
            ]
        )
        self._inflow_hm3 = arriving[0] * HM3_PER_M3S_WEEK
        self._joining_m3s = arriving.cumsum(axis=0) - arriving[0]  # [place on the path, scenario, week]
        self._groups: list[list[int]] = []  # of places
        for place, at in enumerate(self._path):
            (low, high), flow = river.plants[at].volume_hm3, river.plants[at].capacity_m3s
            if not place or high - low > _PONDAGE_HOURS * HM3_PER_M3S_HOUR * flow:
                self._groups.append([])
            self._groups[-1].append(place)

    def worths(self, week: int, future: Floats, clock: Clock) -> Floats:
        """Return each scenario's best worth of a week from each level."""
        rows = range(len(self.shares))
        return np.array([self._best(row, week, self.levels, future, clock)[0] for row in rows])

    def outflow_m3s(self, worth: Floats, cyclic: bool, clock: Clock) -> Floats:
        """Simulate its outflow [scenario, week] on these values from half full; twice over if cyclic."""
        released = np.zeros(self._inflow_hm3.shape)
        for row in range(len(self.shares)):
            volume = self.levels.mean(keepdims=True)
            for week in list(range(self.weeks)) * (1 + cyclic):
                final = self._best(row, week, volume, worth[week + 1], clock)[1]
                released[row, week], volume = (volume - final)[0] + self._inflow_hm3[row, week], final
        return np.asarray(released.clip(0) / HM3_PER_M3S_WEEK)

    def _earnings(self, group: list[int], head: int, row: int, week: int, blocks: Floats) -> Floats:
        """Return the curve of gain against release of plants that pass the same water hour by hour."""
        members = []
        for place in group:
            power = self._powers[self._path[place]]
            curve = power.curves[_HELD_HEAD if place else head]
            members.append((curve, self._joining_m3s[place, row, week], power.plant.min_outflow_m3s))
        return earnings(members, blocks)

    def _best(
        self, row: int, week: int, starts: Floats, future: Floats, clock: Clock
    ) -> tuple[Floats, Floats]:
        """Return the best worth and its final volume for each initial one, in one scenario and week."""
        clock.check()
        blocks = price_blocks(np.ones(1) if self._prices is None else self._prices[row, week])
        own = [self._earnings(self._groups[0], head, row, week, blocks) for head in range(HEADS)]
        below = [self._earnings(group, 0, row, week, blocks) for group in self._groups[1:]]
        least = max(curve[0, 0] for curve in (own[0], *below))

        def rest(release: Floats) -> Floats:
            penalty = self.penalty * (release - least).clip(max=0)
            return sum((np.interp(release, *curve) for curve in below), penalty)

        # At a constant head, the best final volume is on the grid, or leaves a release whose last drop earns
        # what a layer is worth. The finer grid is for the head's effect.
        bends = np.hstack([curve[0] for curve in (own[HEADS // 2], *below)])
        slopes = np.diff(future) / np.diff(self.levels)
        gains = np.interp(bends, *own[HEADS // 2]) + rest(bends)
        even = bends[(gains - slopes[:, None] * bends).argmax(axis=1)]
        (low, high), water = self.levels[[0, -1]], starts[:, None] + self._inflow_hm3[row, week]
        grid = np.tile(np.linspace(low, high, _FINER * (len(self.levels) - 1) + 1), (len(starts), 1))
        finals = np.hstack([(water - np.r_[even, least]).clip(low, high), grid])
        release, head = water - finals, ((starts[:, None] + finals) / 2 - low) / (high - low) * (HEADS - 1)
        worth = rest(release) + np.interp(finals, self.levels, future)
        for at, curve in enumerate(own):
            worth += (1 - np.abs(head - at)).clip(0) * np.interp(release, *curve)
        # Of equal choices, the one that keeps the most water.
        best = worth.max(axis=1)
        return best, np.where(worth >= (best - 1e-12 * np.abs(best))[:, None], finals, low).max(axis=1)
