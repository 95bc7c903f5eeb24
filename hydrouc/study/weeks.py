"""One Monte-Carlo year of a study, and the `System` that each of its weeks is, hydro included."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.study.hydro_heuristic import HydroHeuristic, HydroTargets, daily_limit_mwh
from hydrouc.study.model import (
    DAY_HOURS,
    WEEK_DAYS,
    WEEK_HOURS,
    Commitment,
    Hydro,
    PerYear,
    Series,
    Study,
    StudyArea,
    StudyLink,
    by_day,
    in_year,
)
from hydrouc.system.model import (
    Area,
    Cluster,
    Constraint,
    Counting,
    Hurdles,
    Link,
    Points,
    Store,
    SurplusLimit,
    System,
    Term,
)


@dataclass(frozen=True, eq=False)
class _Energies:
    """A hydro's limits on energy for each day of a week, in MWh; None where a rule does not apply."""

    net: Floats | None  # output and overflow, less what is pumped back
    least: Floats | None
    most: Floats | None
    most_pumped: Floats | None


def _at_share(values: Floats, share: float) -> float:
    """Interpolate values [level], given in equal steps from empty to full, at a share of the capacity."""
    place = min(max(share, 0.0), 1.0) * (len(values) - 1)
    below = min(int(place), len(values) - 2)
    return float(values[below] + (place - below) * (values[below + 1] - values[below]))


def _scaled_within(parts: Floats, total: float) -> Floats:
    """Scale parts down in proportion, if need be, so that their sum is at most `total`."""
    whole = float(parts.sum())
    return parts * max(total, 0.0) / whole if whole > max(total, 0.0) else parts


def _hourly_curve(daily: Floats) -> Floats:
    """Interpolate a daily rule curve to hours."""
    rises = np.roll(daily, -1) - daily
    return np.ravel(daily[:, None] + rises[:, None] * np.arange(DAY_HOURS) / DAY_HOURS)


class HydroYear:
    """One hydro in one year, which gives its store and its energy limits for any week and level."""

    def __init__(self, study: Study, index: int, year: int, targets: HydroTargets) -> None:
        self.hydro: Hydro = study.hydros[index]
        self.study, self.index, self.year, self.targets = study, index, year, targets
        hydro, reservoir, hours = self.hydro, self.hydro.reservoir, study.days * DAY_HOURS
        self.zeros = zeros = np.zeros(hours)
        self.pumps = pumps = reservoir.pumps if reservoir else None
        self.efficiency = reservoir.pump_efficiency if reservoir and pumps else 1.0
        self.size_mwh = reservoir.capacity_mwh if reservoir else 0.0
        self.inflow_mwh = hydro.inflow_mwh.of(year)
        self.inflow_mw = self.inflow_mwh.repeat(DAY_HOURS) / DAY_HOURS
        self.min_mw = zeros if hydro.min_mw is None else hydro.min_mw.of(year)
        self.max_mw = hydro.turbines.max_mw.of(year)
        self.most_mwh = daily_limit_mwh(hydro.turbines, year)
        self.pump_mw = zeros if pumps is None else pumps.max_mw.of(year)
        self.most_pumped_mwh = zeros if pumps is None else daily_limit_mwh(pumps, year)
        self.offset = zeros if hydro.offset_per_mwh is None else hydro.offset_per_mwh.of(year)
        self.tracked = (
            reservoir is not None
            and not study.by_days
            and (reservoir.hourly_levels or reservoir.layered or pumps is not None or not reservoir.heuristic)
        )
        self.hard = reservoir is not None and reservoir.hard_bounds
        self.low_mwh = zeros
        self.high_mwh = np.full(hours, self.size_mwh)
        if reservoir and self.hard:
            self.low_mwh, self.high_mwh = (
                _hourly_curve(each.of(year)) * self.size_mwh
                for each in (reservoir.low_share, reservoir.high_share)
            )
        self.overflow_mw = self.inflow_mw.clip(0) if self.tracked else zeros
        unlimited = zeros - np.inf, zeros + np.inf
        self.level_limits_mwh = (self.low_mwh, self.high_mwh) if self.tracked else unlimited
        self.change_cost, self.range_cost = (
            None if each is None else in_year(each, year)
            for each in (hydro.change_cost_per_mw, hydro.range_cost_per_mw)
        )
        output, pumped = Term("output", index, 1.0), Term("input", index, 1.0)
        net = (output, Term("input", index, -self.efficiency), Term("overflow", index, 1.0))
        self.terms = (net if self.tracked or pumps else (output,)), (output,), (pumped,)

    def week(
        self, day: int, level_mwh: float, surplus_cost: float
    ) -> Iterator[tuple[Store, list[Constraint]]]:
        """Yield its store and energy limits for each span optimised alone, from this day and level."""
        hydro, reservoir = self.hydro, self.hydro.reservoir
        share = level_mwh / self.size_mwh if reservoir else 0.0
        credit = pump_credit = 1.0
        if reservoir and reservoir.credits is not None:
            credit, pump_credit = (_at_share(each, share) for each in reservoir.credits)
        value, end_value = self._worth(day, share)
        overflow_cost = 0.0
        if reservoir and self.tracked:
            overflow_cost = surplus_cost + value + reservoir.overflow_cost_per_mwh
        energies = self._energies(day, level_mwh, credit, pump_credit)
        span_days = 1 if self.study.by_days else WEEK_DAYS
        for first in range(0, WEEK_DAYS, span_days):
            days = slice(first, first + span_days)
            hours = slice((day + days.start) * DAY_HOURS, (day + days.stop) * DAY_HOURS)
            most_mw, pump_mw = self.max_mw[hours] * credit, self.pump_mw[hours] * pump_credit
            least_mw = np.minimum(self.min_mw[hours], most_mw)
            if reservoir is None or reservoir.heuristic:
                planned = energies.net if energies.most is None else energies.most
                assert planned is not None
                peak_mw = np.maximum(planned[days].repeat(DAY_HOURS) / DAY_HOURS, pump_mw)
                most_mw = np.minimum(np.maximum(peak_mw * hydro.daily_modulation, least_mw), most_mw)
            inflow, offset, zeros = self.inflow_mw[hours], self.offset[hours], self.zeros[hours]
            store = Store(
                name=hydro.name,
                area=hydro.area,
                kind="reservoir",
                min_output_mw=least_mw,
                max_output_mw=most_mw,
                max_input_mw=pump_mw,
                inflow_mw=inflow,
                max_overflow_mw=self.overflow_mw[hours],
                min_level_mwh=self.level_limits_mwh[0][hours],
                max_level_mwh=self.level_limits_mwh[1][hours],
                initial_mwh=level_mwh if self.tracked else 0.0,
                output_cost_per_mwh=value + offset,
                input_cost_per_mwh=2 * np.abs(offset) - self.efficiency * value if self.pumps else zeros,
                level_cost_per_mwh_hour=zeros,
                overflow_cost_per_mwh=overflow_cost,
                input_efficiency=self.efficiency,
                change_cost_per_mw=self.change_cost,
                range_cost_per_mw=self.range_cost,
                end_value=end_value,
            )
            yield store, list(self._limits(energies, days))

    def levels_mwh(self, hours: slice, initial_mwh: float, output_mw: Floats, input_mw: Floats) -> Floats:
        """Return each hour's final level if only a full reservoir overflows; it can be negative."""
        levels = initial_mwh + (self.inflow_mw[hours] + self.efficiency * input_mw - output_mw).cumsum()
        return np.asarray(levels - np.maximum(np.maximum.accumulate(levels - self.size_mwh), 0.0))

    def _worth(self, day: int, share: float) -> tuple[float, Points]:
        """Return the value of a MWh taken out, and that of the final level. One of them is nothing."""
        reservoir = self.hydro.reservoir
        if reservoir and reservoir.end_values:
            points = reservoir.end_values[(day - self.study.first_day) // WEEK_DAYS]
            before = float(np.interp(share * self.size_mwh, *np.transpose(points)))
            return 0.0, tuple((level, worth - before) for level, worth in points)
        if reservoir is None or (values := reservoir.water_values_per_mwh) is None:
            return 0.0, ()
        if not reservoir.layered:
            return _at_share(values[day], share), ()
        edges = values[(day + WEEK_DAYS) % len(values)]
        # Nothing makes the layers fill from the bottom: the dearest come first.
        layers = -np.sort(-(edges[1:] + edges[:-1]) / 2)
        worths = np.r_[0.0, layers.cumsum()] * self.size_mwh / len(layers)
        levels = np.linspace(0, self.size_mwh, len(edges))
        return 0.0, tuple(zip(levels.tolist(), worths.tolist(), strict=True))

    def _energies(self, day: int, level_mwh: float, credit: float, pump_credit: float) -> _Energies:
        """Return the week's daily limits on energy, from the targets, the leeway and the water there is."""
        reservoir, days = self.hydro.reservoir, slice(day, day + WEEK_DAYS)
        target = self.targets.energy_mwh[days]
        if reservoir is None:
            return _Energies(target, None, None, None)
        water, next_week = level_mwh + self.inflow_mwh[days].sum(), days.stop * DAY_HOURS % len(self.zeros)
        net = least = most = pumped = None
        if reservoir.heuristic and reservoir.leeway is None:
            net = _scaled_within(target, level_mwh) * credit
            if reservoir.hourly_levels:  # a flood or a rule curve overrides the targets
                last = days.stop * DAY_HOURS - 1
                total = np.clip(net.sum(), water - self.high_mwh[last], water - self.low_mwh[last])
                net = net + (total - net.sum()) / WEEK_DAYS
        if net is None or self.pumps:
            least, most = np.zeros(WEEK_DAYS), self.most_mwh[days] * credit
            if reservoir.heuristic and (reservoir.leeway or self.study.by_days):
                low, high = reservoir.leeway or (1.0, 1.0)
                most = _scaled_within(np.minimum(most, target * high), water - self.low_mwh[next_week])
                least = np.minimum(most, target * low)
        if self.pumps:
            pumped = self.most_pumped_mwh[days] * pump_credit
            if self.study.by_days:  # no level is there to stop the pumps
                pumped = _scaled_within(pumped, (self.high_mwh[next_week] - water) / self.efficiency)
        return _Energies(net, least, most, pumped)

    def _limits(self, energies: _Energies, days: slice) -> Iterator[Constraint]:
        """Yield the constraints on the net, the generated and the pumped energy over these days."""
        (net, output, pumped), span = self.terms, (days.stop - days.start) * DAY_HOURS
        for what, terms, low, high in (
            ("net energy", net, energies.net, energies.net),
            ("energy", output, energies.least, energies.most),
            ("pumped energy", pumped, self.zeros, energies.most_pumped),
        ):
            if low is not None and high is not None:
                ends = low[days].sum(keepdims=True), high[days].sum(keepdims=True)
                yield Constraint(f"{what} of {self.hydro.name}", terms, *ends, span)


_COUNTING: dict[Commitment, Counting] = {"fast": "none", "accurate": "relaxed", "milp": "whole"}
_DEFICIT_SLACK_MW = 1e-5  # so that an area which gets nothing is not at its limit, and has a price


def _is_steady(link: StudyLink) -> bool:
    """Return whether a link's capacities and hurdle costs are the same in every hour."""
    several = (link.forward_mw, link.backward_mw, *(vars(link.hurdles).values() if link.hurdles else ()))
    return all(each is None or each.values.shape[1] == 1 for each in several)


class Year:
    """One Monte-Carlo year's series as [part, hour], from which each week's `System` is built."""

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
        offsets = np.array([in_year(each.bid_offset_per_mwh, number) for each in clusters])
        self._bid_per_mwh += offsets[:, None]
        followed_mwh = by_day(self._net_demand_mw)
        if study.targets_net_of_thermal:
            for cluster, available_mwh in zip(clusters, by_day(self.available_mw), strict=True):
                followed_mwh[cluster.area] -= available_mwh
        heuristic = HydroHeuristic(study, number, followed_mwh, clock)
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
        """Each hydro's level at the start of the first week; 0 where there is no reservoir."""
        return np.array([each.targets.first_level_mwh for each in self.hydros])

    def of(self, series: Series | None) -> Floats:
        """Return this year's rows of a series; None is 0 in every hour."""
        if series is None:
            return self._zeros
        if series not in self._drawn:
            self._drawn[series] = series.of(self.number)
        return self._drawn[series]

    def stacked(self, several: Iterable[Series | None]) -> Floats:
        """Return this year's rows of several series as [series, hour]."""
        rows = [self._zeros if each is None else each.of(self.number) for each in several]
        return np.array(rows, float).reshape(-1, len(self._zeros))

    def hours(self, week: int) -> slice:
        """Return the hours of the series that a week covers."""
        first = self.study.played_hours.start + week * WEEK_HOURS
        return slice(first, first + WEEK_HOURS)

    def systems(self, week: int, levels_mwh: Floats) -> list[System]:
        """Return a week's system from these levels [hydro], or one for each day. The uplift is not yet added.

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
