"""An area's hydro in one year: for any week and level, its store and the limits on its energy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.study.hydro_targets import Targets, daily_limit_mwh
from hydrouc.study.model import Hydro, Study
from hydrouc.study.series import DAY_HOURS, WEEK_DAYS, in_year
from hydrouc.system.model import Constraint, Points, Store, Term


@dataclass(frozen=True, eq=False)
class _Energies:
    """Each is [day of the week], in MWh; None where that rule does not apply."""

    net: Floats | None  # output and overflow, less what is pumped back
    least: Floats | None
    most: Floats | None
    most_pumped: Floats | None


def _at_share(values: Floats, share: float) -> float:
    """From [level]."""
    place = min(max(share, 0.0), 1.0) * (len(values) - 1)
    below = min(int(place), len(values) - 2)
    return float(values[below] + (place - below) * (values[below + 1] - values[below]))


def _scaled_within(parts: Floats, total: float) -> Floats:
    whole = float(parts.sum())
    return parts * max(total, 0.0) / whole if whole > max(total, 0.0) else parts


def _hourly_curve(daily: Floats) -> Floats:
    rises = np.roll(daily, -1) - daily
    return np.ravel(daily[:, None] + rises[:, None] * np.arange(DAY_HOURS) / DAY_HOURS)


class HydroYear:
    """Its arrays are [hour] or [day] of the whole year."""

    def __init__(self, study: Study, index: int, year: int, targets: Targets) -> None:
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
        self.max_mw, self.most_mwh = hydro.turbines.max_mw.of(year), daily_limit_mwh(hydro.turbines, year)
        self.pump_mw = zeros if pumps is None else pumps.max_mw.of(year)
        self.most_pumped_mwh = zeros if pumps is None else daily_limit_mwh(pumps, year)
        self.offset = zeros if hydro.offset_per_mwh is None else hydro.offset_per_mwh.of(year)
        self.tracked = (
            reservoir is not None
            and not study.by_days
            and (reservoir.hourly_levels or reservoir.layered or pumps is not None or not reservoir.heuristic)
        )
        self.hard = reservoir is not None and reservoir.hard_bounds
        self.low_mwh, self.high_mwh = zeros, np.full(hours, self.size_mwh)
        if reservoir and self.hard:
            self.low_mwh, self.high_mwh = (
                _hourly_curve(each.of(year)) * self.size_mwh
                for each in (reservoir.low_share, reservoir.high_share)
            )
        self.overflow_mw = self.inflow_mw.clip(0) if self.tracked else zeros
        self.level_limits_mwh = (
            (self.low_mwh, self.high_mwh) if self.tracked else (zeros - np.inf, zeros + np.inf)
        )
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
        """For each span that is optimised alone, in the week that begins on this day at this level."""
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
        """[hour], at its end, if only a full reservoir overflows. Untracked levels can be negative."""
        levels = initial_mwh + (self.inflow_mw[hours] + self.efficiency * input_mw - output_mw).cumsum()
        return np.asarray(levels - np.maximum(np.maximum.accumulate(levels - self.size_mwh), 0.0))

    def _worth(self, day: int, share: float) -> tuple[float, Points]:
        """Of a MWh that is taken out; and of the final level. One of them is nothing."""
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
        return 0.0, tuple(
            zip(np.linspace(0, self.size_mwh, len(edges)).tolist(), worths.tolist(), strict=True)
        )

    def _energies(self, day: int, level_mwh: float, credit: float, pump_credit: float) -> _Energies:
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
        (net, output, pumped), span = self.terms, (days.stop - days.start) * DAY_HOURS
        for what, terms, low, high in (
            ("net energy", net, energies.net, energies.net),
            ("energy", output, energies.least, energies.most),
            ("pumped energy", pumped, self.zeros, energies.most_pumped),
        ):
            if low is not None and high is not None:
                ends = low[days].sum(keepdims=True), high[days].sum(keepdims=True)
                yield Constraint(f"{what} of {self.hydro.name}", terms, *ends, span)
