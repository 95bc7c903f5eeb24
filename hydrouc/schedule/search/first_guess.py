"""A start for the moves where the published stages give none.

Moves reach only a few plants down the river. This linear programme sees all of it at once, though
only at fixed heads and without starts, and so settles how much water passes where.
"""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, outflow_limits_m3s
from hydrouc.schedule.modes import Modes, availability_sets
from hydrouc.solvers.interior import good_point
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_PIECES = 4


def economic_outflow_m3s(
    week: Week, modes: list[Modes], steady_m3s: Floats, floor_m3s: Floats, clock: Clock
) -> Floats:
    """[plant, period]. `steady_m3s` is feasible, and gives the heads."""
    program, gross = LinearProgram(), gross_heads_m(week, steady_m3s)
    scale = max(float(np.abs(modes[0].worth_per_mw).mean()), 1e-3)
    # Among equals, a full reservoir has the better head.
    full_gain = 1e-5 / week.periods
    balance = add_balance(program, week, np.array([floor_m3s, outflow_limits_m3s(week)[1]]), full_gain)
    for index, plant in enumerate(modes):
        balance.add_end_gain(program, index, scale)
        turbined = []
        for available, periods in availability_sets(week, index):
            if available:
                widths, slopes = _pieces(
                    plant, float(gross[index, periods].mean()), plant.allowed[:, periods[0]]
                )
                pieces = program.columns(
                    0.0, widths, np.outer(plant.worth_per_mw[periods].clip(0), slopes) / scale
                )
                turbined.append(Linear.spread(week.periods, periods, pieces))
        program.require(Linear.total(week.periods, turbined) - Linear.of(balance.outflow[index]), high=0.0)
    values = good_point(program, clock)
    return steady_m3s if values is None else values[balance.outflow]


def _pieces(plant: Modes, gross_m: float, allowed: np.ndarray) -> tuple[Floats, Floats]:
    """Widths and falling slopes of a concave curve near the plant's best power."""
    heads = np.full(_PIECES + 1, gross_m)
    most = max(np.interp(gross_m, plant.outflow.heads_m, most) for most in plant.outflow.most_m3s[allowed])
    flows = np.linspace(0.0, max(most, 1e-3), _PIECES + 1)
    power = plant.outflow.best_at(heads, flows)[allowed].max(axis=0)
    # Chords from 0 that steepen are hours at a better flow, mixed with hours of rest.
    power = flows * np.maximum.accumulate((power / flows.clip(1e-9))[::-1])[::-1]
    # A slight fall makes the programme spread water evenly where nothing else decides.
    return np.diff(flows), np.sort(np.diff(power) / np.diff(flows))[::-1] * (1 - 2e-3 * np.arange(_PIECES))
