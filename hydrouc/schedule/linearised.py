"""What the linear models of a week share: water, heads to first order, the limits and the objective.

They differ in their units: `linearise` moves those that run, and `rules.model` also switches them.
"""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.heads import plant_gross_m
from hydrouc.river.limits import Limit, limits
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.river.routing import at_head_time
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
            felt = self.week.river.path_to_mouth(plant)[:2]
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

    def needs(self, *kinds: str) -> bool:
        return any(limit.kind in kinds for limit in limits(self.week))

    def close(self, plants: list[PlantTerms]) -> None:
        """Add the objective and the limits. Any limit but a hard one on volume may be passed, at a price."""
        program, worth = self.program, self.worth
        for index, (plant, cost) in enumerate(zip(plants, water_cost_per_m3s(self.week), strict=True)):
            program.gain(plant.power_mw, worth.per_mw)
            program.gain(plant.spill_m3s, -worth.tie_break_per_m3s)
            program.gain(Linear.of(self.balance.outflow[index]), -cost / worth.scale)
            self.balance.add_end_gain(program, index, worth.scale)
        for limit in limits(self.week):
            if limit.kind != "final volume" and (limit.kind != "volume" or limit.price is not None):
                under, over = program.require(
                    self._measure(limit, plants), limit.low, limit.high, worth.price(limit)
                )
                if limit.price is None or limit.kind == "demand":
                    self.faults.append((limit.plant, under + over))

    def _measure(self, limit: Limit, plants: list[PlantTerms]) -> Linear:
        """`Schedule.measure`, in the programme's columns."""
        if limit.kind in ("reserve", "demand"):
            chosen = plants if limit.plant is None else [plants[limit.plant]]
            parts = (plant.reserve_mw if limit.kind == "reserve" else plant.power_mw for plant in chosen)
            return Linear.total(self.week.periods, parts)
        assert limit.plant is not None
        plant, volume = plants[limit.plant], self.balance.volume_hm3(limit.plant)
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
            case "level ramp":
                forebay, now = self.week.river.plants[limit.plant].forebay, self.at.volume_hm3[limit.plant]
                slope = (level_m(forebay, now + _NUDGE_HM3) - level_m(forebay, now - _NUDGE_HM3)) / (
                    2 * _NUDGE_HM3
                )
                gained: Floats = level_m(forebay, now) - level_m(forebay, now[0])
                return ((volume - Linear.known(now[1:])) * slope[1:] + gained[1:]).change()
        return volume
