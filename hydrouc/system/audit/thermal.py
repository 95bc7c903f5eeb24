"""A thermal unit's periods, one at a time: its limits, its reserve and its costs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from hydrouc.system.audit.fault import TOLERANCE_HOURS, TOLERANCE_MW, Fault, Place, Rule
from hydrouc.system.model import Points, System, Thermal


@dataclass(frozen=True)
class Step:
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


def steps_of(system: System, unit: Thermal, running: list[bool], power_mw: list[float]) -> list[Step]:
    steps, ran, held_hours, before_mw = [], bool(unit.running), unit.hours_in_state, unit.initial_mw
    for period, (now, mw) in enumerate(zip(map(bool, running), power_mw, strict=True)):
        stops_next = now and period + 1 < len(running) and not running[period + 1]
        steps.append(Step(period, now, ran, stops_next, held_hours, mw, before_mw))
        held_hours = system.step_hours + (held_hours if now == ran else 0.0)
        ran, before_mw = now, mw
    return steps


def _excesses_mw(unit: Thermal, step: Step, hours: float) -> Iterator[tuple[Rule, float]]:
    t = step.period
    if step.running:
        yield Rule.POWER_LOW, unit.min_mw[t] - step.mw
        yield Rule.POWER_HIGH, step.mw - unit.max_mw[t]
    if step.starts:
        yield Rule.START_LIMIT, step.mw - unit.start_limit_mw[t]
    if not step.ran or step.before_mw is None:
        return
    if step.running:
        yield Rule.POWER_RISE, step.mw - step.before_mw - unit.ramp_up_mw_per_hour[t] * hours
        yield Rule.POWER_FALL, step.before_mw - step.mw - unit.ramp_down_mw_per_hour[t] * hours
    else:
        yield Rule.STOP_LIMIT, step.before_mw - min(unit.stop_limit_mw[t], unit.stop_power_mw[t])


def thermal_faults(system: System, unit: Thermal, steps: list[Step]) -> Iterator[Fault]:
    """A run or rest is judged when it ends, so one that the horizon cuts short passes."""
    place = Place(system, unit.name)
    for step in steps:
        if not step.running and abs(step.mw) > TOLERANCE_MW:
            yield place.fault(Rule.POWER_WHILE_OFF, step.period, step.mw, "MW")
        if not step.running and unit.must_run[step.period]:
            yield place.fault(Rule.MUST_RUN, step.period, system.step_hours, "h")
        if step.stops and (owed := unit.min_up_hours - step.held_hours) > TOLERANCE_HOURS:
            yield place.fault(Rule.RUN_TOO_SHORT, step.period, owed, "h")
        if step.starts and (owed := unit.min_down_hours - step.held_hours) > TOLERANCE_HOURS:
            yield place.fault(Rule.REST_TOO_SHORT, step.period, owed, "h")
        for rule, excess in _excesses_mw(unit, step, system.step_hours):
            if not excess <= TOLERANCE_MW:
                yield place.fault(rule, step.period, float(excess), "MW")


def reserve_mw(unit: Thermal, step: Step, hours: float) -> float:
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
    """It is held constant past its ends."""
    for (left_mw, left), (right_mw, right) in pairwise(curve):
        if mw <= right_mw:
            return left + (right - left) * max(mw - left_mw, 0.0) / (right_mw - left_mw)
    return curve[-1][1] if curve else 0.0


def _cooling_cost(tiers: Points, off_hours: float) -> float:
    reached = [cost for hours, cost in tiers if off_hours >= hours - TOLERANCE_HOURS]
    return reached[-1] if reached else tiers[0][1] if tiers else 0.0


def thermal_costs(unit: Thermal, steps: list[Step], hours: float) -> dict[str, float]:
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
