"""Tighten the bound in rounds: price the water, sweep each plant, narrow the corridor, refine the cells."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.kernels import in_parallel
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week
from hydrouc.schedule.balance import flow_scales_m3s
from hydrouc.schedule.bound.corridor import corridor
from hydrouc.schedule.bound.fleets import Fleets, can_name, counted_fleets, named_fleets
from hydrouc.schedule.bound.lagrangian import PlantSubproblem, Prices
from hydrouc.schedule.bound.planes import Planes, planes
from hydrouc.schedule.bound.pricing import better_prices, local_prices, subproblems
from hydrouc.schedule.bound.sweep import Sweep, sweep
from hydrouc.tables.combinations import PlantTables

# Of the objective: what rounding in a schedule may be worth, and in the bound's own sums.
_SCHEDULE_ROUNDING, _OWN_ROUNDING = 2e-6, 1e-9
# States at one moment, on average, for each step in a plant's capacity. Past it cells are made wider.
_MOST_STATES_PER_STEP = 250
_FEWEST_PRICING_STEPS, _MOST_PRICING_STEPS = 40, 160  # prices need only be good, so finer cells do not pay
_QUICK_TOLERANCE = 1e-3  # of the objective, for the prices of a quick bound


@dataclass(frozen=True)
class BoundResolution:
    """How finely one round of the Lagrangian bound is computed."""

    steps: int  # cells of outflow in a plant's capacity
    price_tolerance: float | None = None  # as a share of the objective; None keeps the last prices
    by_combination: bool = False  # tell units apart, and not only count them


class LagrangianBound:
    """A proven upper `bound` on a week's objective, tightened in rounds and valid after every call."""

    def __init__(self, week: Week, tables: list[PlantTables], clock: Clock) -> None:
        week = replace(week, closed_periods=None, relax_floors=True)
        self.week = week
        self.tables = tables
        self.clock = clock
        self.bound = math.inf
        self._within = corridor(week)
        self._counted = [counted_fleets(week, index, plant) for index, plant in enumerate(tables)]
        self._named: dict[int, Fleets] = {}
        self._prices: Prices | None = None
        self._swept: list[tuple[PlantSubproblem, Sweep]] = []

    def add_quick_bound(self, guess: Schedule) -> None:
        """Prove a loose bound from a schedule that need not be feasible. Rounds are unaffected."""
        prices = local_prices(self.week, guess, np.zeros_like(self.week.inflow_m3s))
        cover = self._planes(_FEWEST_PRICING_STEPS)
        relaxation = self._counted, cover, self._within
        prices = better_prices(
            *relaxation, prices, guess, _QUICK_TOLERANCE * abs(guess.objective), self.clock
        )
        plants = subproblems(*relaxation, prices)
        if np.isfinite(loose := np.array([plant.loose_bound for plant in plants])).all():
            self._record(loose, prices)

    def tighten(
        self, resolution: BoundResolution, schedule: Schedule, water_value_per_hm3: Floats | None = None
    ) -> None:
        """Lower the bound by one round, over the schedules at least as good as `schedule`."""
        week, size = self.week, max(abs(schedule.objective), 1.0)
        target = schedule.objective - _SCHEDULE_ROUNDING * size
        self._narrow(target)
        if self._prices is None:
            guess = np.zeros_like(week.inflow_m3s) if water_value_per_hm3 is None else water_value_per_hm3
            self._prices = local_prices(week, schedule, guess)
        if resolution.price_tolerance is not None:
            cover = self._planes(min(max(resolution.steps, _FEWEST_PRICING_STEPS), _MOST_PRICING_STEPS))
            tolerance = resolution.price_tolerance * size
            relaxation = self._counted, cover, self._within
            self._prices = better_prices(*relaxation, self._prices, schedule, tolerance, self.clock)
        plants = in_parallel(lambda plant: self._priced(plant, resolution), range(len(self.tables)))
        loose = np.array([plant.loose_bound for plant in plants])
        if not np.isfinite(loose).all():
            return
        self._record(loose, self._prices)
        needed = self._needed(loose, target)
        sweeps = in_parallel(lambda own: sweep(own, needed[own.plant], _block(own), self.clock), plants)
        self._swept = [(own, found) for own, found in zip(plants, sweeps, strict=True) if found is not None]
        if len(self._swept) == len(plants):
            self._record(np.array([found.bound for _, found in self._swept]), self._prices)

    def _planes(self, steps: int) -> list[Planes]:
        """Compute every plant's planes for pricing, with counted fleets."""
        fleets = enumerate(self._counted)
        return [planes(self.week, plant, own, self._within, steps, 60 + steps) for plant, own in fleets]

    def _priced(self, plant: int, resolution: BoundResolution) -> PlantSubproblem:
        """Build a plant's subproblem at the present prices and this resolution."""
        assert self._prices is not None
        self.clock.check()
        fleets = self._counted[plant]
        if resolution.by_combination and can_name(self.week, plant, self.tables[plant]):
            if plant not in self._named:
                self._named[plant] = named_fleets(self.week, plant, self.tables[plant])
            fleets = self._named[plant]
        capacity_m3s = flow_scales_m3s(self.week)[plant]
        states_per_step = float(np.diff(self._within.released[plant], axis=0).mean()) / capacity_m3s
        share = min(1.0, math.sqrt(_MOST_STATES_PER_STEP / max(states_per_step, 1.0)))
        steps = max(4, int(resolution.steps * share))
        cover = planes(self.week, plant, fleets, self._within, steps, 80 + min(resolution.steps, 400))
        return PlantSubproblem(self.week, plant, fleets, cover, self._within, self._prices)

    def _narrow(self, target: float) -> None:
        """Sweep the other way, and keep the releases through which `target` can still be reached."""
        swept, self._swept = self._swept, []
        if len(swept) < len(self.tables):
            return
        needed = self._needed(np.array([later.bound for _, later in swept]), target)
        sweeps = in_parallel(
            lambda at: sweep(at[0], needed[at[0].plant], _block(at[0]), self.clock, at[1]), swept
        )
        released = self._within.released.copy()
        for (plant, _), found in zip(swept, sweeps, strict=True):
            if found is not None:
                states = np.array([(stretch.first, stretch.last + 1) for stretch in found.stretches]).T
                released[plant.plant] = (plant.planes.step_m3s * states).clip(*released[plant.plant])
        narrower = corridor(self.week, released)
        # Only a schedule that leans on the audit's tolerances can lie outside; then keep the wider one.
        if (np.diff(narrower.released, axis=1) >= 0).all() and (np.diff(narrower.storage, axis=1) >= 0).all():
            self._within = narrower

    def _needed(self, bounds: Floats, target: float) -> Floats:
        """Return what each plant must earn for the river to reach `target`, if the others do their best."""
        assert self._prices is not None
        return bounds - (self._prices.constant + float(bounds.sum()) - target)

    def _record(self, bounds: Floats, prices: Prices) -> None:
        """Keep the sum of the plants' bounds, with a margin for rounding, if it is the least so far."""
        terms = np.r_[bounds, prices.constant]
        self.bound = min(self.bound, float(terms.sum() + _OWN_ROUNDING * np.abs(terms).sum()))


def _block(plant: PlantSubproblem) -> int:
    """Return how many states share one reward. Finer cells get blocks over which the head changes less."""
    planes = plant.planes
    states_in_band = (planes.storage[1] - planes.storage[0]) / planes.step_m3s
    return int(np.clip(states_in_band * 6 / planes.even_cells, 6, 256))
