"""A first operation: even outflows that respect the water balance and the hard limits on water."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.river.routing import gross_heads_m, hm3_per_m3s, lengths
from hydrouc.river.week import Week
from hydrouc.schedule.balance import (
    add_balance,
    flow_scales_m3s,
    outflow_limits_m3s,
    spill_limits_m3s,
    volume_limits_hm3,
)
from hydrouc.schedule.diagnosis import diagnosis
from hydrouc.schedule.floors import closable_periods
from hydrouc.schedule.modes import Modes
from hydrouc.solvers.interior import good_point
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear
from hydrouc.tables.combinations import NEVER_M3S


def steady_outflow_m3s(week: Week, modes: list[Modes], clock: Clock) -> tuple[Floats, Floats]:
    """Return even outflows with little spill, and the floor that the units need; both [plant, period].

    Raises NoScheduleError if the water is proven not to fit.
    """
    wanted = outflow_limits_m3s(week)[0].clip(0)
    least_spill = np.array([spill_limits_m3s(week, plant)[0] for plant in range(len(modes))])
    for _ in range(5):  # a least power makes the least flow depend on the head, and so on the outflows
        if (outflow := _steady(week, wanted, clock)) is None:
            break
        needed = np.array(
            [
                plant.needed_m3s(gross)
                for plant, gross in zip(modes, gross_heads_m(week, outflow), strict=True)
            ]
        )
        wanted = np.maximum(wanted, np.where(needed < NEVER_M3S, needed, 0.0) + least_spill)
        if np.all(outflow >= wanted - 1e-6) and np.all(needed < NEVER_M3S):
            return outflow, np.minimum(wanted, outflow)
    reason = diagnosis(week, clock, integer_units=False)
    if not reason and outflow is None and closable_periods(week).any():
        reason = (
            "No feasible schedule was found, and none was proven impossible. Losses take a reservoir below "
            "its least volume, where its plant must stand still. The default method allows for that; "
            "otherwise check the inflows, or lower that volume."
        )
    if reason or outflow is None:
        raise NoScheduleError(
            reason or "The week is infeasible by less than a rounding error in its water balance."
        )
    return outflow, np.minimum(wanted, outflow)


def _steady(week: Week, wanted_m3s: Floats, clock: Clock) -> Floats | None:
    """Solve for the most even outflows that reach `wanted_m3s` where they can; None if none is feasible."""
    program, ends = LinearProgram(), outflow_limits_m3s(week)
    # Among equally even outflows, prefer a full reservoir.
    balance = add_balance(program, week, ends, storage_gain=1e-3 / week.periods)
    volumes, mean = volume_limits_hm3(week), np.zeros((len(week.states), 1))
    for plant in week.river.network.upstream_first():
        initial = volumes[0, plant, 0]
        drawn = (initial - np.clip(initial, *volumes[:, plant, -1])) / hm3_per_m3s(week) / lengths(week).sum()
        inflow = np.average(week.inflow_m3s[plant], weights=week.hours)
        mean[plant] = inflow + drawn + mean[week.river.network.above(plant)].sum()
    # Each row pays for the outflow up to its level, so their sum is concave. Past the mean it never pays.
    program.gain(Linear.of(balance.outflow.ravel()), -2.5 * np.tile(lengths(week), len(mean)))
    for level, gain in (
        (wanted_m3s, 1e3),
        (mean, 1.0),
        (1.2 * mean, 1.0),
        (np.maximum(flow_scales_m3s(week)[:, None], mean), 1.0),
    ):
        paid = program.columns(-np.inf, np.broadcast_to(level, wanted_m3s.shape), gain * lengths(week))
        rows = program.rows(np.zeros_like(wanted_m3s), np.inf)
        program.add(rows, balance.outflow)
        program.add(rows, paid, -1.0)
    values = good_point(program, clock)
    return None if values is None else values[balance.outflow]
