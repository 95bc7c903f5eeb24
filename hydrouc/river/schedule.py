"""A plan is the decisions; a schedule is a plan with everything that the physics derives from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.heads import plant_gross_m
from hydrouc.river.limits import Limit, limits, rest_head_m
from hydrouc.river.physics import (
    MW_PER_M3S_M,
    STOPPED_M3S,
    level_m,
    loss_m,
    spill_capacity_m3s,
    unit_inlets_m,
    unit_power_mw,
)
from hydrouc.river.routing import at_head_time, volumes_hm3
from hydrouc.river.week import Week
from hydrouc.river.zones import greatest_power_mw

__all__ = ["STOPPED_M3S", "Plan", "Schedule", "replay"]


@dataclass(frozen=True, eq=False)
class Plan:
    flow_m3s: tuple[Floats, ...]  # [plant][unit, period], negative when pumping
    spill_m3s: Floats  # [plant, period]

    @property
    def turbined_m3s(self) -> Floats:
        """[plant, period], less what is pumped."""
        return np.array([flow.sum(axis=0) for flow in self.flow_m3s])

    @property
    def outflow_m3s(self) -> Floats:
        """[plant, period], less what is pumped."""
        return self.turbined_m3s + self.spill_m3s

    def directions(self, plant: int) -> Ints:
        """[unit, period]: 1 generating, -1 pumping, 0 stopped."""
        flow = self.flow_m3s[plant]
        return (flow > STOPPED_M3S).astype(np.int64) - (flow < -STOPPED_M3S)


@dataclass(frozen=True, eq=False)
class Schedule:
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
        """What the stored water has gained in worth."""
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
        """For passing soft limits, and for missing the demand."""
        return float(
            sum(it.price @ it.excess(self.measure(it)) for it in limits(self.week) if it.price is not None)
        )

    @cached_property
    def objective(self) -> float:
        week = self.week
        earned = float((week.hours * week.value_per_mwh()) @ np.vstack(self.power_mw).sum(axis=0))
        water = float((water_cost_per_m3s(week) * self.plan.outflow_m3s).sum())
        return earned - water + self.end_value - self.charges - self.penalties

    def reserve_mw(self, plant: int) -> Floats:
        """[period]: how much more the generating units could give."""
        reserve, generating = np.zeros(self.week.periods), self.plan.directions(plant) > 0
        for index, unit, periods in self.week.duties(plant):
            room = (
                greatest_power_mw(unit, self.unit_inlet_m[plant][index, periods])
                - self.power_mw[plant][index, periods]
            )
            reserve[periods] += generating[index, periods] * room.clip(0)
        return reserve

    def measure(self, limit: Limit) -> Floats:
        """[period]: the quantity that the limit is on."""
        plants = range(len(self.power_mw)) if limit.plant is None else [limit.plant]
        if limit.kind == "reserve":
            return np.asarray(sum(self.reserve_mw(plant) for plant in plants))
        if limit.kind == "demand":
            return np.asarray(sum(self.power_mw[plant].sum(axis=0) for plant in plants))
        index = plants[0]
        plant, volume, spill = (
            self.week.river.plants[index],
            self.volume_hm3[index],
            self.plan.spill_m3s[index],
        )
        generating = self.plan.flow_m3s[index].clip(0).sum(axis=0)
        match limit.kind:
            case "volume" | "final volume":
                return np.asarray(volume[1:])
            case "outflow":
                return np.asarray(generating + spill)
            case "spill":
                return np.asarray(spill)
            case "spillway":
                return np.asarray(spill - spill_capacity_m3s(plant, at_head_time(self.week, volume)))
            case "outflow ramp":
                return np.asarray(np.diff(generating + spill, prepend=0.0))
            case "turbined ramp":
                return np.asarray(np.diff(generating, prepend=0.0))
            case "level ramp":
                return np.diff(level_m(plant.forebay, volume))


def water_cost_per_m3s(week: Week) -> Floats:
    """[plant, period]. The demand objective charges for water by the energy that its fall could give."""
    if week.objective != "demand":
        return np.zeros(week.inflow_m3s.shape)
    return MW_PER_M3S_M * np.outer(
        [rest_head_m(week, plant) for plant in range(len(week.states))], week.hours
    )


def replay(week: Week, plan: Plan) -> Schedule:
    outflow = plan.outflow_m3s
    volume = volumes_hm3(week, outflow)
    setting = at_head_time(week, volume)
    heads, inlets, powers, starts, charges = [], [], [], [], 0.0
    for index, (plant, flows) in enumerate(zip(week.river.plants, plan.flow_m3s, strict=True)):
        gross, now = plant_gross_m(week, index, setting, outflow[index]), plan.directions(index)
        heads.append(gross - loss_m(plant.loss_coefficient, flows.sum(axis=0)))
        inlets.append(unit_inlets_m(plant, gross, flows))
        power = [unit_power_mw(*at) for at in zip(plant.units, flows, inlets[-1], strict=True)]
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
