"""Antares' hydro heuristic: a year's water is shared out among its months, and then among their days."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import CompiledModel
from hydrouc.solvers.linear import LinearProgram
from hydrouc.study.model import DAY_HOURS, EnergyReservoir, Hydro, PowerLimit, Study, by_day, in_year

# Antares' own weights: what a MWh weighs, against one by which a target is missed.
_MONTH_OFF_CURVE, _MONTH_WORST_SHORTFALL = 100.0, 1e5
_DAY_WORST_MISS, _DAY_SHORTFALL, _DAY_OVERFLOW, _DAY_KEPT = 2.0, 68.0, 2177.0, 1 / 32
_DAY_UNUSED, _DAY_UNUSED_IF_MAXIMISING = 34.0, 2244.0


class _Excess:
    """Slack columns that measure how far some columns are above their limits; or below, with a sign of -1."""

    def __init__(self, lp: LinearProgram, of: Ints, sign: float, cost: Floats | float) -> None:
        zeros = np.zeros(len(of))
        self.columns = lp.columns(zeros, np.inf, -cost)
        self.rows = lp.rows(-np.inf, zeros)
        self.sign = sign
        lp.add(self.rows, of, sign)
        lp.add(self.rows, self.columns, -1.0)

    def limit(self, problem: CompiledModel, limits: Floats) -> None:
        """Set the limits from which the excess is measured."""
        problem.rows[1, self.rows] = self.sign * limits


def _charge_greatest(lp: LinearProgram, cost: float, *excesses: _Excess) -> None:
    """Add a cost on the greatest of these slack columns."""
    columns = np.concatenate([each.columns for each in excesses])
    rows = lp.rows(-np.inf, np.zeros(len(columns)))
    lp.add(rows, columns)
    lp.add(rows, lp.columns(0.0, np.inf, -cost), -1.0)


def _solve_cold(problem: CompiledModel, clock: Clock) -> Floats | None:
    """Return the optimal values, found without any earlier basis so that ties always fall alike."""
    point = problem.relax(problem.limits, clock, reduced=False)
    problem.unload()
    return None if point is None else point.values


class MonthlyAllocation:
    """The linear programme that shares a reservoir's water among the months of a year.

    The year ends at its initial level, and the turbines' size plays no part.

    `ties` adds to the costs of each month's level, energy, excess over the high curve, shortfall under the
    low one, and misses above and below the wish; and then to those of the worst shortfall and the worst miss.
    """

    def __init__(self, months: int, ties: Floats | None) -> None:
        ties = np.zeros(6 * months + 2) if ties is None else ties
        kept, used, high, low, more, less = ties[:-2].reshape(6, months)
        lp, zeros = LinearProgram(), np.zeros(months)
        self.level, self.energy = lp.columns(zeros, 0.0, -kept), lp.columns(zeros, np.inf, -used)
        self.balance = lp.rows(zeros, zeros)
        for columns, sign in ((np.roll(self.level, -1), 1.0), (self.level, -1.0), (self.energy, 1.0)):
            lp.add(self.balance, columns, sign)
        self.over = _Excess(lp, self.level[1:], 1.0, _MONTH_OFF_CURVE + high[1:])
        self.short = _Excess(lp, self.level[1:], -1.0, _MONTH_OFF_CURVE + low[1:])
        _charge_greatest(lp, _MONTH_WORST_SHORTFALL + ties[-2], self.short)
        self.misses = _Excess(lp, self.energy, 1.0, 1 + more), _Excess(lp, self.energy, -1.0, 1 + less)
        _charge_greatest(lp, 1 + ties[-1], *self.misses)
        self.problem = lp.compile()

    def solve(
        self, months: Floats, curves: Floats, size: float, initial: float, clock: Clock
    ) -> Floats | None:
        """Return each month's energy, from its (inflow, least, wish) and its first (low, high) curves."""
        problem, (inflow, least, wish) = self.problem, months
        problem.limits[1, self.level], problem.limits[0, self.energy] = size, least
        problem.limits[:, self.level[0]], problem.rows[:, self.balance] = initial, inflow
        excesses = self.short, self.over, *self.misses
        for excess, limits in zip(excesses, (*curves[:, 1:], wish, wish), strict=True):
            excess.limit(problem, limits)
        return None if (found := _solve_cold(problem, clock)) is None else found[self.energy].clip(least)


class DailyAllocation:
    """The linear programme that shares a month's energy among its days."""

    def __init__(self, days: int, maximise_generation: bool) -> None:
        lp, zeros = LinearProgram(), np.zeros(days)
        unused = _DAY_UNUSED_IF_MAXIMISING if maximise_generation else _DAY_UNUSED
        self.energy = lp.columns(zeros, 0.0, unused)  # what is used is not left over
        self.level = lp.columns(zeros, 0.0, _DAY_KEPT)
        self.balance = lp.rows(zeros, zeros)
        for columns in (self.level, self.energy, lp.columns(zeros, np.inf, -_DAY_OVERFLOW)):
            lp.add(self.balance, columns)
        lp.add(self.balance[1:], self.level[:-1], -1.0)
        self.total = lp.rows(-np.inf, 0.0)
        lp.add(self.total, self.energy)
        self.misses = _Excess(lp, self.energy, 1.0, 1.0), _Excess(lp, self.energy, -1.0, 1.0)
        _charge_greatest(lp, _DAY_WORST_MISS, *self.misses)
        self.short = _Excess(lp, self.level, -1.0, _DAY_SHORTFALL)
        _charge_greatest(lp, _DAY_SHORTFALL, self.short)
        self.problem = lp.compile()

    def solve(
        self, days: Floats, wish: Floats, total: float, size: float, initial: float, clock: Clock
    ) -> tuple[Floats, Floats] | None:
        """Return each day's energy and final level, from its (inflow, least, most, final low curve)."""
        problem, (inflow, least, most, curve) = self.problem, days
        problem.limits[:, self.energy], problem.limits[1, self.level] = (least, most), size
        problem.rows[:, self.balance], problem.rows[1, self.total] = inflow, total
        problem.rows[:, self.balance[0]] += initial
        for excess, limits in zip((self.short, *self.misses), (curve, wish, wish), strict=True):
            excess.limit(problem, limits)
        if (found := _solve_cold(problem, clock)) is None:
            return None
        return found[self.energy].clip(least), found[self.level].clip(0, size)


@dataclass(frozen=True, eq=False)
class HydroTargets:
    """The energy that the heuristic gives a hydro on each day of a year, and its first level."""

    energy_mwh: Floats  # [day]
    first_level_mwh: float  # at the start of the first week; 0 without a reservoir


def daily_limit_mwh(power: PowerLimit, year: int) -> Floats:
    """Return the most energy that turbines or pumps can pass on each day of a year."""
    all_day = by_day(power.max_mw.of(year))
    return all_day if power.hours is None else all_day * power.hours.of(year) / DAY_HOURS


class HydroHeuristic:
    """Computes the daily energy targets of each hydro in one year. Arrays are [day], in MWh."""

    def __init__(self, study: Study, year: int, net_demand_mwh: Floats, clock: Clock) -> None:
        """The net demand is [area, day]."""
        self.study, self.year, self.net_demand_mwh, self.clock = study, year, net_demand_mwh, clock
        self.months = np.split(np.arange(study.days), np.cumsum(study.month_days)[:-1])
        self._monthly = MonthlyAllocation(len(self.months), study.monthly_tie_costs)
        self._daily = {
            days: DailyAllocation(days, study.maximise_generation) for days in set(study.month_days)
        }

    @property
    def highs_seconds(self) -> float:
        daily_seconds = sum(each.problem.highs_seconds for each in self._daily.values())
        return self._monthly.problem.highs_seconds + daily_seconds

    def targets(self, hydro: Hydro) -> HydroTargets:
        """Return a hydro's daily targets: its water shared among months, and then among days."""
        study, year, reservoir = self.study, self.year, hydro.reservoir
        inflow, energy = hydro.inflow_mwh.of(year), np.zeros(study.days)
        least = np.zeros(study.days) if hydro.min_mw is None else by_day(hydro.min_mw.of(year))
        most = np.maximum(daily_limit_mwh(hydro.turbines, year), least)
        demand = sum((weight * self.net_demand_mwh[area] for area, weight in hydro.follows or ()), 0 * inflow)
        follows_daily = hydro.follows is not None and (reservoir is None or reservoir.heuristic)

        def wished(month: Ints, total: float) -> Floats:
            return (
                _shared_by_demand(demand[month], hydro.daily_exponent, total)
                if follows_daily
                else inflow[month]
            )

        if reservoir is None:
            for month in self.months:
                total = inflow[month].sum()
                energy[month] = water_fill(wished(month, total), least[month], most[month], total)
            return HydroTargets(energy, 0.0)

        months = self.months[reservoir.start_month :] + self.months[: reservoir.start_month]
        size = reservoir.capacity_mwh
        level = in_year(reservoir.initial_share, year) * size
        if not reservoir.heuristic and months[0][0] == study.first_day:
            return HydroTargets(energy, level)
        totals = self._totals(hydro, reservoir, months, np.array([inflow, least, demand]))
        days = np.array([inflow, least, most, np.roll(reservoir.low_share.of(year), -1) * size])
        starts, unused = np.zeros(study.days), 0.0
        for month, total in zip(months, totals, strict=True):
            wish = wished(month, total) + unused / len(month)
            allocation = self._daily[len(month)]
            found = allocation.solve(days[:, month], wish, total + unused, size, level, self.clock)
            if found is None:
                raise self._no_water(hydro, f"days {month[0] + 1} to {month[-1] + 1}")
            energy[month], ends = found
            starts[month], level = np.append(level, ends[:-1]), float(ends[-1])
            unused = max(total + unused - energy[month].sum(), 0.0)
        return HydroTargets(energy, float(starts[study.first_day]))

    def _totals(self, hydro: Hydro, reservoir: EnergyReservoir, months: list[Ints], days: Floats) -> Floats:
        """Return each month's energy, from each day's (inflow, least energy, demand)."""
        inflow, least, demand = np.array([days[:, month].sum(axis=1) for month in months]).T
        size, initial = reservoir.capacity_mwh, in_year(reservoir.initial_share, self.year)
        saved = float(np.nan_to_num(in_year(reservoir.final_share, self.year) - initial)) * size
        inflow[0 if saved < 0 else -1] -= saved
        wish = (
            inflow
            if hydro.follows is None
            else _shared_by_demand(demand, hydro.monthly_exponent, inflow.sum())
        )
        shares = np.array([each.of(self.year) for each in (reservoir.low_share, reservoir.high_share)])
        curves = size * shares[:, [month[0] for month in months]]
        found = self._monthly.solve(np.array([inflow, least, wish]), curves, size, initial * size, self.clock)
        if found is None:
            raise self._no_water(hydro, "the year")
        return found

    def _no_water(self, hydro: Hydro, when: str) -> NoScheduleError:
        """Return the error for a reservoir that has too little water over this span."""
        return NoScheduleError(
            f"Year {self.year + 1}: over {when}, reservoir {hydro.name} has too little water for its least "
            "output, its negative inflows and its final level. Lower those, or raise the inflow."
        )


def _shared_by_demand(demand: Floats, exponent: float, total: float) -> Floats:
    """Share a total in proportion to the demand raised to an exponent."""
    if (lowest := demand.min()) < 0:
        demand = demand - lowest + 1e-4
    weights = (demand / demand.max()) ** exponent if demand.max() > 0 else np.ones(len(demand))
    return np.asarray(total * weights / weights.sum())


def water_fill(wish: Floats, least: Floats, most: Floats, total: float) -> Floats:
    """Return `wish` plus one common shift, clipped to its limits, such that it sums to `total`."""
    shifts = np.sort(np.r_[least - wish, most - wish])
    totals = (wish + shifts[:, None]).clip(least, most).sum(axis=1)
    return np.asarray((wish + np.interp(total, totals, shifts)).clip(least, most))
