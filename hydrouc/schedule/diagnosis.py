"""Why a week is infeasible, in the operator's terms.

The model here allows everything that the true physics allows and more, so if even it has no
solution, none exists. It gives every limit the right to be passed, and finds the least that must be.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.limits import Limit, limits
from hydrouc.river.physics import backwater_range_m, level_m
from hydrouc.river.water import hm3_per_m3s
from hydrouc.river.week import Week
from hydrouc.river.zones import flow_range_m3s, greatest_power_mw, power_bands
from hydrouc.schedule.balance import add_balance, flow_scales_m3s, initial_hm3
from hydrouc.schedule.rules.switching import Running, add_switching
from hydrouc.solvers.integer import Found, maximise_whole
from hydrouc.solvers.linear import LinearProgram, SolverError
from hydrouc.solvers.linear_series import Linear
from hydrouc.tables.combinations import PlantTables

_MOST_TRIALS, _MOST_REMEDIES, _MOST_NODES = 16, 4, 500
_NOTHING = 1e-6
# By a limit's kind: the keys for its two ends, and its unit.
_KEYS = {
    "volume": ("min_volume_hm3", "max_volume_hm3", "hm3"),
    "final volume": ("final_volume_hm3", "final_volume_hm3", "hm3"),
    "outflow": ("min_outflow_m3s", "max_outflow_m3s", "m3/s"),
    "spill": ("min_spill_m3s", "max_spill_m3s", "m3/s"),
    "spillway": ("", "the spillway's capacity", "m3/s"),
    "outflow ramp": ("outflow_ramp_m3s_per_hour", "outflow_ramp_m3s_per_hour", "m3/s"),
    "turbined ramp": ("turbined_ramp_m3s_per_hour", "turbined_ramp_m3s_per_hour", "m3/s"),
    "level ramp": ("level_ramp_m_per_hour", "level_ramp_m_per_hour", "m"),
    "reserve": ("reserve_mw", "", "MW"),
}


@dataclass(frozen=True, eq=False)
class _Excuse:
    """One end of one limit, and by how much it is passed in each period."""

    plant: int | None
    place: str
    key: str
    unit: str  # empty for a rule that is kept or broken
    too_low: bool
    amount: Linear


def diagnosis(week: Week, tables: list[PlantTables], clock: Clock, whole_units: bool) -> str | None:
    """The reason, if the week is proven infeasible. Without `whole_units`, units may run in part: quick, but weaker."""
    model = _OuterModel(week, tables, whole_units)
    try:
        found = model.least_excuses(clock)
    except SolverError:
        return None
    if found is None or found.bound > -_NOTHING:
        return None
    passed = [excuse for excuse in model.excuses if excuse.amount.at(found.values).max() > _NOTHING]
    lines = ["The week is infeasible.", *(_finding(week, excuse, found.values) for excuse in passed)]
    # Likeliest first: the limits just found, then others of the same plants, then of those joined to them.
    plants = {excuse.plant for excuse in passed}
    joined = {at for at in range(len(tables)) if plants & {None, week.river.below(at), *week.river.above(at)}}
    trials = sorted(
        (
            excuse
            for excuse in model.excuses
            if excuse.plant in plants | joined | {None} and not excuse.key.startswith("the reservoir")
        ),
        key=lambda excuse: (excuse not in passed, excuse.plant not in plants),
    )
    remedies: list[str] = []
    with contextlib.suppress(OutOfTimeError):
        for excuse in trials[:_MOST_TRIALS]:
            with contextlib.suppress(SolverError):
                if (
                    len(remedies) < _MOST_REMEDIES
                    and (amount := model.least_change(excuse, clock)) is not None
                ):
                    remedies.append(_remedy(excuse, amount))
    if remedies:
        return "\n".join(
            [*lines, "Any one of these is the least change of its kind that can help:", *remedies]
        )
    return "\n".join([*lines, "Ease each of these by that much, make it soft, or check the inflows."])


def _finding(week: Week, excuse: _Excuse, values: Floats) -> str:
    amounts = excuse.amount.at(values)
    first = week.times[int(np.argmax(amounts > _NOTHING))].isoformat()
    if not excuse.unit:
        return f"{excuse.place}: {excuse.key} cannot be kept, first at {first}."
    way = "falls short of" if excuse.too_low else "exceeds"
    return f"{excuse.place} {way} {excuse.key} by up to {amounts.max():.4g} {excuse.unit}, first in the period from {first}."


def _remedy(excuse: _Excuse, amount: float) -> str:
    if not excuse.unit:
        return f"  {excuse.place}: ease or drop {excuse.key}"
    verb = "widen" if "ramp" in excuse.key else "lower" if excuse.too_low else "raise"
    return f"  {excuse.place}: {verb} {excuse.key} by {amount:.4g} {excuse.unit}"


class _OuterModel:
    def __init__(self, week: Week, tables: list[PlantTables], whole_units: bool) -> None:
        self.week, self.program = week, LinearProgram()
        self.excuses: list[_Excuse] = []
        self._binaries: list[Ints] = [np.zeros(0, np.int64)]
        free = np.full((2, len(tables), week.periods + 1), np.array([-np.inf, np.inf])[:, None, None])
        volumes = free.copy()
        volumes[:, :, :1] = initial_hm3(week)
        self.balance = add_balance(self.program, week, free[:, :, 1:], limits_hm3=volumes)
        terms = [self._add_plant(index, plant) for index, plant in enumerate(tables)]
        for limit in limits(week):
            if limit.price is None:
                self._add_limit(limit, terms)
        self._whole = np.concatenate(self._binaries if whole_units else self._binaries[:1])
        # The greatest of the excuses under trial.
        self._change = int(self.program.columns(0.0, np.inf))
        for excuse in self.excuses:
            greatest = Linear.of(np.full(week.periods, self._change))
            self.program.require(
                excuse.amount - greatest,
                high=np.where(np.bincount(excuse.amount.places, minlength=week.periods), 0.0, np.inf),
            )
        (self._columns, self._rows), self._matrix = self.program.bounds(), self.program.matrix()

    def least_excuses(self, clock: Clock) -> Found | None:
        return maximise_whole(self._columns, self._rows, self._matrix, self._whole, clock, 0.0, _MOST_NODES)

    def least_change(self, excuse: _Excuse, clock: Clock) -> float | None:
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
        keys: tuple[str, str, str],
        series: Linear,
        low: ArrayLike,
        high: ArrayLike,
        price: ArrayLike,
    ) -> None:
        place = "The river" if plant is None else self.week.river.plants[plant].name
        if plant is not None and unit is not None:
            place += f", unit {self.week.river.plants[plant].units[unit].name}"
        for key, too_low, amount in zip(
            keys, (True, False), self.program.require(series, low, high, price), strict=False
        ):
            if len(amount.columns):
                self.excuses.append(_Excuse(plant, place, key, keys[2], too_low, amount))

    def _add_plant(self, index: int, tables: PlantTables) -> tuple[Linear, Linear, Linear]:
        """The plant's generating flow, spill and reserve."""
        week, program, plant, periods = self.week, self.program, tables.plant, self.week.periods
        # The tables' heads go higher than any that can occur, where less flow would do.
        volumes, outflows = (
            np.r_[np.linspace(*ends, 1025), curve.axis or ()].clip(*ends)
            for curve, ends in (
                (plant.forebay, plant.volume_hm3),
                (plant.tailrace, (0.0, plant.capacity_m3s)),
            )
        )
        top = (
            level_m(plant.forebay, volumes).max()
            - level_m(plant.tailrace, outflows).min()
            - backwater_range_m(plant)[0]
        )
        heads = np.linspace(min(top, 0.0), top, 1025)
        none, in_service = Linear.known(np.zeros(periods)), week.in_service(index)
        running, generated, pumped, reserves = [Running(none, none)] * len(plant.units), [], [], []
        for number, unit, duty in week.duties(index):
            free, (least, most) = duty[in_service[number, duty]], flow_range_m3s(unit, heads)
            generating, flow = self._add_range(free, float(least.min()), float(most.max()))
            pumping, lifted = self._add_range(free, *(unit.pump.flow_m3s if unit.pump else (np.inf, 0.0)))
            running[number] = Running(
                running[number].generating + generating, running[number].pumping + pumping
            )
            generated.append(flow)
            pumped.append(lifted)
            if len(generating.columns):
                reserves.append(
                    generating
                    * max(float(greatest_power_mw(unit, heads).max()) - power_bands(unit)[0, 0], 0.0)
                )
        if plant.pumping_capacity_m3s:
            pumps, _ = self._add_range(np.arange(periods), 0.0, 0.0)
            for state in running:
                program.require(state.generating + pumps, high=1.0)
                program.require(state.pumping - pumps, high=0.0)
        scale = flow_scales_m3s(week)[index]

        def require(key: str, unit: int | None, series: Linear, low: ArrayLike, high: ArrayLike) -> None:
            self._require(index, unit, (key, key, ""), series, low, high, 50 * scale * week.periods)

        add_switching(program, week, index, running, require)
        generating, spill = (
            Linear.total(periods, generated),
            Linear.of(program.columns(np.zeros(periods), np.inf)),
        )
        program.require(
            generating + spill - Linear.total(periods, pumped) - Linear.of(self.balance.outflow[index]),
            0.0,
            0.0,
        )
        keys = (
            f"the reservoir's least volume of {plant.volume_hm3[0]:g} hm3",
            f"the reservoir's greatest volume of {plant.volume_hm3[1]:g} hm3",
            "hm3",
        )
        self._require(
            index,
            None,
            keys,
            self.balance.volume_hm3(index),
            *plant.volume_hm3,
            self._price_per_hm3(index) * 1.1,
        )
        return generating, spill, Linear.total(periods, reserves)

    def _add_range(self, periods: Ints, least_m3s: float, most_m3s: float) -> tuple[Linear, Linear]:
        """Whether a unit runs, and its flow."""
        periods, length = periods if least_m3s <= most_m3s else periods[:0], self.week.periods
        on, extra = self.program.columns(np.zeros((2, len(periods))), 1.0)
        self.program.require(Linear.of(extra) - Linear.of(on), high=0.0)
        self._binaries.append(on)
        flow = Linear.spread(
            length,
            periods,
            np.column_stack([on, extra]),
            [least_m3s, most_m3s - least_m3s] if len(periods) else 0.0,
        )
        return Linear.spread(length, periods, on), flow

    def _price_per_hm3(self, plant: int) -> float:
        """Water missing upstream is missing in every plant below, so blame goes as far downstream as will do."""
        return (
            (1 + 0.1 * len(self.week.river.path_to_mouth(plant))) / hm3_per_m3s(self.week) / self.week.periods
        )

    def _add_limit(self, limit: Limit, terms: list[tuple[Linear, Linear, Linear]]) -> None:
        price, plant = np.linspace(2.1, 2.0, self.week.periods), limit.plant  # as late as will do
        if plant is None:
            self._require(
                None,
                None,
                _KEYS["reserve"],
                Linear.total(len(price), (reserve for *_, reserve in terms)),
                limit.low,
                limit.high,
                price,
            )
            return
        owner, (generating, spill, reserve), volume = (
            self.week.river.plants[plant],
            terms[plant],
            self.balance.volume_hm3(plant),
        )
        capacities = [
            *([max(owner.spillway.capacity_m3s)] if owner.spillway else []),
            *([] if owner.max_spill_m3s is None else [owner.max_spill_m3s]),
        ]
        volumes = np.linspace(owner.volume_hm3[0], owner.volume_hm3[1] + 1e-6, 257)
        # With the flattest slope of the level, no allowed change of volume is barred.
        slopes = np.diff(level_m(owner.forebay, volumes)) / np.diff(volumes)
        series = {
            "outflow": generating + spill,
            "spill": spill,
            "spillway": spill - min(capacities, default=0.0),
            "outflow ramp": (generating + spill).change(),
            "turbined ramp": generating.change(),
            "level ramp": volume.change(self.week.states[plant].initial_volume_hm3)
            * max(0.999 * float(slopes.min()), 0.0),
            "reserve": reserve,
        }.get(limit.kind, volume)
        if limit.kind in ("volume", "final volume"):
            price = np.full(len(price), self._price_per_hm3(plant))
        self._require(plant, None, _KEYS[limit.kind], series, limit.low, limit.high, price)
