"""Settle every unit's flow on the exact physics, with the commitment fixed.

Sequential linear programming in a trust region: it is at home on the corners of tabulated
curves, where Newton steps stall, and every step is judged on the exact formulas.
"""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.schedule import STOPPED_M3S, Plan
from hydrouc.river.water import hm3_per_m3s, volumes_hm3
from hydrouc.river.week import Week
from hydrouc.river.zones import POWER_SLACK_MW, distance_outside, power_bands
from hydrouc.schedule.balance import volume_limits_hm3
from hydrouc.schedule.dispatch import ROUNDING_HM3, Dispatch, fitted, gross_heads_m, negligible_m3s
from hydrouc.schedule.linearise import TIE_BREAK, LocalModel, Worth, worth_of
from hydrouc.solvers.linear import Optimum, SolverError

_MOST_STEPS = 40
_SMALLEST_RADIUS = 1e-7


class Settler:
    """Keeps the last programme's basis, from which the next one starts."""

    def __init__(self, week: Week, clock: Clock) -> None:
        self.week, self.clock = week, clock
        self._last: Optimum | None = None

    def settle(self, start: Dispatch, radius: float = 0.04, tolerance: float = 4e-6) -> Dispatch:
        """A local optimum near `start`, to a share `tolerance` of the objective. It may be infeasible."""
        week, tiny_m3s = self.week, negligible_m3s(self.week)
        worth = worth_of(week, gross_heads_m(week, start.outflow_m3s))
        dispatch, (merit, size, sound) = start, _merit(week, start, worth)
        self._last, tidy = None, True
        for _ in range(_MOST_STEPS):
            model = LocalModel(week, dispatch, worth, radius)
            try:
                optimum = self._solve(model)
            except OutOfTimeError:
                break
            if optimum is None:
                if sound or radius > 1:
                    break
                radius *= 8  # the repair lies further off
                continue
            wish = model.step(optimum)
            trial = fitted(week, wish)
            trial_merit, trial_size, trial_sound = _merit(week, trial, worth)
            hoped, gained = optimum.objective - model.standing, trial_merit - merit
            converged = hoped <= tolerance * size
            if gained > 0:
                # Spill that gains nothing is worth draining, though the objective hardly shows it.
                spilled, spills = (at.spare_m3s.clip(0).sum() for at in (dispatch, trial))
                converged &= bool(spills <= tiny_m3s or spills > 0.99 * spilled)
                dispatch, merit, size, sound = trial, trial_merit, trial_size, trial_sound
                # Spill where the step planned none is linearisation error; a shorter step takes it back.
                tidy = not ((wish.spare_m3s <= tiny_m3s) & (trial.spare_m3s > tiny_m3s)).any()
            if (converged and tidy and sound) or radius < _SMALLEST_RADIUS:
                break
            if converged:
                radius *= 0.03
            elif gained < 0.75 * hoped:
                radius *= 0.5 if gained > 0.25 * hoped else 0.25
        return dispatch

    def water_values_per_hm3(self, plan: Plan) -> Floats | None:
        """[plant, period]: what one more hm3 of inflow adds to the objective, with the same units running.

        At a limit, more water and less are worth different amounts. The prices are therefore taken with
        a trickle of extra inflow, which picks the side of more.
        """
        week = self.week
        running = tuple(np.where(flow > STOPPED_M3S, flow, 0.0) for flow in plan.flow_m3s)
        worth = worth_of(week, gross_heads_m(week, plan.outflow_m3s))
        smallest_m3s = min(sum(unit.flow_m3s[1] for unit in plant.units) for plant in week.river.plants)
        trickle_m3s = 1e-5 * smallest_m3s / len(week.states)
        model = LocalModel(week, Dispatch(plan.outflow_m3s, running), worth, 0.003, trickle_m3s)
        optimum = self._solve(model)
        return (
            None if optimum is None else optimum.prices[model.balance.rows] * worth.scale / hm3_per_m3s(week)
        )

    def _solve(self, model: LocalModel) -> Optimum | None:
        try:
            self._last = model.program.solve(self.clock, self._last)
        except SolverError:
            self._last = None
        return self._last


def _merit(week: Week, dispatch: Dispatch, worth: Worth) -> tuple[float, float, bool]:
    """The objective less the price of every fault; its size; and whether there is no fault."""
    gross = gross_heads_m(week, dispatch.outflow_m3s)
    total_mw, outside_mw = np.zeros(week.periods), 0.0
    for plant, head, flows in zip(week.river.plants, gross, dispatch.flow_m3s, strict=True):
        inlet = head - plant.loss_coefficient * flows.sum(axis=0) ** 2
        for unit, flow in zip(plant.units, flows, strict=True):
            power = unit_power_mw(unit, flow, inlet)
            outside = distance_outside(power_bands(unit), power).min(axis=1)
            outside_mw += float(outside[(flow > 0) & (outside > POWER_SLACK_MW)].sum())
            total_mw += power
    low, high = volume_limits_hm3(week)
    volume = volumes_hm3(week, dispatch.outflow_m3s)
    beyond_m3s = (np.maximum(low - volume, volume - high) - ROUNDING_HM3).clip(0).sum() / hm3_per_m3s(week)
    lack_m3s = (-dispatch.spare_m3s - negligible_m3s(week)).clip(0).sum()
    spill_price = TIE_BREAK * worth.fault_per_m3s * float(dispatch.spare_m3s.clip(0).sum())
    faults = float(worth.fault_per_m3s * (beyond_m3s + lack_m3s) + worth.fault_per_mw * outside_mw)
    return (
        float(worth.per_mw @ total_mw) - faults - spill_price,
        float(np.abs(worth.per_mw) @ total_mw) + 1e-6,
        faults == 0,
    )
