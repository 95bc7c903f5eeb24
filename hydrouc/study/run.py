"""Runs one Monte-Carlo year week after week, then shaves its peaks and prices it as Antares does."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import SolverError
from hydrouc.study.hydro_heuristic import water_fill
from hydrouc.study.model import WEEK_HOURS, Study, StudyCluster
from hydrouc.study.solver import INTEGER_TOLERANCE, RUNS_MW, PassResult, WeekSolver, audited_excess_mw
from hydrouc.study.statistics import YearResult
from hydrouc.study.weeks import Year
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.model import Store, System

COST_KINDS = ("energy", "fixed", "starts", "deficit", "surplus", "hurdles")


def running_units(cluster: StudyCluster, power_mw: Floats, available_mw: Floats, held: Floats) -> Floats:
    """Estimate a cluster's running units in each hour from its power, as Antares does for its costs.

    They are at least those needed and those `held`; more through a dip that costs less than a start.
    """
    if cluster.unit_max_mw <= 0:
        return np.zeros(len(power_mw))
    runs, there = power_mw > RUNS_MW, np.ceil(available_mw / cluster.unit_max_mw - INTEGER_TOLERANCE)
    fewest = (
        np.maximum(np.ceil(power_mw / cluster.unit_max_mw - INTEGER_TOLERANCE), np.minimum(held, there))
        * runs
    )
    if cluster.unit_min_mw > 0:
        there = np.minimum(there, np.floor(power_mw / cluster.unit_min_mw + INTEGER_TOLERANCE))
    most, hours = np.maximum(fewest, there * runs), len(power_mw)
    hourly_cost = cluster.fixed_cost_per_hour
    reach = int(cluster.start_cost / hourly_cost) if hourly_cost > 0 else hours
    dips = np.flatnonzero((fewest[1:] < fewest[:-1]) & (most[1:] > fewest[1:])) + 1
    if reach < 1 or not len(dips):
        return np.asarray(fewest)
    running, low, high, resume = fewest.copy(), fewest.tolist(), most.tolist(), 0
    for hour in dips.tolist():
        if hour >= resume:
            units, resume = _bridged(low, high, hour, min(hour + reach + 1, hours))
            running[hour:resume] = units
    return np.asarray(running)


def _bridged(fewest: list[float], most: list[float], hour: int, stop: int) -> tuple[float, int]:
    """Return how many units stay on through the dip in need that begins at this hour, and until when."""
    needed = kept = fewest[hour]
    possible, until = min(most[hour], fewest[hour - 1]), hour
    for later in range(hour + 1, stop):
        if most[later] < possible:
            possible = most[later]
            if possible <= needed or possible < kept:
                break
        if fewest[later] >= possible:
            return possible, later
        if fewest[later] > needed and fewest[later] >= kept:
            kept, until = fewest[later], later
    return kept, until


def thermal_costs(year: Year, power_mw: Floats, held: Floats) -> Iterator[tuple[str, int, float]]:
    """Yield the clusters' costs as (kind, area, cost), from their power and the units known to run."""
    study, hours = year.study, year.study.played_hours
    rows = list(zip(study.clusters, power_mw, year.available_mw[:, hours], held, strict=True))
    for cluster in study.must_run:
        given = cluster.available_mw.of(year.number)[hours]
        rows.append((cluster, given, given, 0 * given))
    for cluster, power, available, least in rows:
        yield "energy", cluster.area, float((cluster.cost_per_mwh.of(year.number)[hours] * power).sum())
        if cluster.fixed_cost_per_hour or cluster.start_cost:
            running = running_units(cluster, power, available, np.floor(least + INTEGER_TOLERANCE))
            yield "fixed", cluster.area, cluster.fixed_cost_per_hour * running.clip(max=cluster.units).sum()
            yield "starts", cluster.area, cluster.start_cost * np.diff(running).clip(0).sum()


def network_costs(
    year: Year, deficit_mw: Floats, surplus_mw: Floats, flow_mw: Floats
) -> Iterator[tuple[str, int, float]]:
    """Yield (kind, area, cost) for deficits, surpluses and hurdles, which a link's two ends share."""
    study, hours = year.study, year.study.played_hours
    for index, area in enumerate(study.areas):
        yield "deficit", index, (area.deficit_cost_per_mwh or 0.0) * deficit_mw[index].sum()
        yield "surplus", index, (area.surplus_cost_per_mwh or 0.0) * surplus_mw[index].sum()
    for link, flow in zip(study.links, flow_mw, strict=True):
        if (tolls := link.hurdles) is not None:
            traded = flow - year.of(tolls.loop_flow_mw)[hours]
            there, back = year.of(tolls.forward_cost_per_mwh), year.of(tolls.backward_cost_per_mwh)
            cost = (traded * np.where(traded > 0, there[hours], -back[hours])).sum()
            yield from (("hurdles", end, cost / 2) for end in (link.source, link.target))


def shaved_output_mw(
    store: Store, output_mw: Floats, level_mwh: Floats, load_mw: Floats, deficit_mw: Floats, tight: Bools
) -> Floats:
    """Return a store's hourly output after Antares' `shave peaks`, within its limits.

    The optimisation is indifferent to when load is shed. So output and unsupplied energy trade hours until
    the load served is as level as it can be; both totals stay. Only `tight` hours take part: those in which
    the area spills nothing and has no thermal power left.
    """
    wanted_mw = output_mw + deficit_mw
    least_mw = np.where(tight, np.minimum(store.min_output_mw, output_mw), output_mw)
    most_mw = np.where(tight, np.maximum(np.minimum(store.max_output_mw, wanted_mw), output_mw), output_mw)
    # The level's limits, as limits on the energy given up to each hour's end.
    given_mwh = output_mw.cumsum()
    least_mwh = given_mwh - (store.max_level_mwh - level_mwh).clip(0)
    most_mwh = given_mwh + (level_mwh - store.min_level_mwh).clip(0)
    other_mw = load_mw - wanted_mw

    # Level a span freely. If that breaks a limit on the level, the worst one binds and splits the span.
    shaved_mw = output_mw.copy()
    spans = [(0, len(output_mw), 0.0, float(given_mwh[-1]))]
    while spans:
        first, stop, before_mwh, after_mwh = spans.pop()
        hours = slice(first, stop)
        span_mwh = after_mwh - before_mwh
        shaved_mw[hours] = water_fill(-other_mw[hours], least_mw[hours], most_mw[hours], span_mwh)
        reached_mwh = before_mwh + shaved_mw[hours].cumsum()
        allowed_mwh = reached_mwh.clip(least_mwh[hours], most_mwh[hours])
        breach_mwh = np.abs(reached_mwh - allowed_mwh)[:-1]
        if breach_mwh.max(initial=0.0) > RUNS_MW:
            worst = int(breach_mwh.argmax())
            split, split_mwh = first + worst + 1, float(allowed_mwh[worst])
            spans += [(first, split, before_mwh, split_mwh), (split, stop, split_mwh, after_mwh)]
    return shaved_mw


# Auditing several weeks in a row is quicker, since each solve empties the processor's caches.
_BATCH_WEEKS = 13


@contextmanager
def in_week(year: int, week: int) -> Iterator[None]:
    """Prefix any failure within this context with the year and the week, both counted from 1."""
    try:
        yield
    except (NoScheduleError, SolverError) as error:
        raise type(error)(f"Year {year + 1}, week {week + 1}: {error}") from None


def run_year(study: Study, number: int, clock: Clock, solver: WeekSolver | None = None) -> YearResult:
    """Simulate one Monte-Carlo year, which depends on no other. A `solver` that is kept saves building.

    Raises `OutOfTimeError` once the clock has expired.
    """
    solver = solver or WeekSolver()
    solver.forget()
    year, seconds_before = Year(study, number, clock), solver.highs_seconds
    record, levels_mwh = _YearRecord(year), year.first_levels_mwh
    for first in range(0, study.weeks, _BATCH_WEEKS):
        batch = {}
        for week in range(first, min(first + _BATCH_WEEKS, study.weeks)):
            clock.check()
            with in_week(number, week):
                batch[week] = solver.passes(study, year.systems(week, levels_mwh), clock)
            levels_mwh = record.add_stores(week, [last for _, last in batch[week]], levels_mwh)
        for week, passes in batch.items():
            with in_week(number, week):
                record.add(week, passes)
    return record.result(year.highs_seconds + solver.highs_seconds - seconds_before)


def week_end_levels_mwh(study: Study, number: int, clock: Clock, solver: WeekSolver) -> Floats:
    """Run a year, and return the level of each hydro at each week's end, as [week, hydro]."""
    level_mwh = run_year(study, number, clock, solver).level_mwh
    return level_mwh[: len(study.hydros), WEEK_HOURS - 1 :: WEEK_HOURS].T.copy()


class _YearRecord:
    """Collects a year's weekly dispatches as [part, played hour] arrays, and makes its result."""

    def __init__(self, year: Year) -> None:
        self.year, study = year, year.study
        hours = study.weeks * WEEK_HOURS
        self.price, self.excess = np.zeros((2, len(study.areas), hours))
        self.power, self.held = np.zeros((2, len(study.clusters), hours))
        self.output, self.input, self.level = np.zeros((3, len(study.stores), hours))
        self.flow = np.zeros((len(study.links), hours))
        self.first, self.last, self.bound = np.zeros((3, study.weeks))
        self.overdrawn_mwh = 0.0

    def add(self, week: int, passes: list[tuple[PassResult, PassResult]]) -> None:
        """Audit a week's last passes, and record their costs, prices, powers and flows."""
        start = week * WEEK_HOURS
        for index, (first, last) in enumerate(passes):
            system, dispatch = last.system, last.dispatch
            hours = slice(start + index * system.periods, start + (index + 1) * system.periods)
            self.first[week] += first.cost
            self.last[week] += last.cost
            self.bound[week] += first.bound
            self.excess[:, hours] = audited_excess_mw(last)
            self.price[:, hours] = last.price_per_mwh
            self.power[:, hours] = dispatch.cluster_mw
            self.held[:, hours] = dispatch.cluster_running
            self.flow[:, hours] = dispatch.link_mw
            if self.year.study.shaves_peaks:
                self._shave_peaks(system, hours)
            if system.counting == "none":
                for row, cluster in enumerate(system.clusters):
                    if cluster.unit_min_mw > 0:  # the heuristic's floor stands for so many units
                        self.held[row, hours] = cluster.least_mw / cluster.unit_min_mw

    def _shave_peaks(self, system: System, hours: slice) -> None:
        """Move each area's hydro and its unsupplied energy between these hours, keeping their totals."""
        study = self.year.study
        for row, hydro in enumerate(study.hydros):
            excess_mw = self.excess[hydro.area, hours]
            if excess_mw.min() >= -TOLERANCE_MW:
                continue
            spare_mw = excess_mw.clip(0)
            for cluster, power_mw in zip(system.clusters, self.power[:, hours], strict=True):
                if cluster.area == hydro.area:
                    spare_mw = spare_mw + cluster.available_mw - power_mw
            output_mw, level_mwh = self.output[row, hours], self.level[row, hours]
            load_mw = self.year.demand_mw[hydro.area, study.played_hours][hours]
            deficit_mw, tight = (-excess_mw).clip(0), spare_mw <= TOLERANCE_MW
            shaved_mw = shaved_output_mw(system.stores[row], output_mw, level_mwh, load_mw, deficit_mw, tight)
            added_mw = shaved_mw - output_mw
            self.output[row, hours] = shaved_mw
            self.excess[hydro.area, hours] += added_mw
            if hydro.reservoir is not None:
                self.level[row, hours] = (level_mwh - added_mw.cumsum()).clip(0, hydro.reservoir.capacity_mwh)

    def add_stores(self, week: int, lasts: list[PassResult], levels_mwh: Floats) -> Floats:
        """Record a week's stores, and return the levels [hydro] from which the next week starts."""
        hours = slice(week * WEEK_HOURS, (week + 1) * WEEK_HOURS)
        for first, last in zip(range(hours.start, hours.stop, WEEK_HOURS // len(lasts)), lasts, strict=True):
            span, dispatch = slice(first, first + last.system.periods), last.dispatch
            self.output[:, span], self.input[:, span] = dispatch.output_mw, dispatch.input_mw
            self.level[:, span] = dispatch.level_mwh
        for row, hydro in enumerate(self.year.hydros):
            if hydro.hydro.reservoir is None:
                self.level[row, hours] = 0.0
            elif not (hydro.tracked and hydro.hard):  # only a high curve is a reason to overflow early
                given, taken = self.output[row, hours], self.input[row, hours]
                levels = hydro.levels_mwh(self.year.hours(week), levels_mwh[row], given, taken)
                self.overdrawn_mwh = max(self.overdrawn_mwh, -float(levels.min()))
                self.level[row, hours] = np.maximum(levels, 0.0)
        return self.level[: len(levels_mwh), hours.stop - 1].copy()

    def result(self, highs_seconds: float) -> YearResult:
        year, study = self.year, self.year.study
        deficit, surplus = (np.where(mw > TOLERANCE_MW, mw, 0.0) for mw in (-self.excess, self.excess))
        costs = {kind: np.zeros(len(study.areas)) for kind in COST_KINDS}
        thermal = thermal_costs(year, self.power, self.held)
        for kind, area, cost in chain(thermal, network_costs(year, deficit, surplus, self.flow)):
            costs[kind][area] += cost
        generation = defaultdict[str, Floats](lambda: np.zeros(self.price.shape))
        for kind, area, power_mw in self._generation():
            generation[kind][area] += power_mw
        return YearResult(
            year=year.number,
            first_pass_costs=self.first,
            last_pass_costs=self.last,
            first_pass_bound=float(self.bound.sum()),
            costs=costs,
            demand_mw=year.demand_mw[:, study.played_hours],
            price_per_mwh=self.price,
            deficit_mw=deficit,
            surplus_mw=surplus,
            generation_mw=dict(generation),
            flow_mw=self.flow,
            level_mwh=self.level,
            both_ways_mwh=float(np.minimum(self.input, self.output).sum()),
            overdrawn_mwh=self.overdrawn_mwh,
            highs_seconds=highs_seconds,
        )

    def _generation(self) -> Iterator[tuple[str, int, Floats]]:
        """Yield each source's (kind, area, power). The kinds are the same in every year."""
        study, number, hours = self.year.study, self.year.number, self.year.study.played_hours
        for cluster, power in zip(study.clusters, self.power, strict=True):
            yield "thermal", cluster.area, power
        for cluster in study.must_run:
            yield "thermal", cluster.area, cluster.available_mw.of(number)[hours]
        for supply in study.supplies:
            yield supply.kind, supply.area, supply.power_mw.of(number)[hours]
        for row, hydro in enumerate(self.year.hydros):
            yield "hydro", hydro.hydro.area, self.output[row]
            if hydro.pumps is not None:
                yield "pumping", hydro.hydro.area, -self.input[row]
        for row, storage in enumerate(study.storages, len(study.hydros)):
            yield "storage output", storage.area, self.output[row]
            yield "storage input", storage.area, -self.input[row]
