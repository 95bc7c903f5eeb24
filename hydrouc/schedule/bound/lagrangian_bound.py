"""Tighten the bound in rounds: price the water, sweep each plant, narrow the corridor, refine the cells.

The prices come from column generation. That is no part of the proof, which holds for any prices.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.kernels import in_parallel
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.routing import at_head_time, end_share, hm3_per_m3s
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, as_storage, flow_scales_m3s, initial_hm3
from hydrouc.schedule.bound.corridor import Corridor, corridor
from hydrouc.schedule.bound.lagrangian import (
    PlantSubproblem,
    Prices,
    Sweep,
    sweep,
)
from hydrouc.schedule.bound.planes import (
    Fleets,
    Planes,
    can_name,
    counted_fleets,
    named_fleets,
    planes,
)
from hydrouc.solvers.interior import central_prices
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear
from hydrouc.tables.combinations import PlantTables

_MOST_ROUNDS = 8  # of column generation; later ones gain less than finer cells do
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
        prices = self._better_prices(cover, prices, guess, _QUICK_TOLERANCE * abs(guess.objective))
        plants = self._subproblems(cover, prices)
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
            self._prices = self._better_prices(cover, self._prices, schedule, tolerance)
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

    def _subproblems(self, cover: list[Planes], prices: Prices) -> list[PlantSubproblem]:
        """Build every plant's subproblem for pricing, with counted fleets."""
        plants = enumerate(zip(self._counted, cover, strict=True))
        return [PlantSubproblem(self.week, plant, *own, self._within, prices) for plant, own in plants]

    def _better_prices(
        self, cover: list[Planes], prices: Prices, schedule: Schedule, tolerance: float
    ) -> Prices:
        """Improve the prices by column generation, until their loose bound is within about `tolerance`."""

        def priced(at: Prices) -> tuple[list[PlantSubproblem], float]:
            plants = self._subproblems(cover, at)
            return plants, at.constant(self.week) + sum(plant.loose_bound for plant in plants)

        master = _Master(self.week, self._counted, self._within, schedule)
        plants, best = priced(prices)
        # Points that are best on every side of the guess keep the first duals from running wild.
        swing = np.abs(prices.middle).mean(axis=1, keepdims=True) + 1e-9
        for times, side in ((0.93, -1), (0.93, 1), (1.07, -1), (1.07, 1), (-0.1, 0), (3, 0)):
            self.clock.check()
            master.offer(priced(Prices(times * prices.water, prices.middle + side * swing))[0])
        for _ in range(_MOST_ROUNDS):
            self.clock.check()
            master.offer(plants)
            if (answer := master.solve()) is None:
                break
            trial, mixed = answer
            plants, value = priced(trial)
            if value < best:
                prices, best = trial, value
            else:  # The mix lacked points; a price part of the way there finds more useful ones.
                master.offer(plants)
                water = 0.8 * prices.water + 0.2 * trial.water
                trial = Prices(water, 0.8 * prices.middle + 0.2 * trial.middle)
                plants, value = priced(trial)
                prices, best = (trial, value) if value < best else (prices, best)
            if best - mixed <= max(tolerance, 0.1 * (best - schedule.objective)):
                break
        return prices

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
                released[plant.plant] = (plant.planes.outflow_m3s[1] * states).clip(*released[plant.plant])
        narrower = corridor(self.week, released)
        # Only a schedule that leans on the audit's tolerances can lie outside; then keep the wider one.
        if (np.diff(narrower.released, axis=1) >= 0).all() and (np.diff(narrower.storage, axis=1) >= 0).all():
            self._within = narrower

    def _needed(self, bounds: Floats, target: float) -> Floats:
        """Return what each plant must earn for the river to reach `target`, if the others do their best."""
        assert self._prices is not None
        return bounds - (self._prices.constant(self.week) + float(bounds.sum()) - target)

    def _record(self, bounds: Floats, prices: Prices) -> None:
        """Keep the sum of the plants' bounds, with a margin for rounding, if it is the least so far."""
        terms = np.r_[bounds, prices.constant(self.week)]
        self.bound = min(self.bound, float(terms.sum() + _OWN_ROUNDING * np.abs(terms).sum()))


def _block(plant: PlantSubproblem) -> int:
    """Return how many states share one reward. Finer cells get blocks over which the head changes less."""
    planes = plant.planes
    states_in_band = (planes.storage[1] - planes.storage[0]) / planes.outflow_m3s[1]
    return int(np.clip(states_in_band * 6 / planes.even_cells, 6, 256))


def local_prices(week: Week, schedule: Schedule, water_value_per_hm3: Floats) -> Prices:
    """Return a first guess of the Lagrange multipliers: the slopes at one schedule."""
    by_volume, worth = np.zeros(water_value_per_hm3.shape), week.hours * week.value_per_mwh()
    volumes = at_head_time(week, schedule.volume_hm3)
    for index, plant in enumerate(week.river.plants):
        drop_m = level_m(plant.forebay, volumes[index]) - level_m(plant.forebay, volumes[index] - 1e-4)
        flows, inlets = schedule.plan.flow_m3s[index], schedule.unit_inlet_m[index] - drop_m
        lower_mw = sum(map(unit_power_mw, plant.units, flows, inlets))
        by_volume[index] = (schedule.power_mw[index].sum(axis=0) - lower_mw) / 1e-4
    return Prices(hm3_per_m3s(week) * water_value_per_hm3, -hm3_per_m3s(week) * worth * by_volume)


class _Master:
    """The master LP of column generation, in which each plant's period is a mix of operating points."""

    def __init__(self, week: Week, fleets: list[Fleets], within: Corridor, schedule: Schedule) -> None:
        self.week, self.fleets = week, fleets
        self.worth = week.hours * week.value_per_mwh()
        power = np.array([plant.sum(axis=0) for plant in schedule.power_mw])
        self.scale = float(np.abs(self.worth * power).mean()) or 1.0
        self.capacity = flow_scales_m3s(week)[:, None]
        self.span = np.ptp(within.storage, axis=(1, 2))[:, None] + self.capacity
        low, high = initial_hm3(week) + hm3_per_m3s(week) * within.storage.transpose(1, 0, 2)
        # The schedule may be past a limit by rounding; its own points must stay a feasible mix.
        volume = schedule.volume_hm3
        self.limits_hm3 = np.array([np.minimum(low, volume), np.maximum(high, volume)])
        middle, plan = as_storage(week, at_head_time(week, schedule.volume_hm3)), schedule.plan
        # [plant][(period, units running, storage, outflow, power), point]
        self.points = [
            np.array([np.arange(week.periods), (plan.directions(plant) > 0).sum(axis=0), *own])
            for plant, own in enumerate(zip(middle, plan.outflow_m3s, power, strict=True))
        ]

    def offer(self, plants: list[PlantSubproblem]) -> None:
        """Add each period's best point for each number of units."""
        for plant in plants:
            periods, counts = np.nonzero(np.isfinite(plant.rewards.max(axis=2)))
            best = [periods, counts, *plant.best_points(periods, counts)]
            points = np.hstack([self.points[plant.plant], best])
            points = points[:, np.lexsort(points)]
            self.points[plant.plant] = points[:, np.r_[True, np.diff(points).any(axis=0)]]

    def solve(self) -> tuple[Prices, float] | None:
        """Return the dual prices and the best mix's value; None if the solver fails."""
        week, program, zeros = self.week, LinearProgram(), np.zeros(self.week.inflow_m3s.shape)
        unlimited = np.array([zeros - np.inf, zeros + np.inf])
        balance = add_balance(program, week, unlimited, limits_hm3=self.limits_hm3)
        mix_rows, outflow_rows, middle_rows = (program.rows(zeros + one, one) for one in (1, 0, 0))
        program.add(outflow_rows, balance.outflow, -1.0)
        program.add(middle_rows, balance.storage[:, :-1], end_share(week) - 1)
        program.add(middle_rows, balance.storage[:, 1:], -end_share(week))
        for plant, fleets in enumerate(self.fleets):
            when, counts, middle, outflow, power = self.points[plant]
            periods = when.astype(np.int64)
            weights = program.columns(0.0, np.inf, self.worth[periods] * power / self.scale)
            for rows, entries in ((mix_rows, 1.0), (outflow_rows, outflow), (middle_rows, middle)):
                program.add(rows[plant, periods], weights, entries)
            balance.add_end_gain(program, plant, self.scale)
            if cycle := (fleets.switch_charge + fleets.switch_charge.T)[0, :2].max():  # a start, and its stop
                before = (fleets.switch_charge == fleets.first_charge).all(axis=1).argmax()
                running = Linear.spread(week.periods, periods, weights, counts)
                program.require(running.change(float(before)), high=0.0, price=cycle / self.scale)
        columns, row_limits = program.bounds()
        sizes, row_sizes = np.ones(columns.shape[1]), np.ones(row_limits.shape[1])
        sizes[balance.outflow], sizes[balance.storage] = self.capacity, self.span
        row_sizes[balance.rows] = row_sizes[outflow_rows] = self.capacity
        row_sizes[middle_rows] = self.span
        if (answer := central_prices(program, sizes, row_sizes)) is None:
            return None
        value, prices = answer
        prices = self.scale * prices
        return Prices(prices[balance.rows], -prices[middle_rows]), self.scale * value
