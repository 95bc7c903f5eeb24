"""A plan is the decisions; a schedule is a plan with everything that the physics derives from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river import physics
from hydrouc.river.limits import limits, rest_head_m
from hydrouc.river.physics import HM3_PER_M3S_HOUR, MW_PER_M3S_M, STOPPED_M3S
from hydrouc.river.routing import at_head_time, plant_gross_m, volumes_hm3
from hydrouc.river.rules.base import Limit
from hydrouc.river.rules.power import DEMAND
from hydrouc.river.week import Week
from hydrouc.river.zones import greatest_power_mw

__all__ = ["STOPPED_M3S", "Plan", "PlantQuantities", "Schedule", "replay"]


@dataclass(frozen=True, eq=False)
class Plan:
    """The decisions of a week: each unit's flow and each plant's spill."""

    flow_m3s: tuple[Floats, ...]  # [plant][unit, period], negative when pumping
    spill_m3s: Floats  # [plant, period]

    @property
    def turbined_m3s(self) -> Floats:
        """The flow [plant, period] through each plant's units, less what is pumped."""
        return np.array([flow.sum(axis=0) for flow in self.flow_m3s])

    @property
    def outflow_m3s(self) -> Floats:
        """The turbined flow plus the spill [plant, period], less what is pumped."""
        return self.turbined_m3s + self.spill_m3s

    def directions(self, plant: int) -> Ints:
        """Return what each unit does [unit, period]: 1 generating, -1 pumping, 0 stopped."""
        flow = self.flow_m3s[plant]
        return (flow > STOPPED_M3S).astype(np.int64) - (flow < -STOPPED_M3S)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan with its volumes, heads, powers, starts and objective."""

    week: Week
    plan: Plan
    power_mw: tuple[Floats, ...]  # [plant][unit, period]
    started: tuple[Bools, ...]  # [plant][unit, period]
    volume_hm3: Floats  # [plant, period + 1], the initial volume first
    inlet_head_m: Floats  # [plant, period], before shared penstocks and each unit's own loss
    unit_inlet_m: tuple[Floats, ...]  # [plant][unit, period], before each unit's own loss
    charges: float  # for starts and stops

    @property
    def energy_mwh(self) -> float:
        return float(self.week.hours @ np.vstack(self.power_mw).sum(axis=0))

    @property
    def starts(self) -> int:
        return int(sum(started.sum() for started in self.started))

    @property
    def end_value(self) -> float:
        """The gain in the stored water's value over the week."""
        tables = (
            (state.end_value, volume) for state, volume in zip(self.week.states, self.volume_hm3, strict=True)
        )
        return float(
            sum(
                np.diff(np.interp(at[[0, -1]], table.volume_hm3, table.value))[0]
                for table, at in tables
                if table
            )
        )

    @cached_property
    def penalties(self) -> float:
        """The cost of passing soft limits and of missing the demand."""
        return float(
            sum(it.price @ it.excess(self.measure(it)) for it in limits(self.week) if it.price is not None)
        )

    @cached_property
    def objective(self) -> float:
        week = self.week
        earned = float((week.hours * week.value_per_mwh()) @ np.vstack(self.power_mw).sum(axis=0))
        water = float((water_cost_per_m3s(week) * self.plan.outflow_m3s).sum())
        return earned - water + self.end_value - self.charges - self.penalties

    def measure(self, limit: Limit) -> Floats:
        """Return the quantity [period] that a limit is on."""
        return np.asarray(
            limit.quantity([PlantQuantities(self, plant) for plant in range(len(self.power_mw))])
        )


@dataclass(frozen=True, eq=False)
class PlantQuantities:
    """One plant's series in a schedule, each [period], in the form that the rules read."""

    schedule: Schedule
    plant: int

    @property
    def generating_m3s(self) -> Floats:
        return np.asarray(self.schedule.plan.flow_m3s[self.plant].clip(0).sum(axis=0))

    @property
    def spill_m3s(self) -> Floats:
        return np.asarray(self.schedule.plan.spill_m3s[self.plant])

    @property
    def spill_capacity_m3s(self) -> Floats:
        week = self.schedule.week
        return physics.spill_capacity_m3s(
            week.river.plants[self.plant], at_head_time(week, self.schedule.volume_hm3[self.plant])
        )

    @property
    def power_mw(self) -> Floats:
        return np.asarray(self.schedule.power_mw[self.plant].sum(axis=0))

    @property
    def reserve_mw(self) -> Floats:
        """The spinning reserve: how much more the generating units could give."""
        schedule, plant = self.schedule, self.plant
        reserve, generating = np.zeros(schedule.week.periods), schedule.plan.directions(plant) > 0
        for index, unit, periods in schedule.week.duties(plant):
            greatest_mw = greatest_power_mw(unit, schedule.unit_inlet_m[plant][index, periods])
            room_mw = greatest_mw - schedule.power_mw[plant][index, periods]
            reserve[periods] += generating[index, periods] * room_mw.clip(0)
        return reserve

    @property
    def volume_hm3(self) -> Floats:
        return np.asarray(self.schedule.volume_hm3[self.plant, 1:])

    @property
    def level_gain_m(self) -> Floats:
        forebay = self.schedule.week.river.plants[self.plant].forebay
        return np.diff(physics.level_m(forebay, self.schedule.volume_hm3[self.plant]))

    def change(self, series: Floats) -> Floats:
        """Return each period's value less the one before; in the first period, its own."""
        return np.asarray(np.diff(series, prepend=0.0))


def water_cost_per_m3s(week: Week) -> Floats:
    """Return what the demand objective charges for outflow [plant, period]: the energy of its fall."""
    if week.objective != "demand":
        return np.zeros(week.inflow_m3s.shape)
    return MW_PER_M3S_M * np.outer(
        [rest_head_m(week, plant) for plant in range(len(week.states))], week.hours
    )


def replay(week: Week, plan: Plan) -> Schedule:
    """Run a plan through the physics."""
    outflow = plan.outflow_m3s
    volume = volumes_hm3(week, outflow)
    setting = at_head_time(week, volume)
    heads, inlets, powers, starts, charges = [], [], [], [], 0.0
    for index, (plant, flows) in enumerate(zip(week.river.plants, plan.flow_m3s, strict=True)):
        gross, now = plant_gross_m(week, index, setting, outflow[index]), plan.directions(index)
        heads.append(gross - physics.loss_m(plant.loss_coefficient, flows.sum(axis=0)))
        inlets.append(physics.unit_inlets_m(plant, gross, flows))
        power = [physics.unit_power_mw(*at) for at in zip(plant.units, flows, inlets[-1], strict=True)]
        powers.append(np.where(now != 0, np.reshape(power, flows.shape), 0.0))
        first = week.running_before(index).astype(int) - week.pumping_before(index)
        before = np.column_stack([first, now[:, :-1]])
        starts.append((now != before) & (now != 0))
        stopped = (now != before) & (before != 0)
        charges += float(
            week.start_charges(index) @ starts[-1].sum(axis=1)
            + week.stop_charges(index) @ stopped.sum(axis=1)
        )
    return Schedule(week, plan, tuple(powers), tuple(starts), volume, np.array(heads), tuple(inlets), charges)


@dataclass(frozen=True)
class DemandTotals:
    """The water used to meet a demand, and the energy by which it is missed either way."""

    water_used_mwh: float  # each plant's outflow, weighed by its head
    shortfall_mwh: float
    surplus_mwh: float


def directions_with_start(schedule: Schedule, plant: int) -> Ints:
    """Return each unit's direction (1 generating, -1 pumping, 0 stopped), with that before the week first."""
    week = schedule.week
    first = week.running_before(plant).astype(int) - week.pumping_before(plant)
    return np.column_stack([first, schedule.plan.directions(plant)])


def stopped(schedule: Schedule, plant: int) -> Bools:
    """Mark where [unit, period] a run of generating or of pumping has just ended."""
    directions = directions_with_start(schedule, plant)
    return np.asarray((np.diff(directions) != 0) & (directions[:, :-1] != 0))


def stops(schedule: Schedule) -> int:
    """Count the stops of all units."""
    return sum(int(stopped(schedule, plant).sum()) for plant in range(len(schedule.power_mw)))


def generating_m3s(schedule: Schedule) -> Floats:
    """Return the flow [plant, period] through the generating units."""
    return np.array([flow.clip(0).sum(axis=0) for flow in schedule.plan.flow_m3s])


def pumped_m3s(schedule: Schedule) -> Floats:
    """Return the pumped flow [plant, period], which is not negative."""
    return np.array([(-flow).clip(0).sum(axis=0) for flow in schedule.plan.flow_m3s])


def plant_power_mw(schedule: Schedule) -> Floats:
    """Return the power [plant, period], less what pumps take."""
    return np.array([power.sum(axis=0) for power in schedule.power_mw])


def carried_hm3(week: Week, flow_m3s: Floats) -> Floats:
    """Return the volume that flows [..., period] carry over the week."""
    return np.asarray(HM3_PER_M3S_HOUR * flow_m3s @ week.hours)


def levels_m(schedule: Schedule) -> Floats:
    """Return the reservoirs' levels [plant, period + 1]; NaN where the river gives none."""
    return np.array(
        [
            volume * np.nan if plant.forebay.polynomial == (0.0,) else physics.level_m(plant.forebay, volume)
            for plant, volume in zip(schedule.week.river.plants, schedule.volume_hm3, strict=True)
        ]
    )


def demand_totals(schedule: Schedule) -> DemandTotals:
    """Total the water used, the shortfall and the surplus, over the river's demand and the plants' own."""
    week, short_mwh, over_mwh = schedule.week, 0.0, 0.0
    for limit in limits(week):
        if limit.rule is DEMAND:
            power_mw = schedule.measure(limit)
            short_mwh += float(week.hours @ (limit.low - power_mw).clip(0))
            over_mwh += float(week.hours @ (power_mw - limit.high).clip(0))
    water_mwh = float((water_cost_per_m3s(week) * schedule.plan.outflow_m3s).sum())
    return DemandTotals(water_mwh, short_mwh, over_mwh)
