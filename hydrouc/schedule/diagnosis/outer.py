"""The outer model: a relaxation that allows everything that the true physics allows, and more.

If even it has no solution, none exists. Each limit has an elastic slack, and their cost is minimised.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Final, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.limits import has_limit, limits, reservoir_range_hm3, volume_extent_hm3
from hydrouc.river.model import Unit
from hydrouc.river.routing import end_share, hm3_per_m3s
from hydrouc.river.rules.base import Limit, LimitRule
from hydrouc.river.rules.power import RESERVE
from hydrouc.river.rules.releases import OUTFLOW, SPILL, SPILLWAY
from hydrouc.river.week import Order, Week
from hydrouc.schedule.balance import add_balance, flow_scales_m3s, initial_hm3
from hydrouc.schedule.diagnosis import extremes
from hydrouc.schedule.milp.switching import Running, SwitchingRule, add_switching
from hydrouc.solvers.compiled import CompiledModel, Point
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

SLACK_TOLERANCE = 1e-6  # a smaller slack is rounding in the solver
RESERVOIR: Final = "the reservoir's own range"
Cause = LimitRule | SwitchingRule | Literal["the reservoir's own range"]
SlackId = tuple[int | None, int | None, Cause, bool]


@dataclass(frozen=True, eq=False)
class ElasticSlack:
    """The variables by which one end of one limit may be violated in each period, with its names."""

    cause: Cause
    plant: int | None
    machine: int | None  # the index of the plant's unit, for a rule on one
    is_lower: bool
    place: str  # these three are for messages
    key: str
    unit: str
    amount: Linear
    limit: Floats  # [period], or one value for all

    @property
    def identity(self) -> SlackId:
        """The key that finds the same limit in the model of a changed week."""
        return self.plant, self.machine, self.cause, self.is_lower

    @property
    def must_be_lowered(self) -> bool:
        """Whether easing it lowers its key. Both ends of a ramp are positive rates, which are raised."""
        return self.is_lower and not (isinstance(self.cause, LimitRule) and self.cause.is_ramp)

    @property
    def switches_units(self) -> bool:
        """Whether the limit is a rule on when units run."""
        return isinstance(self.cause, SwitchingRule)

    def periods(self, values: Floats) -> Ints:
        """Return the periods in which a solution passes the limit."""
        return np.flatnonzero(self.amount.at(values) > SLACK_TOLERANCE)


class BinaryFactory:
    """Adds binaries to a programme, and remembers their columns."""

    def __init__(self, program: LinearProgram, length: int) -> None:
        self.program, self.length = program, length
        self.columns: Ints = np.zeros(0, np.int64)

    def binaries(self, periods: Ints) -> Linear:
        added = self.program.columns(np.zeros(len(periods)), 1.0)
        self.columns = np.r_[self.columns, added]
        return Linear.spread(self.length, periods, added)

    def ranges(self, periods: Ints, ranges: Floats) -> tuple[Linear, Linear]:
        """Add a choice among ranges [range, (low, high)]. Return whether one is taken, and the value."""
        taken, values = [], []
        for low, high in ranges:
            taken.append(self.binaries(periods))
            extra = Linear.spread(self.length, periods, self.program.columns(np.zeros(len(periods)), 1.0))
            self.program.require(extra - taken[-1], high=0.0)
            values.append(taken[-1] * low + extra * (high - low))
        return Linear.total(self.length, taken), Linear.total(self.length, values)


@dataclass(frozen=True, eq=False)
class RelaxedUnits:
    """The states, flows and reserve of a plant's units in the outer model."""

    running: list[Running]  # [unit]
    off_output: list[Linear]  # [unit], 1 where it generates other than its fixed output
    flows_m3s: list[Linear]  # [unit], generating
    pumped_m3s: Linear
    reserve_mw: Linear


def add_units(binaries: BinaryFactory, week: Week, index: int) -> RelaxedUnits:
    """Add a plant's units to the outer model: each may take any flow that it could at any head."""
    program, periods = binaries.program, week.periods
    plant, in_service = week.river.plants[index], week.in_service(index)
    heads_m, none = extremes.head_range_m(week, index), Linear.known(np.zeros(periods))
    running = [Running(none, none)] * len(plant.units)
    flows, off_output = [none] * len(plant.units), [none] * len(plant.units)
    pumped, reserves = none, []

    def generate(number: int, unit: Unit, free: Ints) -> Linear:
        generating, flow = binaries.ranges(free, extremes.flow_ranges_m3s(unit, heads_m))
        flows[number] += flow
        if len(generating.columns) and has_limit(week, RESERVE):
            reserves.append(
                Linear.spread(periods, free, program.columns(np.full(len(free), -np.inf), np.inf))
            )
            for idle_mw, mw_per_m3s in extremes.reserve_lines(unit, heads_m):
                program.require(reserves[-1] - generating * idle_mw + flow * mw_per_m3s, high=0.0)
        return generating

    unfixed = replace(week, orders=tuple(it.model_copy(update={"fixed_mw": None}) for it in week.orders))
    for (number, unit, duty), (_, loose, _) in zip(week.duties(index), unfixed.duties(index), strict=True):
        free, so_far = duty[in_service[number, duty]], running[number]
        generating = generate(number, unit, free)
        if loose.power_mw != unit.power_mw:  # a unit that is let off its output need not stop
            disobeying = generate(number, loose, free)
            off_output[number] += disobeying
            generating += disobeying
        pumping, lifted = binaries.ranges(free, np.array([unit.pump.flow_m3s] if unit.pump else []))
        running[number] = Running(so_far.generating + generating, so_far.pumping + pumping)
        pumped += lifted
    pumps = binaries.binaries(np.arange(periods)) if plant.pumping_capacity_m3s else none
    for state in running:
        program.require(state.generating + pumps, high=1.0)
        program.require(state.pumping - pumps, high=0.0)
    return RelaxedUnits(running, off_output, flows, pumped, Linear.total(periods, reserves))


_MOST_NODES = 500  # a diagnosis must be quick, and its bound holds wherever the search stops
_FEW_BINARIES = 200  # so few are always kept integer


@dataclass(frozen=True, eq=False)
class _RelaxedQuantities:
    """One plant's quantities in the outer model, in the form that the rules read."""

    week: Week
    plant: int
    program: LinearProgram
    units: RelaxedUnits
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
            # Power needs water, and water through a turbine gives power.
            rates = np.reshape([extremes.possible_mw_per_m3s(unit, heads_m) for unit in plant.units], (-1, 2))
            low, high = (
                Linear.total(
                    week.periods, (flow * rate for flow, rate in zip(self.units.flows_m3s, ends, strict=True))
                )
                for ends in rates.T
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
    """A relaxation of the week in which every limit has a slack. If it needs one, the week is infeasible."""

    def __init__(self, week: Week, integer_units: bool) -> None:
        self.week, self.program = week, LinearProgram()
        self.slacks: list[ElasticSlack] = []
        self.units: list[RelaxedUnits] = []  # [plant]
        self._integer_units, self._binaries = integer_units, BinaryFactory(self.program, week.periods)
        volumes = np.full((2, len(week.states), week.periods + 1), [[[-np.inf]], [[np.inf]]])
        outflows = volumes[:, :, 1:].copy()
        volumes[:, :, :1] = initial_hm3(week)
        self.balance = add_balance(self.program, week, outflows, limits_hm3=volumes)
        self.terms = [self._add_plant(index) for index in range(len(week.states))]
        for limit in limits(week):
            if limit.price is None:
                self._add_limit(limit)
        integer = self._binaries.columns
        self._peak = int(self.program.columns(-np.inf, np.inf))  # for `minimise_peak`
        self._model = self.program.compile(integer if integer_units or len(integer) <= _FEW_BINARIES else ())

    def for_week(self, week: Week) -> "OuterModel":
        """Build the same kind of model for a changed week."""
        return OuterModel(week, self._integer_units)

    def violated(self, values: Floats) -> list[ElasticSlack]:
        """List the slacks that a solution uses."""
        return [slack for slack in self.slacks if slack.amount.at(values).max() > SLACK_TOLERANCE]

    def minimise_slacks(self, clock: Clock) -> tuple[Point | None, float]:
        """Return the solution with the cheapest slacks, and a lower bound on their cost."""
        return self._model.solve(self._model.limits, clock, most_nodes=_MOST_NODES)

    def least_change(self, slack: ElasticSlack, clock: Clock) -> float | None:
        """Return by how much this limit alone must move; None if that cannot help."""
        values = self.minimise_peak(slack.amount, np.ones(self.week.periods, bool), {slack.identity}, clock)
        return None if values is None else float(values[self._peak])

    def solve_with_even_slack(self, slack: ElasticSlack, clock: Clock) -> Floats | None:
        """Return a solution that violates this limit alone, by the least peak and as late as will do."""
        if (peak := self.least_change(slack, clock)) is None:
            return None
        limits = self._limits_relaxing({slack.identity})
        limits[1, slack.amount.columns] = (peak + SLACK_TOLERANCE / 100) / slack.amount.coefficients
        return self._solution(self._model, limits, clock)

    def is_feasible_without(self, relaxed: set[SlackId], clock: Clock) -> bool:
        """Tell whether the model has a solution that violates only the `relaxed` limits."""
        return self.minimise_sum(Linear.known([0.0]), relaxed, clock) is not None

    def minimise_sum(self, series: Linear, relaxed: set[SlackId], clock: Clock) -> Floats | None:
        """Return a solution with the least sum of the series, which violates only the `relaxed` limits."""
        return self._minimise(series, relaxed, self._model.copy(), clock)

    def minimise_peak(
        self, series: Linear, span: Bools, relaxed: set[SlackId], clock: Clock
    ) -> Floats | None:
        """Return a solution with the series' least peak in the span, violating only `relaxed` limits."""
        peak = Linear.of(np.full(len(series), self._peak))
        over = series - peak
        model = self._model.copy()
        added = csr_array((over.coefficients, (over.places, over.columns)), (len(over), len(model.costs)))
        model.add_rows(added, np.full(len(over), -np.inf), np.where(span, -over.constant, np.inf))
        return self._minimise(peak, relaxed, model, clock)

    def _minimise(
        self, series: Linear, relaxed: set[SlackId], model: CompiledModel, clock: Clock
    ) -> Floats | None:
        model.costs[:] = np.bincount(series.columns, series.coefficients, len(model.costs))
        return self._solution(model, self._limits_relaxing(relaxed), clock)

    def _limits_relaxing(self, relaxed: set[SlackId]) -> Floats:
        """Return the columns' bounds with every slack fixed at 0 but the `relaxed` ones."""
        limits = self._model.limits.copy()
        for slack in self.slacks:
            if slack.identity not in relaxed:
                limits[1, slack.amount.columns] = 0.0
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
                self.slacks.append(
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

    def _add_units(self, index: int) -> RelaxedUnits:
        units = add_units(self._binaries, self.week, index)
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
        """Add a spillway and return its capacity. `dry_hm3` is the depth below the least volume."""
        plant, periods = self.week.river.plants[index], self.week.periods
        if plant.spillway is None:
            return Linear.known(np.full(periods, plant.max_spill_m3s or 0.0))
        low, high = volume_extent_hm3(self.week, index)
        crest = extremes.crest(plant, (low, high))
        over, opening = self._binaries.ranges(np.arange(periods), np.array([[0.0, 1.0]]))
        volume = self.balance.head_volume_hm3(index) + dry_hm3 - dry_hm3.change() * (1 - end_share(self.week))
        needed = over * (crest.volume_hm3 - low) + opening * (crest.full_hm3 - crest.volume_hm3)
        self.program.require(volume - needed, low)
        return opening * (crest.most_m3s - crest.below_m3s) + crest.below_m3s

    def _price_per_hm3(self, plant: int) -> float:
        """Return the cost of a slack on volume, which is higher upstream.

        Water missing upstream is missing in every plant below, so blame goes as far down as will do.
        """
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
