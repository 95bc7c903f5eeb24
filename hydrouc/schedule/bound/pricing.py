"""Good prices, by column generation: a linear programme mixes operating points and gives its duals.

Nothing here is part of the proof, which holds for any prices.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.physics import backwater_range_m, level_m, unit_power_mw
from hydrouc.river.routing import at_head_time, backwater_m, end_share, hm3_per_m3s
from hydrouc.river.schedule import PlantQuantities, Schedule, water_cost_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import Balance, add_balance, as_storage, flow_scales_m3s, initial_hm3
from hydrouc.schedule.bound import terms as at
from hydrouc.schedule.bound.corridor import Corridor
from hydrouc.schedule.bound.fleets import Fleets
from hydrouc.schedule.bound.lagrangian import PlantSubproblem, Prices
from hydrouc.schedule.bound.planes import Planes
from hydrouc.schedule.bound.priced_rules import Priced, priced_rules
from hydrouc.solvers.interior import central_prices
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_MOST_ROUNDS = 8
_MOST_ROUNDS_UNDER_RULES = 12  # there are more prices to find
_TYPICAL_EFFICIENCY = 0.9
# Passing a hard rule by its typical size costs this many typical periods. A guess need not be feasible.
_HARD_RULE_PRICE = 100.0
# Rules move each period's price of water far from the guess, so each fleet gets points over all its flows.
_SEEDED_FLOWS = 6


def local_prices(week: Week, schedule: Schedule, water_value_per_hm3: Floats) -> Prices:
    """Return a first guess of the Lagrange multipliers: the slopes at one schedule."""
    by_volume, worth = np.zeros(water_value_per_hm3.shape), _worth_per_mw(week)
    for index, (plant, volume) in enumerate(
        zip(week.river.plants, at_head_time(week, schedule.volume_hm3), strict=True)
    ):
        drop_m = level_m(plant.forebay, volume) - level_m(plant.forebay, volume - 1e-4)
        lower = zip(
            plant.units, schedule.plan.flow_m3s[index], schedule.unit_inlet_m[index] - drop_m, strict=True
        )
        by_volume[index] = (
            schedule.power_mw[index].sum(axis=0) - sum(unit_power_mw(*unit) for unit in lower)
        ) / 1e-4
    rules = priced_rules(week)
    on_rules = np.zeros(len(rules))
    if week.objective == "demand":  # its rows are the only ones that fix a power
        power = np.zeros(rules.shape)
        power[Priced.POWER] = worth
        covered = rules.matrix @ (power > 0).ravel()
        on_rules = np.where(rules.low == rules.high, -(rules.matrix @ power.ravel()) / covered.clip(1), 0.0)
    return Prices(
        week, hm3_per_m3s(week) * water_value_per_hm3, -hm3_per_m3s(week) * worth * by_volume, on_rules
    )


def _worth_per_mw(week: Week) -> Floats:
    """Return about what 1 MW is worth in each period. Towards a demand, that is the water which it takes."""
    return week.hours * (1 / _TYPICAL_EFFICIENCY if week.objective == "demand" else week.value_per_mwh())


def _probes(prices: Prices) -> Iterator[Prices]:
    """Yield prices on every side of a guess. Their best points keep the first duals from running wild."""
    swing = np.abs(prices.middle).mean(axis=1, keepdims=True) + 1e-9
    for water, middle in ((0.93, -1), (0.93, 1), (1.07, -1), (1.07, 1), (-0.1, 0), (3, 0)):
        yield replace(prices, water=water * prices.water, middle=prices.middle + middle * swing)


def subproblems(
    fleets: list[Fleets], planes: list[Planes], within: Corridor, prices: Prices
) -> list[PlantSubproblem]:
    """Build every plant's subproblem at these prices."""
    plants = enumerate(zip(fleets, planes, strict=True))
    return [PlantSubproblem(prices.week, plant, *own, within, prices) for plant, own in plants]


def better_prices(
    fleets: list[Fleets],
    planes: list[Planes],
    within: Corridor,
    prices: Prices,
    schedule: Schedule,
    tolerance: float,
    clock: Clock,
) -> Prices:
    """Improve prices until their loose bound is within about `tolerance` of the least, for counted fleets."""
    week = prices.week

    def priced(trial: Prices) -> tuple[list[PlantSubproblem], float]:
        plants = subproblems(fleets, planes, within, trial)
        return plants, trial.constant + sum(plant.loose_bound for plant in plants)

    master = _Master(week, fleets, within, schedule)
    plants, best = priced(prices)
    for probe in _probes(prices):
        clock.check()
        master.offer(priced(probe)[0])
    if has_rules := len(priced_rules(week)) > 0:
        master.offer_range(plants)
    for _ in range(_MOST_ROUNDS_UNDER_RULES if has_rules else _MOST_ROUNDS):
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
            trial = prices.towards(trial, 0.2)
            plants, value = priced(trial)
            prices, best = (trial, value) if value < best else (prices, best)
        if best - mixed <= max(tolerance, 0.1 * (best - schedule.objective)):
            break
    return prices


class _Master:
    """The linear programme in which each period of each plant is a mix of operating points."""

    def __init__(self, week: Week, fleets: list[Fleets], within: Corridor, schedule: Schedule) -> None:
        self.week, self.fleets = week, fleets
        self.worth = week.hours * week.value_per_mwh()
        power = np.array([plant.sum(axis=0) for plant in schedule.power_mw])
        self.scale = float(np.abs(_worth_per_mw(week) * power).mean()) or 1.0
        self.rules = priced_rules(week)
        self.power_mw = np.abs(power).max(axis=1, keepdims=True).clip(1e-3 * np.abs(power).max() or 1.0)
        self.capacity = flow_scales_m3s(week)[:, None]
        self.span = np.ptp(within.storage, axis=(1, 2))[:, None] + self.capacity
        limits_hm3 = initial_hm3(week) + hm3_per_m3s(week) * within.storage.transpose(1, 0, 2)
        # The schedule may be past a limit by rounding; its own points must stay a feasible mix.
        self.limits_hm3 = np.array(
            [np.minimum(limits_hm3[0], schedule.volume_hm3), np.maximum(limits_hm3[1], schedule.volume_hm3)]
        )
        volume, plan = at_head_time(week, schedule.volume_hm3), schedule.plan
        # [plant][(period, units running, storage, outflow, power, turbined, reserve, backwater), point]
        self.points = []
        for plant, own in enumerate(zip(as_storage(week, volume), plan.outflow_m3s, power, strict=True)):
            quantities, running = PlantQuantities(schedule, plant), plan.directions(plant).sum(axis=0)
            reserve = quantities.reserve_mw if self.rules.uses(Priced.RESERVE, plant) else 0 * running
            rise = backwater_m(week, plant, volume) - sum(backwater_range_m(week.river.plants[plant])) / 2
            # Quantities that no row holds are left at 0, so that they tell no points apart.
            turbined = quantities.generating_m3s * self.rules.uses(Priced.TURBINED, plant)
            self.points.append(np.array([np.arange(week.periods), running, *own, turbined, reserve, rise]))

    def offer(self, plants: list[PlantSubproblem]) -> None:
        """Add each period's best point for each number of units."""
        for plant in plants:
            periods, slots = np.nonzero(np.isfinite(plant.rewards.max(axis=2)))
            self._add(plant, periods, slots, plant.rewards[periods, slots].argmax(axis=1))

    def offer_range(self, plants: list[PlantSubproblem]) -> None:
        """Add, for each period and number of units, points at even steps over their flows."""
        for plant in plants:
            is_open = np.isfinite(plant.rewards)
            periods, slots = np.nonzero(is_open.any(axis=2))
            first = is_open[periods, slots].argmax(axis=1)
            most_m3s = np.r_[plant.fleets.most_m3s, 0.0].take(
                plant.fleets.of_slot[periods, slots], mode="clip"
            )
            last = np.maximum(np.searchsorted(plant.planes.outflow_m3s, most_m3s - 1e-6) - 1, first)
            for cells in np.linspace(first, last, _SEEDED_FLOWS).round().astype(np.int64):
                keep = is_open[periods, slots, cells.clip(max=is_open.shape[2] - 1)] & (
                    cells < is_open.shape[2]
                )
                self._add(plant, periods[keep], slots[keep], cells[keep])

    def _add(self, plant: PlantSubproblem, periods: Ints, slots: Ints, cells: Ints) -> None:
        found = [periods, plant.fleets.running[slots], *_best_points(plant, periods, slots, cells)]
        points = np.hstack([self.points[plant.plant], found])
        points = points[:, np.lexsort(points)]
        self.points[plant.plant] = points[:, np.r_[True, np.diff(points).any(axis=0)]]

    def _add_rules(
        self, program: LinearProgram, balance: Balance, weights: list[Ints]
    ) -> tuple[Ints, Floats]:
        """Add the priced rules over the mixes, each scaled to a typical size of 1. Returns rows and sizes."""
        rules, periods = self.rules, self.week.periods
        columns, sizes = np.zeros(rules.shape, np.int64), np.ones(rules.shape)
        units = np.ones(rules.shape)  # of each column, in the quantity's own unit
        columns[Priced.OUTFLOW], columns[Priced.STORAGE] = balance.outflow, balance.storage[:, 1:]
        sizes[[Priced.OUTFLOW, Priced.TURBINED, Priced.STORAGE]] = self.capacity
        sizes[[Priced.POWER, Priced.RESERVE]] = self.power_mw
        for plant, (when, counts, _, _, power, turbined, reserve, rise) in enumerate(self.points):
            mixed = {
                Priced.POWER: power,
                Priced.TURBINED: turbined,
                Priced.RESERVE: reserve,
                Priced.BACKWATER: rise,
                Priced.RUNNING: np.abs(counts),
            }
            for quantity, values in mixed.items():
                if rules.uses(quantity, plant):
                    columns[quantity, plant] = program.columns(np.full(periods, -np.inf), np.inf)
                    size = units[quantity, plant] = sizes[quantity, plant, 0]
                    mix = Linear.spread(periods, when.astype(np.int64), weights[plant], values / size)
                    program.require(mix - Linear.of(columns[quantity, plant]), 0.0, 0.0)
            if rules.uses(Priced.RUNNING, plant):
                change = Linear.of(columns[Priced.RUNNING, plant]).change() * (np.arange(periods) > 0)
                for quantity, sign in ((Priced.STARTS, 1.0), (Priced.STOPS, -1.0)):
                    columns[quantity, plant] = program.columns(np.zeros(periods), np.inf)
                    program.require(Linear.of(columns[quantity, plant]) - change * sign, low=0.0)
        entries = rules.matrix.tocoo()
        row_sizes = np.full(len(rules), 1e-9)
        np.maximum.at(row_sizes, entries.row, np.abs(entries.data) * sizes.ravel()[entries.col])
        rows = program.rows(rules.low / row_sizes, rules.high / row_sizes)
        scaled = entries.data * units.ravel()[entries.col] / row_sizes[entries.row]
        program.add(rows[entries.row], columns.ravel()[entries.col], scaled)
        price = np.minimum(rules.penalty * row_sizes / self.scale, _HARD_RULE_PRICE)
        for end, sign in ((rules.low, 1.0), (rules.high, -1.0)):
            is_limited = np.isfinite(end)
            program.add(rows[is_limited], program.columns(0.0, np.inf, -price[is_limited]), sign)
        return rows, row_sizes

    def solve(self) -> tuple[Prices, float] | None:
        """Return the dual prices and the best mix's value; None if the solver fails."""
        week, program, zeros = self.week, LinearProgram(), np.zeros(self.week.inflow_m3s.shape)
        balance = add_balance(
            program, week, np.array([zeros - np.inf, zeros + np.inf]), limits_hm3=self.limits_hm3
        )
        mix_rows, outflow_rows, middle_rows = (program.rows(zeros + one, one) for one in (1, 0, 0))
        program.add(outflow_rows, balance.outflow, -1.0)
        program.add(middle_rows, balance.storage[:, :-1], end_share(week) - 1)
        program.add(middle_rows, balance.storage[:, 1:], -end_share(week))
        program.gain(Linear.of(balance.outflow.ravel()), -water_cost_per_m3s(week).ravel() / self.scale)
        all_weights = []
        for plant, (fleets, (when, counts, middle, outflow, power, *_)) in enumerate(
            zip(self.fleets, self.points, strict=True)
        ):
            periods = when.astype(np.int64)
            weights = program.columns(0.0, np.inf, self.worth[periods] * power / self.scale)
            all_weights.append(weights)
            for rows, entries in ((mix_rows, 1.0), (outflow_rows, outflow), (middle_rows, middle)):
                program.add(rows[plant, periods], weights, entries)
            balance.add_end_gain(program, plant, self.scale)
            if cycle := (fleets.switch_charge + fleets.switch_charge.T)[0, :2].max():  # a start, and its stop
                before = fleets.running[(fleets.switch_charge == fleets.first_charge).all(axis=1).argmax()]
                running = Linear.spread(week.periods, periods, weights, counts)
                program.require(running.change(float(before)), high=0.0, price=cycle / self.scale)
        rule_rows, rule_sizes = self._add_rules(program, balance, all_weights)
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
            week,
            self.scale * prices[balance.rows],
            -self.scale * prices[middle_rows],
            self.scale * prices[rule_rows] / rule_sizes,
        ), self.scale * value


def _best_points(plant: PlantSubproblem, periods: Ints, slots: Ints, cells: Ints) -> Floats:
    """Return the best vertex under the two planes of each cell: [(storage, outflow, power, ...), point]."""
    bands, planes, period = plant.bands[periods, slots, cells], plant.planes, plant.periods[periods].T
    term = planes.terms[plant.fleets.of_slot[periods, slots], cells, bands].T
    storage = np.array([planes.storage[bands], planes.storage[bands + 1]])
    storage = storage.clip(period[at.MIDDLE_LOW], period[at.MIDDLE_HIGH])
    outflow = np.array([term[at.LEAST_OUTFLOW], planes.outflow_m3s[cells + 1]])
    outflow = outflow.clip(period[at.OUTFLOW_LOW], period[at.OUTFLOW_HIGH])
    first, second = term[at.FIRST_PLANE : at.FIRST_PLANE + 3], term[at.SECOND_PLANE : at.SECOND_PLANE + 3]
    level, by_storage, by_outflow = second - first
    with np.errstate(divide="ignore", invalid="ignore"):  # parallel planes have no ridge
        ridge_outflow = np.nan_to_num(-(level + by_storage * storage) / by_outflow).clip(*outflow)
        ridge_storage = np.nan_to_num(-(level + by_outflow * outflow) / by_storage).clip(*storage)
    storages = np.vstack([storage, storage, storage, ridge_storage])
    outflows = np.vstack([outflow, outflow[::-1], ridge_outflow, outflow])
    has_all_terms = len(term) == at.ALL_TERMS
    short = rise = turbined = reserve = np.zeros(storages.shape)
    drops = np.zeros((2, 1))
    if (
        has_all_terms
    ):  # each vertex with the most and the least turbined flow, and either end of the backwater
        ends = [(less, period[end]) for less in (0, 1) for end in (at.BACKWATER_LOW, at.BACKWATER_HIGH)]
        short = np.vstack([short + less * term[at.SHORTFALL] for less, _ in ends])
        rise = np.vstack([rise + end for _, end in ends])
        storages, outflows = np.tile(storages, (len(ends), 1)), np.tile(outflows, (len(ends), 1))
        drops = np.array(
            [term[at.FIRST_LOSS + n] * short + term[at.FIRST_BY_HEAD + n] * rise for n in (0, 1)]
        )

    def height(plane: Floats) -> Floats:
        return np.asarray(plane[0] + plane[1] * storages + plane[2] * outflows)

    power = np.minimum(height(first) - drops[0], height(second) - drops[1])
    power = np.where(period[at.WORTH] > 0, power, term[at.LEAST_POWER])
    reward = period[at.WORTH] * power - period[at.OUTFLOW_PRICE] * outflows
    if has_all_terms:
        turbined = term[at.FLOW_LIMIT] + term[at.FLOW_SHARE] * outflows - short
        capacity = height(term[at.CAPACITY_PLANE :])
        reward += period[at.TURBINED_GAIN] * turbined + period[at.CAPACITY_GAIN] * capacity
        reward += period[at.BACKWATER_GAIN] * rise
        reserve = capacity - power
    best = (reward + period[at.MIDDLE_PRICE] * storages).argmax(axis=0)
    return np.array([storages, outflows, power, turbined, reserve, rise])[:, best, np.arange(len(best))]
