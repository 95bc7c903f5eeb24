"""What the linear models of a week share: water, heads to first order, the limits and the scaled objective.

They differ in their units: `polish` moves those that run, and `milp.model` also switches them.
"""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.limits import limits
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.routing import at_head_time, hm3_per_m3s, plant_gross_m
from hydrouc.river.rules.base import Limit
from hydrouc.river.rules.power import DEMAND
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.schedule import Schedule, water_cost_per_m3s
from hydrouc.river.week import Week
from hydrouc.river.zones import (
    FLOW_SLACK_M3S,
    POWER_SLACK_MW,
    depth_in_gaps_m3s,
    distance_outside,
    power_bands,
)
from hydrouc.schedule.balance import add_balance, end_gain_table, outflow_limits_m3s, volume_limits_hm3
from hydrouc.schedule.modes import worth_per_mw
from hydrouc.schedule.unit_flows import ROUNDING_HM3, negligible_m3s
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

# A hard limit may be passed by a tenth of what the audit allows.
_SLACK = {"m3/s": 1e-4, "MW": 1e-4, "m": 1e-5, "hm3": np.inf}  # volumes are judged apart


@dataclass(frozen=True)
class Merit:
    """A schedule's penalised objective, by which feasible and infeasible ones are compared."""

    value: float
    size: float  # of the objective's terms, for tolerances
    is_feasible: bool  # no fault


class ObjectiveScale:
    """The objective on a scale that suits the solvers: a typical MW for one period is worth about 1."""

    def __init__(self, week: Week, gross_m: Floats) -> None:
        self.week = week
        per_mw = worth_per_mw(week)
        self.scale = max(float(np.abs(per_mw).mean()), 1e-3)  # times this gives the objective's own unit
        self.per_mw: Floats = per_mw / self.scale * (week.objective != "demand")
        mw_per_m3s = 0.01 * float(np.abs(gross_m).max(axis=1).sum()) + 1e-3
        dearest_mw, dearest_m3s = max(float(np.abs(per_mw).max()) / self.scale, 1.0), 0.0
        # Against spill that gains nothing.
        self.tie_break_per_m3s = 3e-6 * dearest_mw * mw_per_m3s
        for limit in limits(week):
            if limit.price is not None and limit.rule.unit == "MW":
                dearest_mw = max(dearest_mw, float(limit.price.max()) / self.scale)
            elif limit.price is not None:
                dearest_m3s = max(
                    dearest_m3s, float(limit.price.max()) / self.scale / self._m3s_per_unit(limit)
                )
        for plant in range(len(week.states)):
            volumes, gains = end_gain_table(week, plant)
            slope = float(np.abs(np.diff(gains) / np.diff(volumes)).max(initial=0.0))
            dearest_m3s = max(dearest_m3s, slope * hm3_per_m3s(week) / self.scale)
        # The price of water that running units lack, or that breaks a limit: above any water's worth.
        self.fault_per_m3s = 30 * max(dearest_mw * mw_per_m3s, dearest_m3s)
        self.fault_per_mw = 1e4 * max(dearest_mw, dearest_m3s / mw_per_m3s)

    def price(self, limit: Limit) -> Floats | float:
        """Return the scaled cost of passing a limit: its penalty, or for a hard one a prohibitive price."""
        if limit.price is not None:
            return limit.price / self.scale
        return (
            self.fault_per_mw / 30
            if limit.rule.unit == "MW"
            else self.fault_per_m3s * self._m3s_per_unit(limit)
        )

    def merit(self, schedule: Schedule) -> Merit:
        """Return the objective less a price for each fault, leaving out start costs and commitment rules."""
        week, spare = self.week, schedule.plan.spill_m3s
        low, high = volume_limits_hm3(week)
        beyond_hm3 = (
            (np.maximum(low - schedule.volume_hm3, schedule.volume_hm3 - high) - ROUNDING_HM3).clip(0).sum()
        )
        faults = self.fault_per_m3s * (
            beyond_hm3 / hm3_per_m3s(week) + (-spare - negligible_m3s(week)).clip(0).sum()
        )
        faults += sum(self._unit_faults(schedule, plant) for plant in range(len(spare)))
        for limit in limits(week):
            if limit.price is None:
                excess = limit.excess(schedule.measure(limit)) - _SLACK[limit.rule.unit]
                faults += (self.price(limit) * excess.clip(0)).sum()
        power = np.vstack(schedule.power_mw)
        token = self.per_mw - week.hours * week.value_per_mwh() / self.scale
        value = (schedule.objective + schedule.charges) / self.scale + token @ power.sum(axis=0)
        size = np.abs(worth_per_mw(week)) @ np.abs(power).sum(axis=0) / self.scale + 1e-6
        return Merit(
            float(value - faults - self.tie_break_per_m3s * spare.clip(0).sum()),
            float(size),
            bool(faults == 0),
        )

    def _unit_faults(self, schedule: Schedule, plant: int) -> float:
        """Return the penalty for a plant's units that run outside their allowed zones."""
        faults = 0.0
        for index, unit, periods in self.week.duties(plant):
            if len(on := periods[schedule.plan.flow_m3s[plant][index, periods] > 0]):
                flow = schedule.plan.flow_m3s[plant][index, on]
                inlet = schedule.unit_inlet_m[plant][index, on]
                outside = distance_outside(power_bands(unit), unit_power_mw(unit, flow, inlet)).min(axis=1)
                depth = depth_in_gaps_m3s(unit, flow, inlet)
                faults += self.fault_per_mw * outside[outside > POWER_SLACK_MW].sum()
                faults += 10 * self.fault_per_m3s * depth[depth > FLOW_SLACK_M3S].sum()
        return faults

    def _m3s_per_unit(self, limit: Limit) -> float:
        """Return the flow, for one period, that moves a limit's quantity by one of its units."""
        if limit.rule.unit == "hm3":
            return 1 / hm3_per_m3s(self.week)
        if limit.rule.unit == "m" and limit.plant is not None:
            plant = self.week.river.plants[limit.plant]
            rise_m = float(np.ptp(level_m(plant.forebay, plant.volume_hm3)))
            return max(float(np.ptp(plant.volume_hm3)) / max(rise_m, 1e-3) / hm3_per_m3s(self.week), 1.0)
        return 1.0


_NUDGE_HM3 = 1e-5


@dataclass(frozen=True, eq=False)
class PlantTerms:
    """A plant's flows, power and reserve as linear expressions over the periods."""

    generating_m3s: Linear
    spill_m3s: Linear
    spill_capacity_m3s: Linear
    power_mw: Linear
    reserve_mw: Linear


class LinearisedWeek:
    """A linear programme of the week, with heads to first order around one schedule."""

    def __init__(
        self, at: Schedule, objective_scale: ObjectiveScale, limits_hm3: Floats | None = None
    ) -> None:
        self.week, self.at, self.objective_scale = at.week, at, objective_scale
        self.program = LinearProgram()
        # By plant, how far hard limits and the demand are missed.
        self.faults: list[tuple[int | None, Linear]] = []
        floor = outflow_limits_m3s(self.week)[0]
        ends = np.array([floor, np.full(floor.shape, np.inf)])
        self.balance = add_balance(self.program, self.week, ends, limits_hm3=limits_hm3)
        self.head_volume_hm3 = at_head_time(self.week, at.volume_hm3)
        self.outflow_m3s = at.plan.outflow_m3s

    def volume_change_hm3(self, plant: int) -> Linear:
        now: Floats = self.head_volume_hm3[plant]
        return self.balance.head_volume_hm3(plant) - now

    def rise_by_volumes_m(self, plant: int) -> Linear:
        """Return the change in gross head due to the plant's reservoir and the one that backs it up."""
        backwater, felt = self.week.river.plants[plant].tailrace.backwater, [plant]
        if backwater is not None and backwater.source == "downstream":
            felt = self.week.river.network.path_to_mouth(plant)[:2]
        parts = []
        for reservoir in felt:
            nudge = _NUDGE_HM3 * (np.arange(len(self.outflow_m3s)) == reservoir)[:, None]
            up, down = (
                plant_gross_m(self.week, plant, self.head_volume_hm3 + way, self.outflow_m3s[plant])
                for way in (nudge, -nudge)
            )
            parts.append(self.volume_change_hm3(reservoir) * ((up - down) / (2 * _NUDGE_HM3)))
        return Linear.total(self.week.periods, parts)

    def head_by_outflow(self, plant: int) -> Floats:
        """Return the slope of gross head against outflow [period], in metres for each m3/s."""
        outflow = self.outflow_m3s[plant]
        here, more = (
            plant_gross_m(self.week, plant, self.head_volume_hm3, at) for at in (outflow, outflow + 1e-3)
        )
        return (more - here) / 1e-3

    def power_by_head(self, plant: int) -> Floats:
        """Return the slope of power against inlet head [unit, period], in MW for each metre."""
        flows = self.at.plan.flow_m3s[plant]
        slopes = [
            (unit_power_mw(unit, flow, inlet + 1e-4) - unit_power_mw(unit, flow, inlet - 1e-4)) / 2e-4
            for unit, flow, inlet in zip(
                self.week.river.plants[plant].units, flows, self.at.unit_inlet_m[plant], strict=True
            )
        ]
        return np.reshape(slopes, flows.shape)

    def close(self, plants: list[PlantTerms]) -> None:
        """Add the objective and the limits. Any limit but a hard one on volume may be passed, at a price."""
        program, objective_scale = self.program, self.objective_scale
        for index, (plant, cost) in enumerate(zip(plants, water_cost_per_m3s(self.week), strict=True)):
            program.gain(plant.power_mw, objective_scale.per_mw)
            program.gain(plant.spill_m3s, -objective_scale.tie_break_per_m3s)
            program.gain(Linear.of(self.balance.outflow[index]), -cost / objective_scale.scale)
            self.balance.add_end_gain(program, index, objective_scale.scale)
        quantities = [_LinearQuantities(self, index, **vars(terms)) for index, terms in enumerate(plants)]
        for limit in limits(self.week):
            # The balance's columns already hold the hard limits on volume, and its end gain the final one.
            if limit.rule is FINAL_VOLUME or (limit.rule is VOLUME and limit.price is None):
                continue
            under, over = program.require(
                limit.quantity(quantities), limit.low, limit.high, objective_scale.price(limit)
            )
            if limit.price is None or limit.rule is DEMAND:
                self.faults.append((limit.plant, under + over))


@dataclass(frozen=True, eq=False)
class _LinearQuantities:
    """One plant's quantities in the model's columns, in the form that the rules read."""

    model: LinearisedWeek
    plant: int
    generating_m3s: Linear
    spill_m3s: Linear
    spill_capacity_m3s: Linear
    power_mw: Linear
    reserve_mw: Linear

    @property
    def volume_hm3(self) -> Linear:
        return self.model.balance.volume_hm3(self.plant)

    @property
    def level_gain_m(self) -> Linear:
        """The forebay's rise in each period, along its tangent at the schedule's volume."""
        forebay, now = self.model.week.river.plants[self.plant].forebay, self.model.at.volume_hm3[self.plant]
        slope = (level_m(forebay, now + _NUDGE_HM3) - level_m(forebay, now - _NUDGE_HM3)) / (2 * _NUDGE_HM3)
        gained: Floats = level_m(forebay, now) - level_m(forebay, now[0])
        return ((self.volume_hm3 - Linear.known(now[1:])) * slope[1:] + gained[1:]).change()

    def change(self, series: Linear) -> Linear:
        return series.change()
