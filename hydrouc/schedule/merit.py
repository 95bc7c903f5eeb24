"""One figure by which to compare dispatches, feasible or not: the objective less a price for every fault."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.limits import limits
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.routing import hm3_per_m3s
from hydrouc.river.rules.base import Limit
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week
from hydrouc.river.zones import (
    FLOW_SLACK_M3S,
    POWER_SLACK_MW,
    depth_in_gaps_m3s,
    distance_outside,
    power_bands,
)
from hydrouc.schedule.balance import end_gain_table, volume_limits_hm3
from hydrouc.schedule.modes import worth_per_mw
from hydrouc.schedule.unit_flows import ROUNDING_HM3, negligible_m3s

# A hard limit may be passed by a tenth of what the audit allows.
_SLACK = {"m3/s": 1e-4, "MW": 1e-4, "m": 1e-5, "hm3": np.inf}  # volumes are judged apart


@dataclass(frozen=True)
class Merit:
    value: float
    size: float  # of the objective's terms, for tolerances
    sound: bool  # no fault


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
        if limit.price is not None:
            return limit.price / self.scale
        return (
            self.fault_per_mw / 30
            if limit.rule.unit == "MW"
            else self.fault_per_m3s * self._m3s_per_unit(limit)
        )

    def merit(self, schedule: Schedule) -> Merit:
        """Start and stop charges are left out, and so are the rules on commitment."""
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
        faults = 0.0
        for index, unit, periods in self.week.duties(plant):
            if len(on := periods[schedule.plan.flow_m3s[plant][index, periods] > 0]):
                flow, inlet = (
                    schedule.plan.flow_m3s[plant][index, on],
                    schedule.unit_inlet_m[plant][index, on],
                )
                outside = distance_outside(power_bands(unit), unit_power_mw(unit, flow, inlet)).min(axis=1)
                depth = depth_in_gaps_m3s(unit, flow, inlet)
                faults += self.fault_per_mw * outside[outside > POWER_SLACK_MW].sum()
                faults += 10 * self.fault_per_m3s * depth[depth > FLOW_SLACK_M3S].sum()
        return faults

    def _m3s_per_unit(self, limit: Limit) -> float:
        """The flow, for one period, that moves a limit's quantity by one of its units."""
        if limit.rule.unit == "hm3":
            return 1 / hm3_per_m3s(self.week)
        if limit.rule.unit == "m" and limit.plant is not None:
            plant = self.week.river.plants[limit.plant]
            rise_m = float(np.ptp(level_m(plant.forebay, plant.volume_hm3)))
            return max(float(np.ptp(plant.volume_hm3)) / max(rise_m, 1e-3) / hm3_per_m3s(self.week), 1.0)
        return 1.0
