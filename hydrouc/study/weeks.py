"""One Monte-Carlo year of a study, and the systems that its weeks are."""

from collections.abc import Iterable

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.study.hydro_targets import Heuristic
from hydrouc.study.hydro_weeks import HydroYear
from hydrouc.study.model import Commitment, Study, StudyArea, StudyLink
from hydrouc.study.series import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, PerYear, Series, by_day, in_year
from hydrouc.system.model import (
    Area,
    Cluster,
    Constraint,
    Counting,
    Hurdles,
    Link,
    Store,
    SurplusLimit,
    System,
)

_COUNTING: dict[Commitment, Counting] = {"fast": "none", "accurate": "relaxed", "milp": "whole"}
_DEFICIT_SLACK_MW = 1e-5  # so that an area which gets nothing is not at its limit, and has a price


def _is_steady(link: StudyLink) -> bool:
    several = (link.forward_mw, link.backward_mw, *(vars(link.hurdles).values() if link.hurdles else ()))
    return all(each is None or each.values.shape[1] == 1 for each in several)


class Year:
    """Its arrays are [part, hour], over the whole span of the series."""

    def __init__(self, study: Study, number: int, clock: Clock) -> None:
        self.study, self.number = study, number
        self._zeros = np.broadcast_to(0.0, study.days * DAY_HOURS)
        self._drawn: dict[Series, Floats] = {}
        self.demand_mw = self.stacked(area.demand_mw for area in study.areas)
        self.must_run_mw = np.zeros(self.demand_mw.shape)  # [area, hour]
        for supply in study.supplies:
            self.must_run_mw[supply.area] += supply.power_mw.of(number)
        for cluster in study.must_run:
            self.must_run_mw[cluster.area] += cluster.available_mw.of(number)
        self._net_demand_mw = self.demand_mw - self.must_run_mw
        self._most_deficit_mw = self.demand_mw - self.must_run_mw.clip(max=0) + _DEFICIT_SLACK_MW
        self._wastable_mw = self.must_run_mw.clip(0) - self.demand_mw.clip(max=0)
        clusters = study.clusters
        self.available_mw = self.stacked(each.available_mw for each in clusters)
        self._least_mw = np.minimum(self.stacked(each.least_mw for each in clusters), self.available_mw)
        self._bid_per_mwh = self.stacked(each.bid_per_mwh or each.cost_per_mwh for each in clusters)
        self._bid_per_mwh += np.array([in_year(each.bid_offset_per_mwh, number) for each in clusters])[
            :, None
        ]
        followed_mwh = by_day(self._net_demand_mw)
        if study.targets_net_of_thermal:
            for cluster, available_mwh in zip(clusters, by_day(self.available_mw), strict=True):
                followed_mwh[cluster.area] -= available_mwh
        heuristic = Heuristic(study, number, followed_mwh, clock)
        self.hydros = [
            HydroYear(study, index, number, heuristic.targets(hydro))
            for index, hydro in enumerate(study.hydros)
        ]
        self.highs_seconds = heuristic.highs_seconds
        # If every system has the very same links, the solver need not look at them again.
        first = slice(0, DAY_HOURS if study.by_days else WEEK_HOURS)
        self._steady_links = tuple(self._links(first)) if all(map(_is_steady, study.links)) else ()

    @property
    def first_levels_mwh(self) -> Floats:
        """[hydro], at the start of the first week; 0 where there is no reservoir."""
        return np.array([each.targets.first_level_mwh for each in self.hydros])

    def of(self, series: Series | None) -> Floats:
        """This year's rows; None is 0 in every hour."""
        if series is None:
            return self._zeros
        if series not in self._drawn:
            self._drawn[series] = series.of(self.number)
        return self._drawn[series]

    def stacked(self, several: Iterable[Series | None]) -> Floats:
        rows = [self._zeros if each is None else each.of(self.number) for each in several]
        return np.array(rows, float).reshape(-1, len(self._zeros))

    def hours(self, week: int) -> slice:
        """Of the series."""
        first = self.study.played_hours.start + week * WEEK_HOURS
        return slice(first, first + WEEK_HOURS)

    def systems(self, week: int, levels_mwh: Floats) -> list[System]:
        """The week from these levels [hydro], with its uplift not yet added: one system, or one a day.

        Links, clusters and stores keep the study's order. Demand is net of the must-run power.
        """
        study, day = self.study, self.study.first_day + week * WEEK_DAYS
        span = DAY_HOURS if study.by_days else WEEK_HOURS
        hydros = [
            each.week(day, float(level), study.areas[each.hydro.area].surplus_cost_per_mwh or 0.0)
            for each, level in zip(self.hydros, levels_mwh, strict=True)
        ]
        systems = []
        for first in range(day * DAY_HOURS, day * DAY_HOURS + WEEK_HOURS, span):
            hours, parts = slice(first, first + span), [next(each) for each in hydros]
            system = System(
                name=study.name,
                step_hours=1.0,
                areas=tuple(self._area(index, area, hours) for index, area in enumerate(study.areas)),
                reserve_mw=self._zeros[hours],
                links=self._steady_links or tuple(self._links(hours)),
                clusters=tuple(self._clusters(hours)),
                stores=(*(store for store, _ in parts), *self._storages(hours)),
                constraints=(*self._bindings(hours), *(each for _, limits in parts for each in limits)),
                counting=_COUNTING[study.commitment],
                cyclic=True,
            )
            systems.append(system)
        return systems

    def _area(self, index: int, area: StudyArea, hours: slice) -> Area:
        def offset(cost: float | None, by: PerYear) -> float | None:
            return None if cost is None else cost + in_year(by, self.number)

        limit = None
        if (may := area.wastable) is not None:
            allowance = self._wastable_mw[index] if may.must_run else self._zeros
            limit = SurplusLimit(allowance[hours], may.hydro, may.floors)
        return Area(
            name=area.name,
            demand_mw=self._net_demand_mw[index, hours],
            deficit_cost_per_mwh=offset(area.deficit_cost_per_mwh, area.deficit_offset_per_mwh),
            surplus_cost_per_mwh=offset(area.surplus_cost_per_mwh, area.surplus_offset_per_mwh),
            uplift_mw=None if area.uplift_mw is None else self.of(area.uplift_mw)[hours],
            most_deficit_mw=self._most_deficit_mw[index, hours],
            surplus_limit=limit,
        )

    def _links(self, hours: slice) -> Iterable[Link]:
        for link in self.study.links:
            hurdles = None
            if (tolls := link.hurdles) is not None:
                parts = (tolls.forward_cost_per_mwh, tolls.backward_cost_per_mwh, tolls.loop_flow_mw)
                hurdles = Hurdles(*(self.of(each)[hours] for each in parts))
            forward, backward = self.of(link.forward_mw)[hours], self.of(link.backward_mw)[hours]
            yield Link(link.name, link.source, link.target, forward, backward, hurdles, link.impedance)

    def _clusters(self, hours: slice) -> Iterable[Cluster]:
        rows = (each[:, hours] for each in (self.available_mw, self._least_mw, self._bid_per_mwh))
        for each, available, least, bid in zip(self.study.clusters, *rows, strict=True):
            yield Cluster(
                name=each.name,
                area=each.area,
                unit_min_mw=min(each.unit_min_mw, each.unit_max_mw),
                unit_max_mw=each.unit_max_mw,
                available_mw=available,
                least_mw=least,
                cost_per_mwh=bid,
                fixed_cost_per_hour=each.fixed_cost_per_hour,
                start_cost=each.start_cost,
                min_up_hours=each.min_up_hours,
                min_down_hours=each.min_down_hours,
            )

    def _storages(self, hours: slice) -> Iterable[Store]:
        for each in self.study.storages:
            low, high = (self.of(level)[hours].copy() for level in (each.min_level_mwh, each.max_level_mwh))
            if each.initial_mwh is not None:  # in cyclic time, the last hour's end is the first one's start
                low[-1] = high[-1] = each.initial_mwh
            yield Store(
                name=each.name,
                area=each.area,
                kind="storage",
                min_output_mw=self._zeros[hours],
                max_output_mw=self.of(each.max_output_mw)[hours],
                max_input_mw=self.of(each.max_input_mw)[hours],
                inflow_mw=self.of(each.inflow_mw)[hours],
                max_overflow_mw=self._zeros[hours],
                min_level_mwh=low,
                max_level_mwh=high,
                initial_mwh=None,
                output_cost_per_mwh=self.of(each.output_cost_per_mwh)[hours],
                input_cost_per_mwh=self.of(each.input_cost_per_mwh)[hours],
                level_cost_per_mwh_hour=self.of(each.level_cost_per_mwh_hour)[hours],
                input_efficiency=each.input_efficiency,
                output_factor=each.output_factor,
            )

    def _bindings(self, hours: slice) -> Iterable[Constraint]:
        days = slice(hours.start // DAY_HOURS, hours.stop // DAY_HOURS)
        for each in self.study.bindings:
            low, high = self.of(each.low), self.of(each.high)
            if each.span == "hour":
                yield Constraint(each.name, each.terms, low[hours], high[hours])
            elif each.span == "day":
                yield Constraint(each.name, each.terms, low[days], high[days], DAY_HOURS)
            else:
                ends = low[days].sum(keepdims=True), high[days].sum(keepdims=True)
                yield Constraint(each.name, each.terms, *ends, hours.stop - hours.start)
