"""A model that allows everything that the true physics allows, and more.

If even it has no solution, none exists. It gives every limit the right to be passed, and finds the
least that must be.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.limits import Limit, limits
from hydrouc.river.water import end_share, hm3_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, flow_scales_m3s, initial_hm3
from hydrouc.schedule.diagnosis import extremes
from hydrouc.schedule.rules.switching import Running, add_switching
from hydrouc.solvers.integer import Found, maximise_whole
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_MOST_NODES = 500
_FEW_BINARIES = 200  # so few are always kept whole
Keys = tuple[str, str, str]  # the words for a limit's two ends, and its unit


def _ramp_keys(key: str, unit: str) -> Keys:
    return f"the fall in {key}", f"the rise in {key}", f"{unit} per hour"


_KEYS: dict[str, Keys] = {
    "volume": ("min_volume_hm3", "max_volume_hm3", "hm3"),
    "final volume": ("final_volume_hm3", "final_volume_hm3", "hm3"),
    "outflow": ("min_outflow_m3s", "max_outflow_m3s", "m3/s"),
    "spill": ("min_spill_m3s", "max_spill_m3s", "m3/s"),
    "spillway": ("", "the spillway's capacity", "m3/s"),
    "outflow ramp": _ramp_keys("outflow_ramp_m3s_per_hour", "m3/s"),
    "turbined ramp": _ramp_keys("turbined_ramp_m3s_per_hour", "m3/s"),
    "level ramp": _ramp_keys("level_ramp_m_per_hour", "m"),
    "reserve": ("reserve_mw", "", "MW"),
}


@dataclass(frozen=True, eq=False)
class Excuse:
    """One end of one limit, and by how much it is passed in each period."""

    plant: int | None
    place: str
    key: str
    unit: str  # empty for a rule that is kept or broken
    too_low: bool  # the key must be lowered
    amount: Linear
    limit: Floats  # [period], or one value for all


@dataclass(frozen=True, eq=False)
class _Terms:
    generating_m3s: Linear
    spill_m3s: Linear
    spill_capacity_m3s: Linear
    reserve_mw: Linear


class OuterModel:
    def __init__(self, week: Week, whole_units: bool) -> None:
        self.week, self.program = week, LinearProgram()
        self.excuses: list[Excuse] = []
        self._binaries: list[Ints] = [np.zeros(0, np.int64)]
        volumes = np.full((2, len(week.states), week.periods + 1), [[[-np.inf]], [[np.inf]]])
        outflows = volumes[:, :, 1:].copy()
        volumes[:, :, :1] = initial_hm3(week)
        self.balance = add_balance(self.program, week, outflows, limits_hm3=volumes)
        terms = [self._add_plant(index) for index in range(len(week.states))]
        for limit in limits(week):
            if limit.price is None:
                self._add_limit(limit, terms)
        whole = np.concatenate(self._binaries)
        self._whole = whole if whole_units or len(whole) <= _FEW_BINARIES else whole[:0]
        # The greatest of the excuses under trial.
        self._change = int(self.program.columns(0.0, np.inf))
        greatest = Linear.of(np.full(week.periods, self._change))
        for excuse in self.excuses:
            limited = np.bincount(excuse.amount.places, minlength=week.periods)
            self.program.require(excuse.amount - greatest, high=np.where(limited, 0.0, np.inf))
        (self._columns, self._rows), self._matrix = self.program.bounds(), self.program.matrix()

    def least_excuses(self, clock: Clock) -> Found | None:
        return maximise_whole(self._columns, self._rows, self._matrix, self._whole, clock, 0.0, _MOST_NODES)

    def least_change(self, excuse: Excuse, clock: Clock) -> float | None:
        """By how much this limit alone must move; None if that cannot help."""
        columns = self._columns.copy()
        columns[2] = -(np.arange(columns.shape[1]) == self._change).astype(float)
        for other in self.excuses:
            if other is not excuse:
                columns[1, other.amount.columns] = 0.0
        found = maximise_whole(columns, self._rows, self._matrix, self._whole, clock, 0.0, _MOST_NODES)
        return None if found is None else -found.objective

    def _require(
        self,
        plant: int | None,
        unit: int | None,
        keys: Keys,
        series: Linear,
        low: ArrayLike,
        high: ArrayLike,
        price: ArrayLike,
    ) -> Linear:
        """Returns how far the series is under `low`."""
        place = "The river" if plant is None else self.week.river.plants[plant].name
        if plant is not None and unit is not None:
            place += f", unit {self.week.river.plants[plant].units[unit].name}"
        under, over = self.program.require(series, low, high, price)
        ramp = keys[2].endswith("per hour")  # both its ends are given as positive rates
        for key, too_low, amount, end in ((keys[0], not ramp, under, low), (keys[1], False, over, high)):
            if len(amount.columns):
                amount = amount * (1 / self.week.hours) if ramp else amount
                self.excuses.append(Excuse(plant, place, key, keys[2], too_low, amount, np.asarray(end)))
        return under

    def _add_plant(self, index: int) -> _Terms:
        week, program, plant = self.week, self.program, self.week.river.plants[index]
        generating, pumped, reserve = self._add_units(index)
        spill = Linear.of(program.columns(np.zeros(week.periods), np.inf))
        program.require(generating + spill - pumped - Linear.of(self.balance.outflow[index]), 0.0, 0.0)
        (low, high), volume = plant.volume_hm3, self.balance.volume_hm3(index)
        keys = (
            f"the reservoir's least volume of {low:g} hm3",
            f"the reservoir's greatest volume of {high:g} hm3",
            "hm3",
        )
        dry_hm3 = self._require(index, None, keys, volume, low, np.inf, 1.1 * self._price_per_hm3(index))
        # Dear, so that the blame goes to the rule that holds the water back.
        self._require(index, None, keys, volume, -np.inf, high, 10 / hm3_per_m3s(week))
        return _Terms(generating, spill, self._add_spillway(index, dry_hm3), reserve)

    def _add_units(self, index: int) -> tuple[Linear, Linear, Linear]:
        """The plant's generating flow, pumped flow and reserve."""
        week, program, periods = self.week, self.program, self.week.periods
        plant, in_service = week.river.plants[index], week.in_service(index)
        top_m, none = extremes.top_head_m(plant), Linear.known(np.zeros(periods))
        running, generated, pumped, reserves = [Running(none, none)] * len(plant.units), [], [], []
        for number, unit, duty in week.duties(index):
            free, so_far = duty[in_service[number, duty]], running[number]
            generating, flow = self._add_ranges(free, extremes.flow_ranges_m3s(unit, top_m))
            pumping, lifted = self._add_ranges(free, np.array([unit.pump.flow_m3s] if unit.pump else []))
            running[number] = Running(so_far.generating + generating, so_far.pumping + pumping)
            generated.append(flow)
            pumped.append(lifted)
            if len(generating.columns) and any(limit.kind == "reserve" for limit in limits(week)):
                reserves.append(generating * extremes.most_reserve_mw(unit, top_m))
        pumps = self._add_binaries(np.arange(periods)) if plant.pumping_capacity_m3s else none
        for state in running:
            program.require(state.generating + pumps, high=1.0)
            program.require(state.pumping - pumps, high=0.0)
        price = 50 * flow_scales_m3s(week)[index] * periods

        def require(key: str, unit: int | None, series: Linear, low: ArrayLike, high: ArrayLike) -> None:
            self._require(index, unit, (key, key, ""), series, low, high, price)

        add_switching(program, week, index, running, require, ramp_is_firm=False)
        return (
            Linear.total(periods, generated),
            Linear.total(periods, pumped),
            Linear.total(periods, reserves),
        )

    def _add_binaries(self, periods: Ints) -> Linear:
        self._binaries.append(self.program.columns(np.zeros(len(periods)), 1.0))
        return Linear.spread(self.week.periods, periods, self._binaries[-1])

    def _add_ranges(self, periods: Ints, ranges: Floats) -> tuple[Linear, Linear]:
        """Whether one of the ranges [range, (low, high)] is taken, and the value in it or else 0."""
        length, taken, values = self.week.periods, [], []
        for low, high in ranges:
            taken.append(self._add_binaries(periods))
            extra = Linear.spread(length, periods, self.program.columns(np.zeros(len(periods)), 1.0))
            self.program.require(extra - taken[-1], high=0.0)
            values.append(taken[-1] * low + extra * (high - low))
        return Linear.total(length, taken), Linear.total(length, values)

    def _add_spillway(self, index: int, dry_hm3: Linear) -> Linear:
        """Its capacity. `dry_hm3` is how far the reservoir is below its least volume."""
        plant, periods = self.week.river.plants[index], self.week.periods
        if plant.spillway is None:
            return Linear.known(np.full(periods, plant.max_spill_m3s or 0.0))
        crest = extremes.crest(plant)
        over, opening = self._add_ranges(np.arange(periods), np.array([[0.0, 1.0]]))
        low = min(plant.volume_hm3[0], self.week.states[index].initial_volume_hm3)
        volume = self.balance.head_volume_hm3(index) + dry_hm3 - dry_hm3.change() * (1 - end_share(self.week))
        needed = over * (crest.volume_hm3 - low) + opening * (crest.full_hm3 - crest.volume_hm3)
        self.program.require(volume - needed, low)
        return opening * (crest.most_m3s - crest.below_m3s) + crest.below_m3s

    def _price_per_hm3(self, plant: int) -> float:
        """Water missing upstream is missing in every plant below, so blame goes as far down as will do."""
        plants_to_mouth = len(self.week.river.path_to_mouth(plant))
        return (1 + 0.1 * plants_to_mouth) / hm3_per_m3s(self.week) / self.week.periods

    def _add_limit(self, limit: Limit, terms: list[_Terms]) -> None:
        periods, keys = self.week.periods, _KEYS[limit.kind]
        under = over = np.linspace(2.1, 2.0, periods)  # as late as will do
        if limit.plant is None:
            series = Linear.total(periods, (plant.reserve_mw for plant in terms))
        else:
            series = self._measure(limit, limit.plant, terms[limit.plant])
            if limit.kind in ("volume", "final volume"):
                under = over = np.full(periods, self._price_per_hm3(limit.plant))
        if limit.kind in ("outflow", "spill", "spillway"):  # or the reservoir would run dry to make room
            over = under / (4 * periods)
        self._require(limit.plant, None, keys, series, limit.low, np.inf, under)
        self._require(limit.plant, None, keys, series, -np.inf, limit.high, over)

    def _measure(self, limit: Limit, index: int, plant: _Terms) -> Linear:
        volume = self.balance.volume_hm3(index)
        match limit.kind:
            case "outflow":
                return plant.generating_m3s + plant.spill_m3s
            case "spill":
                return plant.spill_m3s
            case "spillway":
                return plant.spill_m3s - plant.spill_capacity_m3s
            case "outflow ramp":
                return (plant.generating_m3s + plant.spill_m3s).change()
            case "turbined ramp":
                return plant.generating_m3s.change()
            case "level ramp":  # with the flattest slope, no allowed change of volume is barred
                slope = extremes.flattest_m_per_hm3(self.week.river.plants[index])
                return volume.change(self.week.states[index].initial_volume_hm3) * slope
            case "reserve":
                return plant.reserve_mw
        return volume
