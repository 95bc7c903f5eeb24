"""Rows for when units may run: starts, stops, duties, and minimum times as in Rajan and Takriti."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats, Ints
from hydrouc.river.audit.derived_limits import outage_overrides
from hydrouc.river.limits import hard_range
from hydrouc.river.rules.ramps import TURBINED_RAMP
from hydrouc.river.week import Week
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_RAMP_SLACK_M3S = 1e-3


class SwitchingRule(StrEnum):
    """A rule on when units run. Where a key of the river file gives it, that is its value."""

    MIN_UNITS = "min_units"
    MIN_UP = "min_up_hours"
    MIN_DOWN = "min_down_hours"
    MAX_STARTS = "max_starts_per_day"
    ORDER = "order"
    STEEP_SWITCH = "steep switch"


# Adds rows that keep a series in a range: (their rule, the unit's index or None, series, least, greatest).
Require = Callable[[SwitchingRule, int | None, Linear, ArrayLike, ArrayLike], None]


@dataclass(frozen=True, eq=False)
class Running:
    """Whether one unit generates, and whether it pumps, in each period: 0 or 1."""

    generating: Linear
    pumping: Linear


def add_switching(
    program: LinearProgram,
    week: Week,
    plant: int,
    units: list[Running],
    require: Require,
    *,
    ramp_is_firm: bool = True,
) -> Linear:
    """Add the plant's rules through `require`, and return its start and stop charges."""
    owner, periods = week.river.plants[plant], week.periods
    if ramp_is_firm:
        _bar_steep_switches(program, week, plant, units, require)
    if owner.min_units:
        generating = Linear.total(periods, (unit.generating for unit in units))
        require(SwitchingRule.MIN_UNITS, None, generating, week.fewest_units(plant), np.inf)
    before = np.array([week.running_before(plant), week.pumping_before(plant)], dtype=float)
    must_run = week.must_run(plant)
    start_charges, stop_charges = week.start_charges(plant), week.stop_charges(plant)
    charges = []
    for index, (unit, state) in enumerate(zip(owner.units, units, strict=True)):
        if must_run[index].any():
            least = np.where(must_run[index], 1.0, -np.inf)
            require(SwitchingRule.ORDER, index, state.generating, least, np.inf)
        served = week.states[plant].hours_in_state.get(unit.name, np.inf)
        starts, stops = [], []
        for on, was in zip((state.generating, state.pumping), before[:, index], strict=True):
            if was or len(on.columns):
                starts.append(Linear.of(program.columns(np.zeros(periods), 1.0)))
                stops.append(starts[-1] - on.change(was))
                program.require(stops[-1], 0.0)
                if unit.min_up_hours:
                    run_hours = served if was else np.inf
                    in_service = week.in_service(plant)[index]
                    owed = _binding_switches(week, starts[-1], unit.min_up_hours, run_hours, in_service)
                    require(SwitchingRule.MIN_UP, index, on - owed, 0.0, np.inf)
        started, stopped = Linear.total(periods, starts), Linear.total(periods, stops)
        if unit.min_down_hours:
            rested = np.inf if before[:, index].any() else served
            waived = outage_overrides(week)[plant].rests[index]
            owed = _binding_switches(week, stopped, unit.min_down_hours, rested, ~waived)
            require(SwitchingRule.MIN_DOWN, index, state.generating + state.pumping + owed, -np.inf, 1.0)
        if unit.max_starts_per_day is not None:
            first = _first_of_day(week)
            most = np.where(first == np.arange(periods), float(unit.max_starts_per_day), np.inf)
            most[0] = max(most[0] - week.states[plant].starts_today.get(unit.name, 0), 0.0)
            daily_starts = started.summed(periods, first, np.arange(periods))
            require(SwitchingRule.MAX_STARTS, index, daily_starts, -np.inf, most)
        charges.append(started * start_charges[index] + stopped * stop_charges[index])
    return Linear.total(periods, charges)


def _bar_steep_switches(
    program: LinearProgram, week: Week, plant: int, units: list[Running], require: Require
) -> None:
    """Bar a plant from starting or stopping where one period's ramp is less than any unit's least flow.

    The ramp implies this, but not for units that run in part, so a short search would not find it out.
    """
    turbines = [unit.flow_m3s[0] for unit in week.river.plants[plant].units if unit.flow_m3s[1] > 0]
    least = min(turbines, default=0.0) - _RAMP_SLACK_M3S
    low, high = hard_range(week, plant, TURBINED_RAMP)
    no_start, no_stop = high < least, low > -least
    no_stop[0] = False  # the first period's limits are on the flow itself
    if least <= 0 or not (no_start | no_stop).any():
        return
    any_on = Linear.of(program.columns(np.zeros(week.periods), 1.0))
    program.require(Linear.total(week.periods, (unit.generating for unit in units)) - any_on, 0.0)
    for unit in units:
        program.require(any_on - unit.generating, 0.0)
    ends = np.where(no_stop, 0.0, -np.inf), np.where(no_start, 0.0, np.inf)
    require(SwitchingRule.STEEP_SWITCH, None, any_on.change(), *ends)


def _binding_switches(
    week: Week, changes: Linear, hours: float, served_hours: float, unbroken: np.ndarray
) -> Linear:
    """Return 1 [period] where a switch less than `hours` ago binds; an outage (not `unbroken`) ends it."""
    begins: Floats = week.edges_hours[:-1]
    now = np.arange(week.periods)
    since = np.maximum.accumulate(np.where(unbroken, 0, now + 1))
    first = np.maximum(np.searchsorted(begins, begins - hours + 1e-9), since)
    targets = np.repeat(now, (now - first + 1).clip(0))
    sources = first[targets] + np.arange(len(targets)) - np.searchsorted(targets, targets)
    from_before = (since == 0) & (begins + served_hours < hours - 1e-9)
    return changes.summed(week.periods, targets, sources) + Linear.known(from_before)


def _first_of_day(week: Week) -> Ints:
    """Return, for each period, the first period of its day."""
    firsts: dict[object, int] = {}
    return np.array([firsts.setdefault(time.date(), period) for period, time in enumerate(week.times)])
