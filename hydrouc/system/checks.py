"""The contradictions in a system that can be seen without solving it."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hydrouc.system.figures import Figures
from hydrouc.system.model import System, Thermal
from hydrouc.system.water_checks import water_problems

_COSTS = ("fixed_cost_per_hour", "cost_per_mwh", "start_cost", "stop_cost")
_STOP_LIMITS = ("stop_limit_mw", "stop_power_mw")
# Files print their curves to a few digits. A point may lie this share of the greatest cost off convexity.
_CURVE_ROUNDING = 1e-7
_ROUNDING = 1e-6  # in MW or hours


def problems(system: System) -> list[str]:
    """Each names the place, the quantities at odds, the first period and a remedy."""
    if not system.periods:
        return ["the system has no periods. Give a demand for at least one."]
    if not 0 < system.step_hours < math.inf:
        return [f"the system: step_hours is {system.step_hours:g}. Give a number above 0."]
    if system.times is not None and len(system.times) != system.periods:
        return [f"the system has {len(system.times)} times for {system.periods} periods. Give one each."]
    whole = Figures(system, "the system", system)
    found = []
    for area in system.areas:
        found += Figures(system, f"area {area.name}" if area.name else "the system", area).unusable(
            signed=("demand_mw",), amounts=("uplift_mw", "deficit_cost_per_mwh", "surplus_cost_per_mwh")
        )
    found += [*whole.unusable(amounts=("reserve_mw", "reserve_cost_per_mwh")), *_repeated_names(system)]
    for unit in system.thermals:
        found += _thermal_problems(Figures(system, f"unit {unit.name}", unit), unit)
    for source in system.renewables:
        figures = Figures(system, f"renewable {source.name}", source)
        unusable = figures.unusable(signed=("min_mw", "max_mw", "curtailment_cost_per_mwh"))
        found += unusable or figures.disorder("min_mw", "max_mw")
    return [*found, *water_problems(system), *_river_problems(system)]


def _repeated_names(system: System) -> Iterator[str]:
    for kind, parts in (
        ("thermal units", system.thermals),
        ("renewables", system.renewables),
        ("reservoirs", system.water.reservoirs),
        ("arcs", system.water.arcs),
        ("rivers", system.rivers),
    ):
        for name, count in Counter(part.name for part in parts).items():
            if count > 1:
                yield f"{count} {kind} are named {name}. Give each a name of its own."


def _river_problems(system: System) -> Iterator[str]:
    for river in system.rivers:
        if (periods := len(river.week.times)) != system.periods:
            yield (
                f"river {river.name}: its week has {periods} periods, and the system has {system.periods}. "
                "Give both the same times."
            )
        elif len(odd := np.flatnonzero(np.abs(river.week.hours - system.step_hours) > _ROUNDING)):
            yield (
                f"river {river.name}: its period at {system.when(int(odd[0]))} lasts "
                f"{river.week.hours[odd[0]]:g} h, and the system's step_hours is {system.step_hours:g}. "
                "Give both the same times."
            )


def _thermal_problems(figures: Figures, unit: Thermal) -> Iterator[str]:
    if unusable := figures.unusable(
        signed=_COSTS,
        amounts=(
            "min_mw",
            "max_mw",
            "cost_per_mw2h",
            "idle_mw",
            "min_up_hours",
            "min_down_hours",
            "initial_mw",
        ),
        limits=(
            "ramp_up_mw_per_hour",
            "ramp_down_mw_per_hour",
            "start_limit_mw",
            *_STOP_LIMITS,
            "hours_in_state",
        ),
        tables=("cost_curve", "cooling_costs"),
    ):
        yield from unusable
        return
    yield from figures.disorder("min_mw", "max_mw")
    yield from figures.disorder("min_mw", "start_limit_mw", ", so it cannot start")
    # A stop limit caps the period before its own, and files write it for either period's minimum.
    either_mw = np.minimum(unit.min_mw, np.r_[unit.min_mw[0], unit.min_mw[:-1]])
    for key in _STOP_LIMITS:
        yield from figures.disorder("min_mw", key, ", so it cannot stop", getattr(unit, key) < either_mw)
    yield from _initial_problems(figures, unit)
    yield from _curve_problems(figures, unit)
    for (hours, cost), (later_hours, later_cost) in pairwise(unit.cooling_costs):
        if later_hours <= hours or later_cost < cost:
            yield figures.say(
                f"cooling_costs go from {cost:g} after {hours:g} h to {later_cost:g} after "
                f"{later_hours:g} h. List the hours in rising order, with costs that never fall."
            )
            break


def _initial_problems(figures: Figures, unit: Thermal) -> Iterator[str]:
    system, power_mw = figures.system, unit.initial_mw
    if not unit.running:
        off_hours = unit.hours_in_state + system.step_hours * np.arange(system.periods)
        for t in np.flatnonzero(unit.must_run & (off_hours < unit.min_down_hours - _ROUNDING))[:1].tolist():
            yield figures.say(
                f"must_run holds at {system.when(t)}, when it has been off for {off_hours[t]:g} h of its "
                f"min_down_hours {unit.min_down_hours:g}. Lift must_run there, or correct hours_in_state."
            )
        if power_mw:
            yield figures.say(f"initial_mw is {power_mw:g}, but it is not running. Correct one of them.")
        return
    if power_mw is None:
        return
    held = unit.must_run[0] or unit.hours_in_state < unit.min_up_hours - _ROUNDING
    if not held and power_mw <= min(unit.stop_limit_mw[0], unit.stop_power_mw[0]) + _ROUNDING:
        return
    for ramp, key, sign in (("ramp_up_mw_per_hour", "min_mw", 1), ("ramp_down_mw_per_hour", "max_mw", -1)):
        rate, limit_mw = getattr(unit, ramp)[0], getattr(unit, key)[0]
        if sign * (limit_mw - power_mw) > rate * system.step_hours + _ROUNDING:
            yield figures.say(
                f"{ramp} {rate:g} cannot lead from initial_mw {power_mw:g} to {key} {limit_mw:g} at "
                f"{system.when(0)}, and it may not stop there. Correct one of them."
            )


def _curve_problems(figures: Figures, unit: Thermal) -> Iterator[str]:
    if not (curve := unit.cost_curve):
        return
    for (mw, _), (next_mw, _) in pairwise(curve):
        if next_mw <= mw:
            yield figures.say(
                f"cost_curve has {next_mw:g} MW after {mw:g} MW. List its points by rising power."
            )
            return
    rounding = _CURVE_ROUNDING * max(abs(cost) for _, cost in curve)
    for (low_mw, low), (mw, cost), (high_mw, high) in zip(curve, curve[1:], curve[2:], strict=False):
        if cost > low + (high - low) * (mw - low_mw) / (high_mw - low_mw) + rounding:
            yield figures.say(
                f"cost_curve is not convex: at {mw:g} MW its slope falls from "
                f"{(cost - low) / (mw - low_mw):g} to {(high - cost) / (high_mw - mw):g} a MWh. "
                "Remove that point, or lower its cost."
            )
            break
    first_mw, last_mw = curve[0][0], curve[-1][0]
    outside = (unit.min_mw < first_mw - _ROUNDING) | (unit.max_mw > last_mw + _ROUNDING)
    for t in np.flatnonzero(outside & (unit.max_mw > 0))[:1].tolist():
        yield figures.say(
            f"cost_curve runs from {first_mw:g} to {last_mw:g} MW, but min_mw is {unit.min_mw[t]:g} and "
            f"max_mw is {unit.max_mw[t]:g} at {figures.system.when(t)}. Extend the curve over that range."
        )
