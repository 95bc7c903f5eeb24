"""One Monte-Carlo year, week after week."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import SolverError
from hydrouc.study.costs import COST_KINDS, network_costs, thermal_costs
from hydrouc.study.model import Study
from hydrouc.study.peak_shaving import shaved_output_mw
from hydrouc.study.result import YearResult
from hydrouc.study.series import WEEK_HOURS
from hydrouc.study.solver import Pass, Solved, WeekSolver, audited
from hydrouc.study.weeks import Year
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.model import System

# Auditing several weeks in a row is quicker, since each solve empties the processor's caches.
_BATCH_WEEKS = 13


@contextmanager
def in_week(year: int, week: int) -> Iterator[None]:
    """A failure within it names the year and the week, both counted from 1."""
    try:
        yield
    except (NoScheduleError, SolverError) as error:
        raise type(error)(f"Year {year + 1}, week {week + 1}: {error}") from None


def run_year(study: Study, number: int, clock: Clock, solver: WeekSolver | None = None) -> YearResult:
    """It depends on the study and the year's number alone. A `solver` that is kept saves building models.

    Raises `OutOfTimeError` once the clock has expired.
    """
    solver = solver or WeekSolver()
    solver.forget()
    year, seconds_before = Year(study, number, clock), solver.highs_seconds
    record, levels_mwh = _Record(year), year.first_levels_mwh
    for first in range(0, study.weeks, _BATCH_WEEKS):
        batch = {}
        for week in range(first, min(first + _BATCH_WEEKS, study.weeks)):
            clock.check()
            with in_week(number, week):
                batch[week] = solver.passes(study, year.systems(week, levels_mwh), clock)
            levels_mwh = record.add_stores(week, [last for _, last in batch[week]], levels_mwh)
        for week, passes in batch.items():
            with in_week(number, week):
                record.add(week, [audited(*each) for each in passes])
    return record.result(year.highs_seconds + solver.highs_seconds - seconds_before)


class _Record:
    """Its arrays are [part, played hour]."""

    def __init__(self, year: Year) -> None:
        self.year, study = year, year.study
        hours = study.weeks * WEEK_HOURS
        self.price, self.excess = np.zeros((2, len(study.areas), hours))
        self.power, self.held = np.zeros((2, len(study.clusters), hours))
        self.output, self.input, self.level = np.zeros((3, len(study.stores), hours))
        self.flow = np.zeros((len(study.links), hours))
        self.first, self.last, self.bound = np.zeros((3, study.weeks))
        self.overdrawn_mwh = 0.0

    def add(self, week: int, solved: list[Solved]) -> None:
        """All but the stores."""
        start = week * WEEK_HOURS
        for index, each in enumerate(solved):
            system, dispatch = each.last.system, each.last.dispatch
            hours = slice(start + index * system.periods, start + (index + 1) * system.periods)
            self.first[week] += each.first.cost
            self.last[week] += each.last.cost
            self.bound[week] += each.first.bound
            for whole, part in (
                (self.price, each.last.price_per_mwh),
                (self.excess, each.excess_mw),
                (self.power, dispatch.cluster_mw),
                (self.held, dispatch.cluster_running),
                (self.flow, dispatch.link_mw),
            ):
                whole[:, hours] = part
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

    def add_stores(self, week: int, lasts: list[Pass], levels_mwh: Floats) -> Floats:
        """Returns the levels [hydro] from which the next week starts."""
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
        for kind, area, cost in chain(
            thermal_costs(year, self.power, self.held),
            network_costs(year, deficit, surplus, self.flow),
        ):
            costs[kind][area] += cost
        generation: dict[str, Floats] = {}
        for kind, area, power_mw in self._generation():
            if kind not in generation:
                generation[kind] = np.zeros(self.price.shape)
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
            generation_mw=generation,
            flow_mw=self.flow,
            level_mwh=self.level,
            both_ways_mwh=float(np.minimum(self.input, self.output).sum()),
            overdrawn_mwh=self.overdrawn_mwh,
            highs_seconds=highs_seconds,
        )

    def _generation(self) -> Iterator[tuple[str, int, Floats]]:
        """(kind, area, power). The kinds are the same in every year."""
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
