"""One coupled river: its view for the system model, and its share of the demand turned into turbines."""

from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.river.physics import MW_PER_M3S_M
from hydrouc.river.routing import gross_heads_m
from hydrouc.river.rule_set import rules_without_bound, solver_for
from hydrouc.river.rules.base import Solver
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.solution import Solution, Status
from hydrouc.river.week import Week
from hydrouc.schedule.feasible import steady_outflow_m3s
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.milp.search import repair
from hydrouc.schedule.modes import best_path, plant_modes
from hydrouc.schedule.run import solve
from hydrouc.schedule.unit_flows import UnitFlows, flows_from_tables
from hydrouc.system.coupling.views import river_view
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.model import CoupledRiver
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore

_BAND_PRICE = 30.0  # times the dearest marginal price


@dataclass(frozen=True, eq=False)
class RiverShare:
    """The flows, power and running units [plant, period] that the system model asks of a river."""

    turbined_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    running: Ints


class RiverSubproblem:
    """One coupled river: it linearises itself, follows its share, and bounds its profit."""

    def __init__(self, river: CoupledRiver, store: TableStore, clock: Clock) -> None:
        self.name, self.week, self.store, self.clock = river.name, river.week, store, clock
        self.area, plants = river.area, self.week.river.plants
        self.modes = [
            plant_modes(self.week, at, PlantTables(plant, store, clock)) for at, plant in enumerate(plants)
        ]
        # Far beyond any power, so that a bound may rest on it.
        flows = [(-10 * plant.pumping_capacity_m3s, 2 * plant.capacity_m3s) for plant in plants]
        self.range_mw: Floats = MW_PER_M3S_M * np.array([at.tables.heads_m[-1] for at in self.modes]) @ flows

    def steady_flows_m3s(self) -> tuple[Floats, Floats]:
        """Return steady turbined and spilled flows. Raises NoScheduleError if none fit."""
        try:
            outflow = steady_outflow_m3s(self.week, self.modes, self.clock)[0]
        except NoScheduleError as error:
            raise NoScheduleError(f"The river {self.name!r}: {error}") from None
        turbined = np.minimum(outflow, [[plant.capacity_m3s] for plant in self.week.river.plants])
        return turbined, outflow - turbined

    def view(self, turbined_m3s: Floats, spill_m3s: Floats, trust_radius: float) -> LinearisedRiver:
        """Linearise the river around these flows."""
        return river_view(self.week, self.modes, turbined_m3s, spill_m3s, trust_radius, self.area)

    def week_at(self, price_per_mwh: Floats) -> Week:
        """Return the river's week at these prices."""
        return replace(self.week, price=price_per_mwh)

    def first_guess(self, share: RiverShare, price_per_mwh: Floats) -> UnitFlows:
        """Return the best unit flows for a share's outflows, with its numbers of units if they fit."""
        week, outflow = self.week_at(price_per_mwh.clip(0)), share.turbined_m3s + share.spill_m3s
        modes, commitment = [replace(plant, week=week) for plant in self.modes], []
        for plant, gross, flow, running in zip(
            modes, gross_heads_m(week, outflow), outflow, share.running, strict=True
        ):
            values = plant.values(gross, flow, slack=0.02)
            dearest = np.abs(values[np.isfinite(values)]).max() + plant.switch_charge.max()
            commitment.append(
                best_path(plant, values - dearest * np.abs(plant.members.sum(axis=1)[:, None] - running))[0]
            )
        return flows_from_tables(week, modes, outflow, np.array(commitment))

    def follow(self, start: UnitFlows, price_per_mwh: Floats, band_mw: Floats, switch: bool) -> Schedule:
        """Return an audited schedule near `start`, with its power in the band if it can be.

        With `switch`, units may be switched to get there.
        """
        dear = _BAND_PRICE * max(float(np.abs(price_per_mwh).max()), 1.0)
        soft = self.week.soft.model_copy(update={"demand_per_mwh": dear})
        best = Incumbent(replace(self.week_at(price_per_mwh), power_band_mw=band_mw, soft=soft), self.clock)
        settled = best.polisher.polish(start, 0.02, tolerance=1e-7)
        best.offer(settled.plan(best.week))
        if best.schedule is None or switch:
            unguided = best.schedule is None and solver_for(self.week) >= Solver.MILP_ALONE
            repair(settled, best, self.clock, cold_start=unguided)
        if best.schedule is None:
            raise NoScheduleError(
                f"No schedule of the river {self.name!r} was found near its share of the demand. The nearest "
                f"breaks a rule: {best.last_violations[0]}. See if its week can be scheduled alone."
            )
        return best.schedule

    def most_profit(self, price_per_mwh: Floats, known: Plan) -> float | None:
        """Return a proven bound on what the river earns at these prices, after its own costs."""
        if rules_without_bound(self.week):
            return None
        clock = Clock(self.clock.remaining_seconds, parent=self.clock)
        return solve(
            self.week_at(price_per_mwh), method="refined", store=self.store, clock=clock, warm_start=known
        ).bound


def river_solution(river: CoupledRiver, plan: Plan, price_per_mwh: Floats, status: Status) -> Solution:
    """Return a river's plan as a solution of its week at the system's marginal prices."""
    week = replace(river.week, price=price_per_mwh)
    note = "This schedule is part of a system's dispatch. Its prices are the system's marginal prices."
    return Solution(week, replay(week, plan), "refined", status, None, None, {}, (note,))
