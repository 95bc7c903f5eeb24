"""A model that allows everything that the true physics allows, and more.

If even it has no solution, none exists. It gives every limit the right to be passed, and finds the
least that must be.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.river.limits import limits, reservoir_range_hm3, volume_extent_hm3
from hydrouc.river.routing import end_share, hm3_per_m3s
from hydrouc.river.rules.base import Limit, LimitRule
from hydrouc.river.rules.releases import OUTFLOW, SPILL, SPILLWAY
from hydrouc.river.week import Order, Week
from hydrouc.schedule.balance import add_balance, flow_scales_m3s, initial_hm3
from hydrouc.schedule.diagnosis import extremes
from hydrouc.schedule.diagnosis.slacks import NOTHING, RESERVOIR, Cause, ElasticSlack, Identity
from hydrouc.schedule.diagnosis.units import Choices, Units, add_units
from hydrouc.schedule.milp.switching import SwitchingRule, add_switching
from hydrouc.solvers.compiled import CompiledModel, Point
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_MOST_NODES = 500
_FEW_BINARIES = 200  # so few are always kept whole


@dataclass(frozen=True, eq=False)
class _RelaxedQuantities:
    """One plant's quantities in the outer model, in the form that the rules read."""

    week: Week
    plant: int
    program: LinearProgram
    units: Units
    generating_m3s: Linear
    spill_m3s: Linear
    spill_capacity_m3s: Linear
    volume_hm3: Linear

    @property
    def reserve_mw(self) -> Linear:
        return self.units.reserve_mw

    @cached_property
    def power_mw(self) -> Linear:
        """Any power that the running units could give at any head; with pumps, any at all."""
        week, plant = self.week, self.week.river.plants[self.plant]
        power = Linear.of(self.program.columns(np.full(week.periods, -np.inf), np.inf))
        if not plant.pumping_capacity_m3s:
            heads_m = extremes.head_range_m(week, self.plant)
            ranges = np.reshape([extremes.possible_power_mw(unit, heads_m) for unit in plant.units], (-1, 2))
            low, high = (
                Linear.total(
                    week.periods,
                    (unit.generating * mw for unit, mw in zip(self.units.running, ends, strict=True)),
                )
                for ends in ranges.T
            )
            self.program.require(power - low, low=0.0)
            self.program.require(power - high, high=0.0)
        return power

    @property
    def level_gain_m(self) -> Linear:
        """The rise at the forebay's flattest slope, with which no allowed change of volume is barred."""
        extent_hm3 = volume_extent_hm3(self.week, self.plant)
        slope = extremes.flattest_m_per_hm3(self.week.river.plants[self.plant], extent_hm3)
        return self.volume_hm3.change(self.week.states[self.plant].initial_volume_hm3) * slope

    def change(self, series: Linear) -> Linear:
        return series.change()


class OuterModel:
    def __init__(self, week: Week, whole_units: bool) -> None:
        self.week, self.program = week, LinearProgram()
        self.excuses: list[ElasticSlack] = []
        self.units: list[Units] = []  # [plant]
        self._whole_units, self._choices = whole_units, Choices(self.program, week.periods)
        volumes = np.full((2, len(week.states), week.periods + 1), [[[-np.inf]], [[np.inf]]])
        outflows = volumes[:, :, 1:].copy()
        volumes[:, :, :1] = initial_hm3(week)
        self.balance = add_balance(self.program, week, outflows, limits_hm3=volumes)
        self.terms = [self._add_plant(index) for index in range(len(week.states))]
        for limit in limits(week):
            if limit.price is None:
                self._add_limit(limit)
        whole = self._choices.columns
        self._peak = int(self.program.columns(-np.inf, np.inf))  # for `least_peak`
        self._model = self.program.compile(whole if whole_units or len(whole) <= _FEW_BINARIES else ())

    def of(self, week: Week) -> "OuterModel":
        """The like model of a changed week."""
        return OuterModel(week, self._whole_units)

    def passed(self, values: Floats) -> list[ElasticSlack]:
        return [excuse for excuse in self.excuses if excuse.amount.at(values).max() > NOTHING]

    def least_excuses(self, clock: Clock) -> tuple[Point | None, float]:
        return self._model.solve(self._model.limits, clock, most_nodes=_MOST_NODES)

    def least_change(self, excuse: ElasticSlack, clock: Clock) -> float | None:
        """By how much this limit alone must move; None if that cannot help."""
        values = self.least_peak(excuse.amount, np.ones(self.week.periods, bool), {excuse.identity}, clock)
        return None if values is None else float(values[self._peak])

    def levelled(self, excuse: ElasticSlack, clock: Clock) -> Floats | None:
        """A solution that passes this limit alone, by the least peak and then as late as will do."""
        if (peak := self.least_change(excuse, clock)) is None:
            return None
        limits = self._sparing({excuse.identity})
        limits[1, excuse.amount.columns] = (peak + NOTHING / 100) / excuse.amount.coefficients
        return self._solution(self._model, limits, clock)

    def keeps_all_but(self, spared: set[Identity], clock: Clock) -> bool:
        return self.least_of(Linear.known([0.0]), spared, clock) is not None

    def least_of(self, series: Linear, spared: set[Identity], clock: Clock) -> Floats | None:
        """A solution with the least sum of the series, which passes only the `spared` limits."""
        return self._least(series, spared, self._model.copy(), clock)

    def least_peak(self, series: Linear, span: Bools, spared: set[Identity], clock: Clock) -> Floats | None:
        """The same, with the least greatest value within the span [period]."""
        peak = Linear.of(np.full(len(series), self._peak))
        over = series - peak
        model = self._model.copy()
        added = csr_array((over.coefficients, (over.places, over.columns)), (len(over), len(model.costs)))
        model.add_rows(added, np.full(len(over), -np.inf), np.where(span, -over.constant, np.inf))
        return self._least(peak, spared, model, clock)

    def _least(
        self, series: Linear, spared: set[Identity], model: CompiledModel, clock: Clock
    ) -> Floats | None:
        model.costs[:] = np.bincount(series.columns, series.coefficients, len(model.costs))
        return self._solution(model, self._sparing(spared), clock)

    def _sparing(self, spared: set[Identity]) -> Floats:
        limits = self._model.limits.copy()
        for excuse in self.excuses:
            if excuse.identity not in spared:
                limits[1, excuse.amount.columns] = 0.0
        return limits

    def _solution(self, model: CompiledModel, limits: Floats, clock: Clock) -> Floats | None:
        found, _ = model.solve(limits, clock, most_nodes=_MOST_NODES)
        return None if found is None else found.values

    def _require(
        self,
        cause: Cause,
        owner: tuple[int | None, int | None],
        words: tuple[str, str, str],
        series: Linear,
        ends: tuple[ArrayLike, ArrayLike],
        price: ArrayLike,
    ) -> Linear:
        """Keep a series between two ends, or pass them at a price. Returns how far it is under the lower.

        `owner` is a plant and a unit, and `words` name the two ends and their unit.
        """
        plant, unit = owner
        place = "The river" if plant is None else self.week.river.plants[plant].name
        if plant is not None and unit is not None:
            place += f", unit {self.week.river.plants[plant].units[unit].name}"
        under, over = self.program.require(series, *ends, price)
        for is_lower, key, amount, end in zip((True, False), words, (under, over), ends, strict=False):
            if len(amount.columns):
                if isinstance(cause, LimitRule) and cause.is_ramp:
                    amount = amount * (1 / self.week.hours)
                self.excuses.append(
                    ElasticSlack(cause, plant, unit, is_lower, place, key, words[2], amount, np.asarray(end))
                )
        return under

    def _add_plant(self, index: int) -> _RelaxedQuantities:
        week, program, plant = self.week, self.program, self.week.river.plants[index]
        units = self._add_units(index)
        generating, pumped = Linear.total(week.periods, units.flows_m3s), units.pumped_m3s
        spill = Linear.of(program.columns(np.zeros(week.periods), np.inf))
        program.require(generating + spill - pumped - Linear.of(self.balance.outflow[index]), 0.0, 0.0)
        (low, high), volume = plant.volume_hm3, self.balance.volume_hm3(index)
        keys = (
            f"the reservoir's least volume of {low:g} hm3",
            f"the reservoir's greatest volume of {high:g} hm3",
            "hm3",
        )
        lowest, highest = reservoir_range_hm3(week, index)
        dry_hm3 = self._require(
            RESERVOIR, (index, None), keys, volume, (lowest, np.inf), 1.1 * self._price_per_hm3(index)
        )
        # Dear, so that the blame goes to the rule that holds the water back.
        self._require(RESERVOIR, (index, None), keys, volume, (-np.inf, highest), 10 / hm3_per_m3s(week))
        return _RelaxedQuantities(
            week, index, program, units, generating, spill, self._add_spillway(index, dry_hm3), volume
        )

    def _add_units(self, index: int) -> Units:
        units = add_units(self._choices, self.week, index)
        self.units.append(units)
        # As late as will do, which is when the rule starts to bind.
        price = 50 * flow_scales_m3s(self.week)[index] * self.week.periods
        prices = price * np.linspace(1.05, 1.0, self.week.periods)

        def require(
            rule: SwitchingRule, unit: int | None, series: Linear, low: ArrayLike, high: ArrayLike
        ) -> None:
            key = str(rule)
            if rule is SwitchingRule.ORDER and unit is not None:
                orders = orders_to_run(self.week, index, unit)
                fixes_output = any(order.fixed_mw is not None for order in orders)
                key = " or ".join(
                    ["must_run"] * any(order.must_run for order in orders) + ["fixed_mw"] * fixes_output
                )
                if fixes_output:
                    series -= units.off_output[unit]
            self._require(rule, (index, unit), (key, key, ""), series, (low, high), prices)

        add_switching(self.program, self.week, index, units.running, require, ramp_is_firm=False)
        return units

    def _add_spillway(self, index: int, dry_hm3: Linear) -> Linear:
        """Its capacity. `dry_hm3` is how far the reservoir is below its least volume."""
        plant, periods = self.week.river.plants[index], self.week.periods
        if plant.spillway is None:
            return Linear.known(np.full(periods, plant.max_spill_m3s or 0.0))
        low, high = volume_extent_hm3(self.week, index)
        crest = extremes.crest(plant, (low, high))
        over, opening = self._choices.ranges(np.arange(periods), np.array([[0.0, 1.0]]))
        volume = self.balance.head_volume_hm3(index) + dry_hm3 - dry_hm3.change() * (1 - end_share(self.week))
        needed = over * (crest.volume_hm3 - low) + opening * (crest.full_hm3 - crest.volume_hm3)
        self.program.require(volume - needed, low)
        return opening * (crest.most_m3s - crest.below_m3s) + crest.below_m3s

    def _price_per_hm3(self, plant: int) -> float:
        """Water missing upstream is missing in every plant below, so blame goes as far down as will do."""
        plants_to_mouth = len(self.week.river.network.path_to_mouth(plant))
        return (1 + 0.1 * plants_to_mouth) / hm3_per_m3s(self.week) / self.week.periods

    def _add_limit(self, limit: Limit) -> None:
        periods, rule = self.week.periods, limit.rule
        under = over = np.linspace(2.1, 2.0, periods)  # as late as will do
        if rule.unit == "hm3" and limit.plant is not None:
            under = over = np.full(periods, self._price_per_hm3(limit.plant))
        if rule in (OUTFLOW, SPILL, SPILLWAY):  # or the reservoir would run dry to make room
            over = under / (4 * periods)
        series, words = limit.quantity(self.terms), (*rule.limit_keys, rule.unit + " per hour" * rule.is_ramp)
        self._require(rule, (limit.plant, None), words, series, (limit.low, np.inf), under)
        self._require(rule, (limit.plant, None), words, series, (-np.inf, limit.high), over)


def orders_to_run(week: Week, plant: int, unit: int) -> list[Order]:
    """List the orders that make a unit generate."""
    owner = week.river.plants[plant]
    own = [
        order for order in week.orders if (order.plant, order.unit) == (owner.name, owner.units[unit].name)
    ]
    return [order for order in own if order.must_run or order.fixed_mw is not None]
