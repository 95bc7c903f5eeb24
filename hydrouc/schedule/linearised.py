"""What the linear models of a week share: water, heads to first order, the limits and the objective.

They differ in their units: `linearise` moves those that run, and `rules.model` also switches them.
"""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.heads import plant_gross_m
from hydrouc.river.limits import limits
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.routing import at_head_time
from hydrouc.river.rules.power import DEMAND
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.schedule import Schedule, water_cost_per_m3s
from hydrouc.schedule.balance import add_balance, outflow_limits_m3s
from hydrouc.schedule.merit import ObjectiveScale
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_NUDGE_HM3 = 1e-5


@dataclass(frozen=True, eq=False)
class PlantTerms:
    """Each is a series over the periods."""

    generating_m3s: Linear
    spill_m3s: Linear
    spill_capacity_m3s: Linear
    power_mw: Linear
    reserve_mw: Linear


class LinearisedWeek:
    def __init__(self, at: Schedule, worth: ObjectiveScale, limits_hm3: Floats | None = None) -> None:
        self.week, self.at, self.worth = at.week, at, worth
        self.program = LinearProgram()
        self.faults: list[
            tuple[int | None, Linear]
        ] = []  # by plant, how far hard limits and the demand are missed
        floor = outflow_limits_m3s(self.week)[0]
        ends = np.array([floor, np.full(floor.shape, np.inf)])
        self.balance = add_balance(self.program, self.week, ends, limits_hm3=limits_hm3)
        self.head_volume_hm3 = at_head_time(self.week, at.volume_hm3)
        self.outflow_m3s = at.plan.outflow_m3s

    def volume_change_hm3(self, plant: int) -> Linear:
        now: Floats = self.head_volume_hm3[plant]
        return self.balance.head_volume_hm3(plant) - now

    def rise_by_volumes_m(self, plant: int) -> Linear:
        """How the gross head follows the plant's own reservoir, and the one that backs up its tailrace."""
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
        """[period], in metres for each m3/s."""
        outflow = self.outflow_m3s[plant]
        here, more = (
            plant_gross_m(self.week, plant, self.head_volume_hm3, at) for at in (outflow, outflow + 1e-3)
        )
        return (more - here) / 1e-3

    def power_by_head(self, plant: int) -> Floats:
        """[unit, period], in MW for each metre."""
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
        program, worth = self.program, self.worth
        for index, (plant, cost) in enumerate(zip(plants, water_cost_per_m3s(self.week), strict=True)):
            program.gain(plant.power_mw, worth.per_mw)
            program.gain(plant.spill_m3s, -worth.tie_break_per_m3s)
            program.gain(Linear.of(self.balance.outflow[index]), -cost / worth.scale)
            self.balance.add_end_gain(program, index, worth.scale)
        quantities = [_LinearQuantities(self, index, **vars(terms)) for index, terms in enumerate(plants)]
        for limit in limits(self.week):
            # The balance's columns already hold the hard limits on volume, and its end gain the final one.
            if limit.rule is FINAL_VOLUME or (limit.rule is VOLUME and limit.price is None):
                continue
            under, over = program.require(
                limit.quantity(quantities), limit.low, limit.high, worth.price(limit)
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
