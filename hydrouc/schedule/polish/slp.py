"""Settle every unit's flow on the exact physics, with the commitment fixed.

Sequential linear programming in a trust region: it is at home on the corners of tabulated
curves, where Newton steps stall, and every step is judged on the exact formulas.
"""

import contextlib
from dataclasses import dataclass

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.limits import limits
from hydrouc.river.routing import hm3_per_m3s
from hydrouc.river.rules.releases import OUTFLOW
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.schedule import Plan, Schedule
from hydrouc.river.week import Week
from hydrouc.schedule.balance import flow_scales_m3s
from hydrouc.schedule.merit import Merit, ObjectiveScale
from hydrouc.schedule.polish.local_model import LocalModel
from hydrouc.schedule.unit_flows import UnitFlows, fit_to_zones, negligible_m3s, unit_flows_of
from hydrouc.solvers.compiled import Point, SolverError

_MOST_STEPS = 40
_SMALLEST_RADIUS = 1e-7


@dataclass(frozen=True, eq=False)
class _Point:
    dispatch: UnitFlows
    schedule: Schedule
    merit: Merit
    hoped: float = 0.0  # the merit that the step to here promised
    tidy: bool = True  # no spill but what that step planned


class SlpPolish:
    """Keeps the last programme's basis, from which the next one starts."""

    def __init__(self, week: Week, clock: Clock) -> None:
        self.week, self.clock = week, clock
        self._last: Point | None = None

    def settle(self, start: UnitFlows, radius: float = 0.04, tolerance: float = 4e-6) -> UnitFlows:
        """A local optimum near `start`, to a share `tolerance` of the objective. It may be infeasible."""
        week, schedule = self.week, start.replayed(self.week)
        worth = ObjectiveScale(week, gross_heads_m(week, start.outflow_m3s))
        now, self._last = _Point(start, schedule, worth.merit(schedule)), None
        curved = any(limit.rule not in (VOLUME, FINAL_VOLUME, OUTFLOW) for limit in limits(week))
        with contextlib.suppress(OutOfTimeError):
            for step in range(_MOST_STEPS):
                anchored = now.merit.sound or step < 3  # a stubborn fault may need water from far off
                trial = self._step(now, worth, radius, anchored)
                if trial is None:
                    if now.merit.sound or radius > 1:
                        break
                    radius *= 8  # the repair lies further off
                    continue
                hoped = trial.hoped - now.merit.value
                converged = hoped <= tolerance * now.merit.size
                if curved and not converged and trial.merit.value - now.merit.value < 0.5 * hoped:
                    # A good step along a curved limit leaves it slightly, at a high price; step back onto it.
                    mended = self._step(trial, worth, 0.1 * radius, anchored)
                    trial = mended if mended and mended.merit.value > trial.merit.value else trial
                gained = trial.merit.value - now.merit.value
                if gained > 0:
                    # Spill that gains nothing is worth draining, though the objective hardly shows it.
                    spilled, spills = (at.dispatch.spare_m3s.clip(0).sum() for at in (now, trial))
                    converged &= bool(spills <= negligible_m3s(week) or spills > 0.99 * spilled)
                    now = trial
                if (converged and now.tidy and now.merit.sound) or radius < _SMALLEST_RADIUS:
                    break
                if converged:
                    radius *= 0.03
                elif gained < 0.75 * hoped:
                    radius *= 0.5 if gained > 0.25 * hoped else 0.25
                elif not now.merit.sound and radius < 1:  # a repair may have far to go
                    radius *= 2
                elif curved and radius < 0.1:
                    radius *= 1.5
        return now.dispatch

    def water_values_per_hm3(self, plan: Plan) -> Floats | None:
        """[plant, period]: what one more hm3 of inflow adds to the objective, with the same units running.

        At a limit, more water and less are worth different amounts. The prices are therefore taken with
        a trickle of extra inflow, which picks the side of more.
        """
        week = self.week
        worth = ObjectiveScale(week, gross_heads_m(week, plan.outflow_m3s))
        trickle_m3s = 1e-5 * flow_scales_m3s(week).min() / len(week.states)
        model = LocalModel(unit_flows_of(plan).replayed(week), worth, 0.003, True, trickle_m3s)
        optimum = self._solve(model)
        return (
            None
            if optimum is None or optimum.prices is None
            else -optimum.prices[model.balance.rows] * worth.scale / hm3_per_m3s(week)
        )

    def _step(self, now: _Point, worth: ObjectiveScale, radius: float, anchored: bool) -> _Point | None:
        model = LocalModel(now.schedule, worth, radius, anchored)
        if (optimum := self._solve(model)) is None:
            return None
        wish, tiny_m3s = model.step(optimum), negligible_m3s(self.week)
        dispatch = fit_to_zones(self.week, wish)
        schedule = dispatch.replayed(self.week)
        # Spill where the step planned none is linearisation error; a shorter step takes it back.
        tidy = not ((wish.spare_m3s <= tiny_m3s) & (dispatch.spare_m3s > tiny_m3s)).any()
        return _Point(dispatch, schedule, worth.merit(schedule), model.program.constant - optimum.cost, tidy)

    def _solve(self, model: LocalModel) -> Point | None:
        try:
            self._last = model.program.solve(self.clock, self._last)
        except SolverError:
            self._last = None
        return self._last
