"""Audits and prices thermal units, period by period, and clusters, by their count of running units.

A cluster's rules are (16) to (23) of "Optimization problem" in the documentation of Antares Simulator, with
the power in the middle of (18) and the minimum down time in (23). Its starts and stops are taken as the
fewest that explain the count, since a further pair of them would ease no rule and save nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import (
    TOLERANCE_HOURS,
    TOLERANCE_MW,
    Fault,
    PartArrays,
    PartCheck,
    SystemRule,
    before,
)
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import Points, System, Thermal

_TOLERANCE_UNITS = 1e-5


def _running_before(parts: PartArrays, running: Floats) -> Floats:
    """Return each cluster's running units before the first period, as [cluster, 1]."""
    if parts.system.cyclic:
        return running[:, -1:]
    given = parts.column("running_before", np.nan)
    return np.where(np.isnan(given), running[:, :1], given)


def cluster_starts(system: System, dispatch: Dispatch) -> Floats:
    """Return the fewest starts that explain each cluster's running units, as [cluster, period]."""
    if not system.clusters or system.counting == "none":
        return np.zeros((len(system.clusters), system.periods))
    running = dispatch.cluster_running
    return np.maximum(
        running - before(running, _running_before(PartArrays(system, system.clusters), running)), 0
    )


def cluster_costs(system: System, dispatch: Dispatch, starts: Floats) -> dict[str, float]:
    """Return the clusters' costs by kind: energy, and fixed and start costs if units are counted."""
    if not system.clusters:
        return {}
    parts, hours = PartArrays(system, system.clusters), system.step_hours
    costs = {"energy": hours * float((parts.series("cost_per_mwh") * dispatch.cluster_mw).sum())}
    if system.counting != "none":
        costs["fixed"] = hours * float((parts.column("fixed_cost_per_hour") * dispatch.cluster_running).sum())
        costs["starts"] = float((parts.column("start_cost") * starts).sum())
    return costs


class _Window:
    """A moving window over each period and those just before it, as long as each cluster's minimum time."""

    def __init__(self, parts: PartArrays, key: str) -> None:
        system = parts.system
        steps = np.ceil((parts.column(key) - TOLERANCE_HOURS) / system.step_hours)
        # As in the source, a minimum time is at most the horizon.
        firsts = np.arange(1, system.periods + 1) - steps.clip(1, system.periods).astype(np.int64)
        self._wraps = (firsts < 0) & system.cyclic
        firsts = np.where(self._wraps, firsts + system.periods, np.maximum(firsts, 0))
        self._firsts = firsts + system.periods * np.arange(len(steps))[:, None]

    def at_first(self, values: Floats) -> Floats:
        """Return the value in the first period of each period's window."""
        return np.asarray(values.take(self._firsts))

    def sum(self, values: Floats) -> Floats:
        totals = values.cumsum(axis=1)
        return np.asarray(totals - self.at_first(totals - values) + self._wraps * totals[:, -1:])


def _time_faults(parts: PartArrays, running: Floats, available: Floats) -> Iterator[Fault]:
    """Yield a fault for each count of running units that breaks a minimum up or down time."""
    ran = before(running, _running_before(parts, running))
    # Units that ran before the start were available then.
    first = available[:, -1:] if parts.system.cyclic else np.maximum(available[:, :1], np.ceil(ran[:, :1]))
    was_available = before(available, first)
    starts, stops = np.maximum(running - ran, 0), np.maximum(ran - running, 0)
    lost, regained = np.maximum(was_available - available, 0), np.maximum(available - was_available, 0)
    held = _Window(parts, "min_up_hours").sum(starts - np.minimum(stops, lost))
    yield from parts.above(SystemRule.UNITS_HELD, held, running, "units", _TOLERANCE_UNITS)
    rest = _Window(parts, "min_down_hours")
    rested = rest.at_first(was_available) + rest.sum(regained - stops)
    yield from parts.above(SystemRule.UNITS_RESTING, running, rested, "units", _TOLERANCE_UNITS)


def cluster_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    """Yield a fault for each limit on power, running units or minimum times that a cluster breaks."""
    if not system.clusters:
        return
    parts, power_mw, running = (
        PartArrays(system, system.clusters),
        dispatch.cluster_mw,
        dispatch.cluster_running,
    )
    least_mw, available_mw = parts.series("least_mw"), parts.series("available_mw")
    if system.counting == "none":
        yield from parts.above(SystemRule.POWER_LOW, least_mw, power_mw)
        yield from parts.above(SystemRule.POWER_HIGH, power_mw, available_mw)
        return
    unit_min_mw, unit_max_mw = parts.column("unit_min_mw"), parts.column("unit_max_mw")
    yield from parts.above(SystemRule.POWER_LOW, np.maximum(least_mw, unit_min_mw * running), power_mw)
    yield from parts.above(SystemRule.POWER_HIGH, power_mw, np.minimum(available_mw, unit_max_mw * running))
    size_mw = np.where(unit_max_mw > 0, unit_max_mw, np.inf)
    needed, available = (np.maximum(np.ceil(mw / size_mw - 1e-9), 0) for mw in (least_mw, available_mw))
    needed = np.maximum(needed, parts.series("least_running"))
    yield from parts.above(SystemRule.UNITS_FEW, needed, running, "units", _TOLERANCE_UNITS)
    yield from parts.above(SystemRule.UNITS_MANY, running, available, "units", _TOLERANCE_UNITS)
    if system.counting == "whole":
        yield from parts.where(
            SystemRule.UNITS_PART, np.abs(running - running.round()) > 1e-9, running, "units"
        )
    yield from _time_faults(parts, running, available)


@dataclass(frozen=True)
class UnitPeriod:
    """A thermal unit's state and output in one period, with what came before and comes next."""

    period: int
    running: bool
    ran: bool  # in the period before
    stops_next: bool
    held_hours: float  # how long it had been in the state of the period before
    mw: float
    before_mw: float | None  # None if nothing is known of it

    @property
    def starts(self) -> bool:
        return self.running and not self.ran

    @property
    def stops(self) -> bool:
        return self.ran and not self.running


def steps_of(system: System, unit: Thermal, running: list[bool], power_mw: list[float]) -> list[UnitPeriod]:
    """Return a thermal unit's periods, from whether it runs in each and at what power."""
    steps, ran, held_hours, before_mw = [], bool(unit.running), unit.hours_in_state, unit.initial_mw
    for period, (now, mw) in enumerate(zip(map(bool, running), power_mw, strict=True)):
        stops_next = now and period + 1 < len(running) and not running[period + 1]
        steps.append(UnitPeriod(period, now, ran, stops_next, held_hours, mw, before_mw))
        held_hours = system.step_hours + (held_hours if now == ran else 0.0)
        ran, before_mw = now, mw
    return steps


def _excesses_mw(unit: Thermal, step: UnitPeriod, hours: float) -> Iterator[tuple[SystemRule, float]]:
    """Yield each limit on a unit's power and ramps in one period, with the MW by which it is passed."""
    t = step.period
    if step.running:
        yield SystemRule.POWER_LOW, unit.min_mw[t] - step.mw
        yield SystemRule.POWER_HIGH, step.mw - unit.max_mw[t]
    if step.starts:
        yield SystemRule.START_LIMIT, step.mw - unit.start_limit_mw[t]
    if not step.ran or step.before_mw is None:
        return
    if step.running:
        yield SystemRule.POWER_RISE, step.mw - step.before_mw - unit.ramp_up_mw_per_hour[t] * hours
        yield SystemRule.POWER_FALL, step.before_mw - step.mw - unit.ramp_down_mw_per_hour[t] * hours
    else:
        yield SystemRule.STOP_LIMIT, step.before_mw - min(unit.stop_limit_mw[t], unit.stop_power_mw[t])


def thermal_faults(system: System, unit: Thermal, steps: list[UnitPeriod]) -> Iterator[Fault]:
    """Yield each rule that a thermal unit breaks. A run or rest that the horizon cuts short passes."""
    place = PartCheck(system, unit.name)
    for step in steps:
        if not step.running and abs(step.mw) > TOLERANCE_MW:
            yield place.fault(SystemRule.POWER_WHILE_OFF, step.period, step.mw, "MW")
        if not step.running and unit.must_run[step.period]:
            yield place.fault(SystemRule.MUST_RUN, step.period, system.step_hours, "h")
        if step.stops and (owed := unit.min_up_hours - step.held_hours) > TOLERANCE_HOURS:
            yield place.fault(SystemRule.RUN_TOO_SHORT, step.period, owed, "h")
        if step.starts and (owed := unit.min_down_hours - step.held_hours) > TOLERANCE_HOURS:
            yield place.fault(SystemRule.REST_TOO_SHORT, step.period, owed, "h")
        for rule, excess in _excesses_mw(unit, step, system.step_hours):
            if not excess <= TOLERANCE_MW:
                yield place.fault(rule, step.period, float(excess), "MW")


def reserve_mw(unit: Thermal, step: UnitPeriod, hours: float) -> float:
    """Return the spinning reserve that a thermal unit holds in one period."""
    if not (step.running and unit.gives_reserve):
        return 0.0
    caps = [unit.max_mw[step.period]]
    if step.starts:
        caps.append(unit.start_limit_mw[step.period])
    elif step.before_mw is not None:
        caps.append(step.before_mw + unit.ramp_up_mw_per_hour[step.period] * hours)
    if step.stops_next:
        caps.append(unit.stop_limit_mw[step.period + 1])
    return max(float(min(caps)) - step.mw, 0.0)


def _on_curve(curve: Points, mw: float) -> float:
    """Interpolate a cost curve at a power; it is held constant past its ends."""
    for (left_mw, left), (right_mw, right) in pairwise(curve):
        if mw <= right_mw:
            return left + (right - left) * max(mw - left_mw, 0.0) / (right_mw - left_mw)
    return curve[-1][1] if curve else 0.0


def _cooling_cost(tiers: Points, off_hours: float) -> float:
    """Return the extra cost of a start after so many hours off."""
    reached = [cost for hours, cost in tiers if off_hours >= hours - TOLERANCE_HOURS]
    return reached[-1] if reached else tiers[0][1] if tiers else 0.0


def thermal_costs(unit: Thermal, steps: list[UnitPeriod], hours: float) -> dict[str, float]:
    """Return a thermal unit's costs by kind: fixed, energy, starts and stops."""
    runs = [(step.period, step.mw) for step in steps if step.running]
    hourly = (
        (unit.cost_per_mwh[t] + unit.cost_per_mw2h[t] * mw) * mw + _on_curve(unit.cost_curve, mw)
        for t, mw in runs
    )
    starts = (
        unit.start_cost[step.period] + _cooling_cost(unit.cooling_costs, step.held_hours)
        for step in steps
        if step.starts
    )
    return {
        "fixed": hours * math.fsum(unit.fixed_cost_per_hour[t] for t, _ in runs),
        "energy": hours * float(sum(hourly)),
        "starts": math.fsum(starts),
        "stops": math.fsum(unit.stop_cost[step.period] for step in steps if step.stops),
    }
