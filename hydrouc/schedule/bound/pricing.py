"""Good prices, by column generation: a linear programme mixes operating points and gives its duals.

Nothing here is part of the proof, which holds for any prices.
"""

import itertools

import numpy as np
from scipy.sparse import csc_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.schedule import STOPPED_M3S, Schedule
from hydrouc.river.water import at_head_time, end_share, hm3_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, as_storage, flow_scales_m3s, initial_hm3
from hydrouc.schedule.bound import rewards as kernels
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.fleets import Fleets
from hydrouc.schedule.bound.planes import FIRST_PLANE, LEAST_OUTFLOW, LEAST_POWER, SECOND_PLANE, Planes
from hydrouc.schedule.bound.priced import PricedPlant, Prices
from hydrouc.solvers.linear import LinearProgram, LiveProgram, SolverError

_MOST_LEVELS = 6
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

    def priced(at: Prices) -> tuple[list[PricedPlant], float]:
        plants = [PricedPlant(week, p, fleets[p], planes[p], within, at) for p in range(len(fleets))]
        return plants, at.constant(week) + sum(plant.loose_bound for plant in plants)

    master = _Master(week, fleets, within, schedule)
    plants, best = priced(prices)
    # Points that are best a little to each side of the guess keep the first duals from running wild.
    for water, middle in itertools.product((0.93, 1.07), (0.5, 1.5)):
        clock.check()
        master.offer(priced(Prices(water * prices.water, middle * prices.middle))[0])
    for _ in range(_MOST_ROUNDS):
        master.offer(plants)
        if (answer := master.solve(clock)) is None:
            break
        trial, mixed = answer
        plants, value = priced(trial)
        if value < best:
            prices, best = trial, value
        if best - mixed <= tolerance:
            break
    return prices


class _Master:
    """Each period of each plant is a mix of points: (units running, storage, outflow, power)."""

    def __init__(self, week: Week, fleets: list[Fleets], within: Corridor, schedule: Schedule) -> None:
        self.worth = week.hours * week.value_per_mwh()
        self.scale = float(np.abs(self.worth).mean()) or 1.0
        program, zeros = LinearProgram(), np.zeros_like(week.inflow_m3s)
        limits_hm3 = initial_hm3(week) + hm3_per_m3s(week) * within.storage.transpose(1, 0, 2)
        # The schedule may be past a limit by rounding, and must stay a feasible mix.
        limits_hm3 = np.array(
            [np.minimum(limits_hm3[0], schedule.volume_hm3), np.maximum(limits_hm3[1], schedule.volume_hm3)]
        )
        self.balance = add_balance(
            program, week, np.array([zeros - np.inf, zeros + np.inf]), limits_hm3=limits_hm3
        )
        for plant in range(len(fleets)):
            self.balance.add_end_gain(program, plant, self.scale)
        self.mix_rows, self.outflow_rows, self.middle_rows = (
            program.rows(zeros + one, one) for one in (1, 0, 0)
        )
        # Points enter scaled: outflow by the plant's capacity, storage by its range.
        self.capacity = flow_scales_m3s(week)[:, None]
        self.span = np.ptp(within.storage, axis=(1, 2))[:, None] + self.capacity
        program.add(self.outflow_rows, self.balance.outflow, -1.0 / self.capacity)
        program.add(self.middle_rows, self.balance.storage[:, :-1], (end_share(week) - 1) / self.span)
        program.add(self.middle_rows, self.balance.storage[:, 1:], -end_share(week) / self.span)
        # Play, for when the schedule's own points are the only mix that fits, and miss by rounding.
        program.add(self.middle_rows, program.columns(zeros - 1e-6, 1e-6))
        self.levels = [self._add_starts(program, plant) for plant in fleets]
        self.row_count = program.bounds()[1].shape[1]
        self.live = LiveProgram(program)
        self.row_prices: Floats | None = None
        # The schedule's own points make the mix feasible from the start.
        middle, plan = as_storage(week, at_head_time(week, schedule.volume_hm3)), schedule.plan
        for plant, flow in enumerate(plan.flow_m3s):
            point = np.array([middle[plant], plan.outflow_m3s[plant], schedule.power_mw[plant].sum(axis=0)])
            self._add(plant, np.arange(week.periods), (flow > STOPPED_M3S).sum(axis=0), point)

    def offer(self, plants: list[PricedPlant]) -> None:
        """Add each period's best point for each number of units, where it would enter the mix."""
        for plant in plants:
            periods, counts = np.nonzero(np.isfinite(plant.rewards.max(axis=2)))
            self._add(plant.plant, periods, counts, _best_points(plant, periods, counts))

    def solve(self, clock: Clock) -> tuple[Prices, float] | None:
        """The duals and the best mix's value; None if the solver fails, which costs tightness alone."""
        try:
            optimum = self.live.solve(clock)
        except SolverError:
            return None
        if optimum is None:
            return None
        self.row_prices = optimum.prices
        prices = self.scale * optimum.prices
        return Prices(
            prices[self.balance.rows], -prices[self.middle_rows] / self.span
        ), self.scale * optimum.objective

    def _add_starts(self, program: LinearProgram, fleets: Fleets) -> tuple[Ints, Floats]:
        """Rows [period, level] that charge each rise in a level, and each count's share [count, level]."""
        counts = np.flatnonzero((fleets.of_slot >= 0).any(axis=0))
        edges = np.unique(np.linspace(counts[0], counts[-1], _MOST_LEVELS + 1).round().astype(int))
        shares = (
            (np.arange(len(fleets.first_charge))[:, None] - edges[:-1]).clip(0, np.diff(edges)).astype(float)
        )
        before = np.zeros((len(self.worth), len(edges) - 1))
        before[0] = shares[(fleets.switch_charge == fleets.first_charge).all(axis=1).argmax()]
        rows = program.rows(-np.inf, before)
        cycle = (fleets.switch_charge + fleets.switch_charge.T)[0, :2].max()  # a start, and its stop
        program.add(rows, program.columns(0 * before, np.inf, -cycle / self.scale), -1.0)
        return rows, shares

    def _add(self, plant: int, periods: Ints, counts: Ints, point: Floats) -> None:
        (level_rows, shares), (middle, outflow, power) = self.levels[plant], point
        last = len(self.worth) - 1
        own = (rows[plant, periods] for rows in (self.mix_rows, self.outflow_rows, self.middle_rows))
        rows = np.column_stack([*own, level_rows[periods], level_rows[(periods + 1).clip(max=last)]])
        later = -shares[counts] * (periods < last)[:, None]
        entries = np.column_stack(
            [
                np.ones(len(periods)),
                outflow / self.capacity[plant],
                middle / self.span[plant],
                shares[counts],
                later,
            ]
        )
        gain = self.worth[periods] / self.scale * power
        if self.row_prices is not None:
            enters = gain - (self.row_prices[rows] * entries).sum(axis=1) > 1e-5
            rows, entries, gain = rows[enters], entries[enters], gain[enters]
        columns = np.broadcast_to(np.arange(len(gain))[:, None], rows.shape)
        matrix = csc_array((entries.ravel(), (rows.ravel(), columns.ravel())), (self.row_count, len(gain)))
        matrix.eliminate_zeros()
        self.live.add_columns(np.zeros(len(gain)), np.full(len(gain), np.inf), gain, matrix)


def _best_points(plant: PricedPlant, periods: Ints, counts: Ints) -> Floats:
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
