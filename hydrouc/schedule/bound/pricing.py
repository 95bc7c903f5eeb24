"""Good prices, by column generation: a linear programme mixes operating points and gives its duals.

Nothing here is part of the proof, which holds for any prices.
"""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.routing import at_head_time, end_share, hm3_per_m3s
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, as_storage, flow_scales_m3s, initial_hm3
from hydrouc.schedule.bound import rewards as kernels
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.fleets import Fleets
from hydrouc.schedule.bound.lagrangian import PlantSubproblem, Prices
from hydrouc.schedule.bound.planes import FIRST_PLANE, LEAST_OUTFLOW, LEAST_POWER, SECOND_PLANE, Planes
from hydrouc.solvers.interior import central_prices
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_MOST_ROUNDS = 8


def local_prices(week: Week, schedule: Schedule, water_value_per_hm3: Floats) -> Prices:
    """A first guess: the slopes at one schedule."""
    by_volume, worth = np.zeros(water_value_per_hm3.shape), week.hours * week.value_per_mwh()
    for index, (plant, volume) in enumerate(
        zip(week.river.plants, at_head_time(week, schedule.volume_hm3), strict=True)
    ):
        drop_m = level_m(plant.forebay, volume) - level_m(plant.forebay, volume - 1e-4)
        lower = zip(
            plant.units, schedule.plan.flow_m3s[index], schedule.unit_inlet_m[index] - drop_m, strict=True
        )
        by_volume[index] = (
            schedule.power_mw[index].sum(axis=0) - sum(unit_power_mw(*at) for at in lower)
        ) / 1e-4
    return Prices(hm3_per_m3s(week) * water_value_per_hm3, -hm3_per_m3s(week) * worth * by_volume)


def better_prices(
    week: Week,
    fleets: list[Fleets],
    planes: list[Planes],
    within: Corridor,
    prices: Prices,
    schedule: Schedule,
    tolerance: float,
    clock: Clock,
) -> Prices:
    """Prices whose loose bound is within about `tolerance` of the least. The fleets must be counted ones."""

    def priced(at: Prices) -> tuple[list[PlantSubproblem], float]:
        plants = [PlantSubproblem(week, p, fleets[p], planes[p], within, at) for p in range(len(fleets))]
        return plants, at.constant(week) + sum(plant.loose_bound for plant in plants)

    master = _Master(week, fleets, within, schedule)
    plants, best = priced(prices)
    # Points that are best on every side of the guess keep the first duals from running wild.
    swing = np.abs(prices.middle).mean(axis=1, keepdims=True) + 1e-9
    for water, middle in ((0.93, -1), (0.93, 1), (1.07, -1), (1.07, 1), (-0.1, 0), (3, 0)):
        clock.check()
        master.offer(priced(Prices(water * prices.water, prices.middle + middle * swing))[0])
    for _ in range(_MOST_ROUNDS):
        clock.check()
        master.offer(plants)
        if (answer := master.solve()) is None:
            break
        trial, mixed = answer
        plants, value = priced(trial)
        if value < best:
            prices, best = trial, value
        else:  # The mix lacked points; a price part of the way there finds more useful ones.
            master.offer(plants)
            trial = Prices(0.8 * prices.water + 0.2 * trial.water, 0.8 * prices.middle + 0.2 * trial.middle)
            plants, value = priced(trial)
            prices, best = (trial, value) if value < best else (prices, best)
        if best - mixed <= max(tolerance, 0.1 * (best - schedule.objective)):
            break
    return prices


class _Master:
    """Each period of each plant is a mix of points: (units running, storage, outflow, power)."""

    def __init__(self, week: Week, fleets: list[Fleets], within: Corridor, schedule: Schedule) -> None:
        self.week, self.fleets = week, fleets
        self.worth = week.hours * week.value_per_mwh()
        power = np.array([plant.sum(axis=0) for plant in schedule.power_mw])
        self.scale = float(np.abs(self.worth * power).mean()) or 1.0
        self.capacity = flow_scales_m3s(week)[:, None]
        self.span = np.ptp(within.storage, axis=(1, 2))[:, None] + self.capacity
        limits_hm3 = initial_hm3(week) + hm3_per_m3s(week) * within.storage.transpose(1, 0, 2)
        # The schedule may be past a limit by rounding; its own points must stay a feasible mix.
        self.limits_hm3 = np.array(
            [np.minimum(limits_hm3[0], schedule.volume_hm3), np.maximum(limits_hm3[1], schedule.volume_hm3)]
        )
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
            points = np.hstack(
                [self.points[plant.plant], [periods, counts, *_best_points(plant, periods, counts)]]
            )
            points = points[:, np.lexsort(points)]
            self.points[plant.plant] = points[:, np.r_[True, np.diff(points).any(axis=0)]]

    def solve(self) -> tuple[Prices, float] | None:
        """The duals and the best mix's value; None if the solver fails, which costs tightness alone."""
        week, program, zeros = self.week, LinearProgram(), np.zeros(self.week.inflow_m3s.shape)
        balance = add_balance(
            program, week, np.array([zeros - np.inf, zeros + np.inf]), limits_hm3=self.limits_hm3
        )
        mix_rows, outflow_rows, middle_rows = (program.rows(zeros + one, one) for one in (1, 0, 0))
        program.add(outflow_rows, balance.outflow, -1.0)
        program.add(middle_rows, balance.storage[:, :-1], end_share(week) - 1)
        program.add(middle_rows, balance.storage[:, 1:], -end_share(week))
        for plant, (fleets, (when, counts, middle, outflow, power)) in enumerate(
            zip(self.fleets, self.points, strict=True)
        ):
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
        row_sizes[balance.rows], row_sizes[outflow_rows], row_sizes[middle_rows] = (
            self.capacity,
            self.capacity,
            self.span,
        )
        if (answer := central_prices(program, sizes, row_sizes)) is None:
            return None
        value, prices = answer
        return Prices(
            self.scale * prices[balance.rows], -self.scale * prices[middle_rows]
        ), self.scale * value


def _best_points(plant: PlantSubproblem, periods: Ints, counts: Ints) -> Floats:
    """[(storage, outflow, power), point]: the best vertex under the two planes of each best cell."""
    cells = plant.rewards[periods, counts].argmax(axis=1)
    bands, planes, period = plant.bands[periods, counts, cells], plant.planes, plant.periods[periods].T
    term = planes.terms[plant.fleets.of_slot[periods, counts], cells, bands].T
    storage = np.array([planes.storage[bands], planes.storage[bands + 1]])
    storage = storage.clip(period[kernels.MIDDLE_LOW], period[kernels.MIDDLE_HIGH])
    outflow = np.array([term[LEAST_OUTFLOW], planes.outflow_m3s[cells + 1]])
    outflow = outflow.clip(period[kernels.OUTFLOW_LOW], period[kernels.OUTFLOW_HIGH])
    first, second = term[FIRST_PLANE : FIRST_PLANE + 3], term[SECOND_PLANE : SECOND_PLANE + 3]
    level, by_storage, by_outflow = second - first
    with np.errstate(divide="ignore", invalid="ignore"):  # parallel planes have no ridge
        ridge_outflow = np.nan_to_num(-(level + by_storage * storage) / by_outflow).clip(*outflow)
        ridge_storage = np.nan_to_num(-(level + by_outflow * outflow) / by_storage).clip(*storage)
    storages = np.vstack([storage, storage, storage, ridge_storage])
    outflows = np.vstack([outflow, outflow[::-1], ridge_outflow, outflow])
    power = np.minimum(*(plane[0] + plane[1] * storages + plane[2] * outflows for plane in (first, second)))
    power = np.where(period[kernels.WORTH] > 0, power, term[LEAST_POWER])
    reward = period[kernels.WORTH] * power - period[kernels.OUTFLOW_PRICE] * outflows
    best = (reward + period[kernels.MIDDLE_PRICE] * storages).argmax(axis=0)
    return np.array([storages, outflows, power])[:, best, np.arange(len(best))]
