"""The weeks of one of a study's reservoirs. Each is the first pass of the study's own weekly problem."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.study.model import Study, in_year
from hydrouc.study.run import in_week, week_end_levels_mwh
from hydrouc.study.solver import PassResult, WeekSolver, audited_excess_mw
from hydrouc.study.weeks import Year
from hydrouc.system.model import Points, Store, System

_PENALTY_FACTOR = 2.0  # times the dearest MWh, so that lacking water never pays
_MARGIN_SHARE = 1e-9  # of the capacity: it keeps a tried level off the edge, where rounding decides
_SLIVER = 1e-3  # of a layer: over less, a slope would be lost in rounding


def reservoir_indices(study: Study) -> list[int]:
    """Return the indices in `Study.hydros` of those that have a reservoir."""
    return [index for index, hydro in enumerate(study.hydros) if hydro.reservoir is not None]


def linear_study(study: Study) -> Study:
    """Return the study in whole weeks without integers, and with only the years that have a weight."""
    return replace(
        study,
        commitment="fast" if study.commitment == "fast" else "accurate",
        second_pass=study.second_pass and study.commitment != "milp",
        by_days=False,
        years=tuple(year for year in study.years if in_year(study.weights, year) > 0),
    )


def own_rule_levels(study: Study, clock: Clock) -> Floats:
    """Run the study as it stands, and return each week's first levels as [year, week, hydro]."""
    solver, levels = WeekSolver(), []
    for place, year in enumerate(study.years, 1):
        clock.say(f"Running the reservoirs on their own rules: year {place} of {len(study.years)}")
        ends = week_end_levels_mwh(study, year, clock, solver)
        levels.append([Year(study, year, clock).first_levels_mwh, *ends[:-1]])
    return np.array(levels)


def _dearest_per_mwh(study: Study) -> float:
    """Return the highest of the study's bids and costs of deficit and surplus."""
    costs = [each for area in study.areas for each in (area.deficit_cost_per_mwh, area.surplus_cost_per_mwh)]
    costs += [float(np.abs((each.bid_per_mwh or each.cost_per_mwh).values).max()) for each in study.clusters]
    return max([1.0, *filter(None, costs)])


def _workable_mwh(store: Store) -> tuple[float, float]:
    """Return the range of initial levels from which a store can keep its own limits through the week."""
    fastest_rise = store.inflow_mw + store.input_efficiency * store.max_input_mw - store.min_output_mw
    fastest_fall = store.inflow_mw - store.max_overflow_mw - store.max_output_mw
    least = (store.min_level_mwh - fastest_rise.cumsum()).max()
    return float(least), float((store.max_level_mwh - fastest_fall.cumsum()).min())


def _knots(levels: Floats, low: float, high: float) -> tuple[slice, Floats]:
    """Return the slice of levels that encloses a range, and those levels with the outer two on its ends."""
    sliver = _SLIVER * (levels[1] - levels[0])
    first = min(int(np.searchsorted(levels, low + sliver, "right")) - 1, len(levels) - 2)
    span = slice(first, max(int(np.searchsorted(levels, high - sliver)), first + 1) + 1)
    knots = levels[span].copy()
    if high - low > 2 * sliver:
        knots[[0, -1]] = max(low, knots[0]), min(high, knots[-1])
    return span, knots


class StudyStages:
    """The weekly stages of one reservoir of a study. It holds only one year's series at a time."""

    def __init__(
        self, study: Study, index: int, levels: int, others_mwh: Floats | None, solver: WeekSolver
    ) -> None:
        """For a `linear_study` study. `others_mwh` is `own_rule_levels`, if there are other reservoirs."""
        hydro = study.hydros[index]
        reservoir = hydro.reservoir
        assert reservoir is not None
        free = replace(
            reservoir, heuristic=False, leeway=None, water_values_per_mwh=None, layered=False, end_values=()
        )
        hydros = (*study.hydros[:index], replace(hydro, reservoir=free), *study.hydros[index + 1 :])
        # The last pass uses the water, and a second one has no uplift.
        areas = tuple(replace(area, uplift_mw=None) if study.second_pass else area for area in study.areas)
        self.name, self.weeks, self.index = hydro.name, study.weeks, index
        self.levels: Floats = np.linspace(0.0, reservoir.capacity_mwh, levels)
        weights = np.array([in_year(study.weights, year) for year in study.years])
        self.shares: Floats = weights / weights.sum()
        self.penalty = _PENALTY_FACTOR * _dearest_per_mwh(study)
        self._by_level = reservoir.credits is not None and bool(np.ptp(reservoir.credits, axis=1).any())
        self._study = replace(study, hydros=hydros, areas=areas)
        self._others_mwh = others_mwh
        self._solver, self._way = solver, 1

    def worths(self, week: int, future: Floats, clock: Clock) -> Floats:
        """Return each year's best worth of a week from each level, by solving the week's first pass."""
        points, found = tuple(zip(self.levels.tolist(), future.tolist(), strict=True)), []
        for row, number in enumerate(self._study.years):
            year = Year(self._study, number, clock)
            with in_week(number, week):
                found.append(self._scenario(year, row, week, points, clock))
        return np.array(found)

    def _scenario(self, year: Year, row: int, week: int, future: Points, clock: Clock) -> Floats:
        """Return one year's worth of a week from each level, without the rule curves' penalty leaking in."""
        low, high = year.hydros[self.index].level_limits_mwh
        hours = [year.hours((week - 1) % self.weeks).stop - 1, year.hours(week).start]
        span, knots = _knots(self.levels, low[hours].min(), high[hours].max())

        def system(level_mwh: float) -> System:
            starts = np.zeros(len(year.hydros)) if self._others_mwh is None else self._others_mwh[row, week]
            made = year.systems(week, np.r_[starts[: self.index], level_mwh, starts[self.index + 1 :]])[0]
            stores = list(made.stores)
            stores[self.index] = replace(stores[self.index], end_value=future)
            return replace(made, stores=tuple(stores))

        full, margin = system(self.levels[-1]), _MARGIN_SHARE * self.levels[-1]
        least, most = _workable_mwh(full.stores[self.index])
        tried = np.unique(knots.clip(least + margin, most - margin).clip(0.0, self.levels[-1]))
        if self._by_level:  # the powers, and so the workable levels, are not those of a full reservoir
            tried = np.union1d(tried, knots)
        self._way = -self._way  # to and fro, so that each solve starts from the basis of a level nearby
        if not (found := sorted(self._solved(system, tried[:: self._way].tolist(), clock))):
            WeekSolver().first_pass(system(knots[-1]), clock)  # it says which limits conflict
            raise NoScheduleError(
                f"none of the levels tried for {self.name} has a dispatch. Use more --levels."
            )
        worths = self._extrapolated(knots, *np.array(found).T)
        outer = [0, -1]
        worths[outer] += (np.diff(worths) / np.diff(knots))[outer] * (self.levels[span] - knots)[outer]
        return self._extrapolated(self.levels, self.levels[span], worths)

    def _extrapolated(self, wanted: Floats, levels: Floats, worths: Floats) -> Floats:
        """Interpolate the worths; past the `levels`, take the nearest one's less the penalty."""
        distances = np.abs(wanted - wanted.clip(levels[0], levels[-1]))
        return np.asarray(np.interp(wanted, levels, worths) - self.penalty * distances)

    def _solved(
        self, system: Callable[[float], System], levels: list[float], clock: Clock
    ) -> Iterator[tuple[float, float]]:
        """Yield (level, worth) for each first level that has a dispatch. The first is audited."""
        first: PassResult | None = None
        for level in levels:
            if first is not None and not self._by_level:
                if (worth := self._from_level(first, level, clock)) is not None:
                    yield level, worth
                continue
            try:
                found = self._solver.first_pass(system(level), clock)
            except NoScheduleError:
                continue
            if first is None:
                first = found
                audited_excess_mw(first, f"the dispatch from a level of {self.name}")
            yield level, -found.cost

    def _from_level(self, last: PassResult, level_mwh: float, clock: Clock) -> float | None:
        """Solve the last week again from another level, which changes only its first hour's gain."""
        compiled, start_mwh = last.programme.compiled, last.system.stores[self.index].initial_mwh or 0.0
        limits = compiled.limits.copy()
        limits[:, last.programme.grid("store_gain")[self.index, 0]] += level_mwh - start_mwh
        point = compiled.relax(limits, clock, reduced=False)
        return None if point is None else -point.cost
