"""A week to schedule: a river, its series, its two ends, and what is asked of its units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.model import River, Unit
from hydrouc.river.week_keys import Objective, Order, Outage, PlantState, Quantity, Soft, Span

__all__ = ["Objective", "Order", "Outage", "PlantState", "Reading", "Week"]


@dataclass(frozen=True)
class Reading:
    """What there is to tell the operator about how a week's series were read."""

    # A line for each series: its file, column, unit, zone, stamps, step and range.
    taken: tuple[str, ...] = field(default=(), compare=False)
    unused_columns: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # each begins with its file
    time_zone: str | None = field(default=None, compare=False)  # of the times that users type


@dataclass(frozen=True, eq=False)
class Week:
    """A scheduling problem: a river with its inflows, prices, limits and initial state.

    Any number of periods. Plants are in the river file's order on every axis.
    """

    river: River
    times: tuple[datetime, ...]  # start of each period
    step_hours: float  # of every period; with `durations_hours`, of a typical one
    objective: Objective
    inflow_m3s: Floats  # [plant, period], local inflow
    price: Floats | None  # [period], per MWh
    states: tuple[PlantState, ...]  # [plant]
    outages: tuple[Outage, ...] = ()
    orders: tuple[Order, ...] = ()
    durations_hours: Floats | None = None  # [period], only where they differ
    # By (plant, or None for the river; quantity): [period], NaN where nothing is given.
    series: Mapping[tuple[int | None, Quantity], Floats] = field(default_factory=dict)
    soft: Soft = field(default_factory=Soft)
    # [(low, high), period]: where a system's dispatch wants the river's power. Soft, as a demand is.
    power_band_mw: Floats | None = None
    state_notes: tuple[str, ...] = ()  # what was taken from the initial-state file, or set aside
    # How the optimisers model a floor that binds only releases (see schedule/floors.py). The audit reads
    # neither. [plant, period]: the plant releases only what it must, and may lie below its least volume.
    closed_periods: Bools | None = None
    relax_floors: bool = False  # for proofs: it may lie that low whatever it releases
    # [plant]: for the rest of a week, the volumes at which the whole began. A demand weighs water by them.
    whole_week_initial_hm3: tuple[float, ...] | None = None
    reading: Reading = field(default_factory=Reading)

    @property
    def weighing_hm3(self) -> tuple[float, ...]:
        """The volumes [plant] at whose heads the demand objective weighs water."""
        return self.whole_week_initial_hm3 or tuple(state.initial_volume_hm3 for state in self.states)

    @property
    def periods(self) -> int:
        return len(self.times)

    @cached_property
    def hours(self) -> Floats:
        """The length of each period."""
        return (
            np.full(self.periods, float(self.step_hours))
            if self.durations_hours is None
            else self.durations_hours
        )

    @cached_property
    def edges_hours(self) -> Floats:
        """The hours from the week's start to each period's start, and to its end."""
        return np.asarray(np.r_[0.0, np.cumsum(self.hours)])

    def given(self, plant: int | None, quantity: Quantity, otherwise: float) -> Floats:
        """Return one of the week's series [period], with a default where it has no value."""
        values = self.series.get((plant, quantity), np.full(self.periods, np.nan))
        return np.where(np.isnan(values), otherwise, values)

    def value_per_mwh(self) -> Floats:
        """Return what one MWh adds to the objective in each period."""
        if self.objective == "revenue":
            assert self.price is not None
            return self.price
        return np.full(self.periods, float(self.objective == "energy"))

    def start_charges(self, plant: int) -> Floats:
        """Return the cost of one start of each unit, in the objective's unit."""
        return self._charges(plant, "start")

    def stop_charges(self, plant: int) -> Floats:
        """Return the cost of one stop of each unit, in the objective's unit."""
        return self._charges(plant, "stop")

    def running_before(self, plant: int) -> Bools:
        """Mark the units that generated in the period before the first."""
        return self._among(plant, self.states[plant].running)

    def pumping_before(self, plant: int) -> Bools:
        """Mark the units that pumped in the period before the first."""
        return self._among(plant, self.states[plant].pumping)

    def in_service(self, plant: int) -> Bools:
        """Mark where [unit, period] a unit has no outage."""
        return ~self._touched(plant, self.outages)

    def available(self, plant: int) -> Bools:
        """Mark where [unit, period] a unit is in service and has a turbine."""
        generates = np.array([unit.generates for unit in self.river.plants[plant].units], dtype=bool)
        return np.asarray(self.in_service(plant) & generates[:, None])

    def must_run(self, plant: int) -> Bools:
        """Mark where [unit, period] an order makes a unit generate."""
        return self._touched(
            plant, tuple(order for order in self.orders if order.must_run or order.fixed_mw is not None)
        )

    def fewest_units(self, plant: int) -> Ints:
        """Return how many units must run [period]: `min_units`, or all that are available if fewer."""
        return np.asarray(np.minimum(self.river.plants[plant].min_units, self.available(plant).sum(axis=0)))

    def duties(self, plant: int) -> list[tuple[int, Unit, Ints]]:
        """List each unit's index, the unit with its limits as orders set them, and their periods."""
        return self._duties[plant]

    def touched(self, span: Span) -> Bools:
        """Mark the periods that an outage or an order touches."""
        start, end = ((moment - self.times[0]).total_seconds() / 3600 for moment in (span.start, span.end))
        return (self.edges_hours[1:] > start + 1e-9) & (self.edges_hours[:-1] < end - 1e-9)

    @cached_property
    def _duties(self) -> list[list[tuple[int, Unit, Ints]]]:
        found: list[list[tuple[int, Unit, Ints]]] = [[] for _ in self.river.plants]
        for plant, duties in zip(self.river.plants, found, strict=True):
            for index, unit in enumerate(plant.units):
                orders = [
                    order for order in self.orders if (order.plant, order.unit) == (plant.name, unit.name)
                ]
                active = np.array([np.zeros(self.periods, bool), *map(self.touched, orders)])
                patterns, which = np.unique(active, axis=1, return_inverse=True)
                for number, pattern in enumerate(patterns.T):
                    holding = [order for order, holds in zip(orders, pattern[1:], strict=True) if holds]
                    duties.append(
                        (index, _with_orders(unit, holding), np.flatnonzero(which.ravel() == number))
                    )
        return found

    def _charges(self, plant: int, event: Literal["start", "stop"]) -> Floats:
        key = f"{event}_cost" if self.objective == "revenue" else f"{event}_penalty_mwh"
        owner = self.river.plants[plant]
        own = (getattr(unit, key) for unit in owner.units)
        return np.array([getattr(owner, key) if charge is None else charge for charge in own], dtype=float)

    def _among(self, plant: int, names: tuple[str, ...]) -> Bools:
        """Mark the plant's units that have one of these names."""
        return np.array([unit.name in names for unit in self.river.plants[plant].units], dtype=bool)

    def _touched(self, plant: int, spans: tuple[Span, ...]) -> Bools:
        """Mark where [unit, period] any of these spans applies."""
        owner = self.river.plants[plant]
        names = [unit.name for unit in owner.units]
        touched = np.zeros((len(names), self.periods), dtype=bool)
        for span in spans:
            if span.plant == owner.name:
                touched[names.index(span.unit)] |= self.touched(span)
        return touched


def _with_orders(unit: Unit, orders: list[Order]) -> Unit:
    """Return the unit with its limits narrowed by these orders."""
    for order in orders:
        (least_m3s, most_m3s), (least_mw, most_mw) = unit.flow_m3s, unit.power_mw or (0.0, np.inf)
        if order.max_flow_m3s is not None:
            unit = unit.model_copy(update={"flow_m3s": (least_m3s, min(most_m3s, order.max_flow_m3s))})
        if tops := [top for top in (order.fixed_mw, order.max_mw) if top is not None]:
            unit = unit.model_copy(
                update={"power_mw": (max(least_mw, order.fixed_mw or 0.0), min(most_mw, *tops))}
            )
    return unit
