"""The contradictions in a system that can be seen without solving it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.system.model import Arc, System, Thermal

_LARGEST = 1e18  # solvers take a little more than this for infinity
_RELATIVE_ROUNDING = 1e-12
_COSTS = ("fixed_cost_per_hour", "cost_per_mwh", "start_cost", "stop_cost")
_MINIMUM_TIMES = ("min_up_hours", "min_down_hours")
_RAMPS = ("ramp_up_mw_per_hour", "ramp_down_mw_per_hour")
_STOP_LIMITS = ("stop_limit_mw", "stop_power_mw")
# Files print their curves to a few digits. A point may lie this share of the greatest cost off convexity.
_CURVE_ROUNDING = 1e-7
_ROUNDING = 1e-6  # in MW or hours


@dataclass(frozen=True)
class PartChecks:
    """Checks on the numbers of one part of a system, whose messages begin with its `place`."""

    system: System
    place: str
    part: object

    def say(self, text: str) -> str:
        """Return a message with the part's place before it."""
        return f"{self.place}: {text}"

    def unusable(
        self,
        signed: tuple[str, ...] = (),
        amounts: tuple[str, ...] = (),
        limits: tuple[str, ...] = (),
        ceilings: tuple[str, ...] = (),
        tables: tuple[str, ...] = (),
    ) -> list[str]:
        """Return a message for each named field that is out of range or of the wrong length.

        `amounts` and `limits` are never negative. Only `limits` and `ceilings` may be infinite.
        """
        found = []
        for keys, low, high, remedy in (
            (signed + tables, -_LARGEST, _LARGEST, f"a finite number, smaller in size than {_LARGEST:g}"),
            (amounts, 0, _LARGEST, f"a finite number from 0 to {_LARGEST:g}"),
            (limits, 0, np.inf, "0 or more"),
            (ceilings, -_LARGEST, np.inf, "a number, or inf for no limit"),
        ):
            for key in keys:
                if (given := getattr(self.part, key)) is None:
                    continue
                values, timed = np.ravel(given), key not in tables and np.ndim(given) > 0
                if timed and len(values) != self.system.periods:
                    found.append(
                        f"{key} has {len(values)} values, for {self.system.periods} periods. Give one each."
                    )
                elif len(wrong := np.flatnonzero(~((low <= values) & (values <= high)))):
                    when = f" at {self.system.when(int(wrong[0]))}" if timed else ""
                    verb = "holds" if key in tables else "is"
                    found.append(f"{key} {verb} {values[wrong[0]]:g}{when}. Give {remedy}.")
        return [self.say(text) for text in found]

    def disorder(self, lower: str, upper: str, effect: str = "", only: Bools | bool = True) -> list[str]:
        """Return a message for the first period in which field `lower` is above field `upper`."""
        lows, highs = getattr(self.part, lower), getattr(self.part, upper)
        return [
            self.say(
                f"{lower} {lows[t]:.10g} is above {upper} {highs[t]:.10g} at {self.system.when(t)}{effect}. "
                "Lower the first or raise the second."
            )
            for t in np.flatnonzero(only & (lows - _RELATIVE_ROUNDING * np.abs(lows) > highs))[:1].tolist()
        ]


def _water_problems(system: System) -> Iterator[str]:
    """Yield the contradictions in the reservoirs, arcs and end costs."""
    water = system.water
    if not 0 < water.volume_per_flow_hour < _LARGEST:
        yield f"the water: volume_per_flow_hour is {water.volume_per_flow_hour:g}. Give a number above 0."
    for reservoir in water.reservoirs:
        checks = PartChecks(system, f"reservoir {reservoir.name}", reservoir)
        unusable = checks.unusable(
            signed=("min_volume", "inflow", "initial_volume"), ceilings=("max_volume",)
        )
        yield from unusable or checks.disorder("min_volume", "max_volume")
    pumped = {(arc.source, arc.target) for arc in water.arcs if water.one_way and arc.pumps}
    for arc in water.arcs:
        checks = PartChecks(system, f"arc {arc.name}", arc)
        yield from _end_problems(checks, arc)
        # Each kind of problem would only be repeated by the later ones.
        yield from (
            checks.unusable(
                signed=("min_flow", "min_mw", "max_mw", "initial_flow", "earlier_flow", "draw_delay_hours"),
                amounts=("travel_hours",),
                limits=("ramp_up_per_hour", "ramp_down_per_hour"),
                ceilings=("max_flow",),
                tables=("pieces",),
            )
            or [*checks.disorder("min_flow", "max_flow"), *checks.disorder("min_mw", "max_mw")]
            or (_pump_problems(checks, arc) if arc.pumps else _turbine_problems(checks, arc, pumped))
        )
    for number, cost in enumerate(water.end_costs):
        checks = PartChecks(system, f"end cost {number}", cost)
        yield from checks.unusable(tables=("slopes", "constants"))
        if not set(cost.reservoirs) <= set(range(len(water.reservoirs))):
            yield checks.say(f"its reservoirs {cost.reservoirs} do not all exist. Correct them.")
        if not cost.slopes.size or cost.slopes.shape != (len(cost.constants), len(cost.reservoirs)):
            yield checks.say(
                f"its slopes have the shape {cost.slopes.shape}. Give a row for each constant and a column "
                "for each reservoir, and at least one of both."
            )


def _end_problems(checks: PartChecks, arc: Arc) -> Iterator[str]:
    """Yield a message if an arc's source or target does not exist, or they are the same."""
    count = len(checks.system.water.reservoirs)
    for key, end in (("source", arc.source), ("target", arc.target)):
        if end is not None and not 0 <= end < count:
            yield checks.say(
                f"its {key} is reservoir {end}, and there are {count}, counted from 0. Correct it."
            )
    if arc.source == arc.target:
        yield checks.say("its source is also its target. Correct one of them.")


def _pump_problems(checks: PartChecks, arc: Arc) -> Iterator[str]:
    """Yield the contradictions in a pumping arc's flows, slope and powers."""
    when = checks.system.when
    if (arc.max_flow > 0).any():
        back, forth = int((arc.min_flow < 0).argmax()), int((arc.max_flow > 0).argmax())
        yield checks.say(
            f"its flows have mixed signs: min_flow is {arc.min_flow[back]:g} at {when(back)}, and max_flow "
            f"is {arc.max_flow[forth]:g} at {when(forth)}. Split it into a turbine and a pump."
        )
    elif len(arc.pieces) != 1:
        yield checks.say(f"it is a pump with {len(arc.pieces)} pieces. Give exactly one.")
    elif (slope := arc.pieces[0][0]) < 0:
        yield checks.say(f"its slope is {slope:g}, so it would generate while pumping. Make it positive.")
    else:
        least_mw, most_mw = slope * arc.min_flow, slope * arc.max_flow
        apart = (least_mw > arc.max_mw + _ROUNDING) | (most_mw < arc.min_mw - _ROUNDING)
        for t in np.flatnonzero(apart)[:1].tolist():
            yield checks.say(
                f"min_flow and max_flow give from {least_mw[t]:g} to {most_mw[t]:g} MW at {when(t)}, but "
                f"min_mw is {arc.min_mw[t]:g} and max_mw is {arc.max_mw[t]:g}. Widen one of the ranges."
            )


def _turbine_problems(checks: PartChecks, arc: Arc, pumped: set[tuple[int, int | None]]) -> Iterator[str]:
    """Yield the contradictions in a generating arc's flows, pieces and powers."""
    when, generates = checks.system.when, arc.max_mw > 0
    if generates.any() and not arc.pieces:
        yield checks.say(
            f"max_mw is {arc.max_mw.max():g}, but no piece ties its power to its flow. Give one."
        )
    if (arc.source, arc.target) in pumped:
        for t in np.flatnonzero(generates & (arc.max_flow > _LARGEST))[:1].tolist():
            yield checks.say(
                f"max_flow is {arc.max_flow[t]:g} at {when(t)}, and one_way must be able to shut it "
                "while the pump beside it runs. Give a finite limit."
            )
    for slope, constant in arc.pieces:
        most_mw = constant + slope * (arc.max_flow if slope > 0 else arc.min_flow)
        if len(short := np.flatnonzero(generates & (most_mw < arc.min_mw - _ROUNDING))):
            t = int(short[0])
            yield checks.say(
                f"min_mw is {arc.min_mw[t]:g} at {when(t)}, but flows up to max_flow "
                f"{arc.max_flow[t]:g} give at most {most_mw[t]:g} MW. Lower min_mw or raise max_flow."
            )
            break


def problems(system: System) -> list[str]:
    """Return a message for each contradiction in a system, with its place, period and remedy."""
    if not system.periods:
        return ["the system has no periods. Give a demand for at least one."]
    if not 0 < system.step_hours < math.inf:
        return [f"the system: step_hours is {system.step_hours:g}. Give a number above 0."]
    if system.times is not None and len(system.times) != system.periods:
        return [f"the system has {len(system.times)} times for {system.periods} periods. Give one each."]
    overall = PartChecks(system, "the system", system)
    found = []
    for area in system.areas:
        found += PartChecks(system, f"area {area.name}" if area.name else "the system", area).unusable(
            signed=("demand_mw",), amounts=("uplift_mw", "deficit_cost_per_mwh", "surplus_cost_per_mwh")
        )
    found += [*overall.unusable(amounts=("reserve_mw", "reserve_cost_per_mwh")), *_repeated_names(system)]
    for unit in system.thermals:
        found += _thermal_problems(PartChecks(system, f"unit {unit.name}", unit), unit)
    for source in system.renewables:
        checks = PartChecks(system, f"renewable {source.name}", source)
        unusable = checks.unusable(signed=("min_mw", "max_mw", "curtailment_cost_per_mwh"))
        found += unusable or checks.disorder("min_mw", "max_mw")
    return [*found, *_water_problems(system), *_river_problems(system)]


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
    """Yield a message for each river whose periods are not the system's."""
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


def _thermal_problems(checks: PartChecks, unit: Thermal) -> Iterator[str]:
    """Yield the contradictions in a thermal unit's limits and costs."""
    if unusable := checks.unusable(
        signed=_COSTS,
        amounts=("min_mw", "max_mw", "cost_per_mw2h", "idle_mw", *_MINIMUM_TIMES, "initial_mw"),
        limits=(*_RAMPS, "start_limit_mw", *_STOP_LIMITS, "hours_in_state"),
        tables=("cost_curve", "cooling_costs"),
    ):
        yield from unusable
        return
    yield from checks.disorder("min_mw", "max_mw")
    yield from checks.disorder("min_mw", "start_limit_mw", ", so it cannot start")
    # A stop limit caps the period before its own, and files write it for either period's minimum.
    either_mw = np.minimum(unit.min_mw, np.r_[unit.min_mw[0], unit.min_mw[:-1]])
    for key in _STOP_LIMITS:
        yield from checks.disorder("min_mw", key, ", so it cannot stop", getattr(unit, key) < either_mw)
    yield from _initial_problems(checks, unit)
    yield from _curve_problems(checks, unit)
    for (hours, cost), (later_hours, later_cost) in pairwise(unit.cooling_costs):
        if later_hours <= hours or later_cost < cost:
            yield checks.say(
                f"cooling_costs go from {cost:g} after {hours:g} h to {later_cost:g} after "
                f"{later_hours:g} h. List the hours in rising order, with costs that never fall."
            )
            break


def _initial_problems(checks: PartChecks, unit: Thermal) -> Iterator[str]:
    """Yield the contradictions between a unit's initial state and its first periods."""
    system, power_mw = checks.system, unit.initial_mw
    if not unit.running:
        off_hours = unit.hours_in_state + system.step_hours * np.arange(system.periods)
        for t in np.flatnonzero(unit.must_run & (off_hours < unit.min_down_hours - _ROUNDING))[:1].tolist():
            yield checks.say(
                f"must_run holds at {system.when(t)}, when it has been off for {off_hours[t]:g} h of its "
                f"min_down_hours {unit.min_down_hours:g}. Lift must_run there, or correct hours_in_state."
            )
        if power_mw:
            yield checks.say(f"initial_mw is {power_mw:g}, but it is not running. Correct one of them.")
        return
    if power_mw is None:
        return
    held = unit.must_run[0] or unit.hours_in_state < unit.min_up_hours - _ROUNDING
    if not held and power_mw <= min(unit.stop_limit_mw[0], unit.stop_power_mw[0]) + _ROUNDING:
        return
    for ramp, key, sign in (("ramp_up_mw_per_hour", "min_mw", 1), ("ramp_down_mw_per_hour", "max_mw", -1)):
        rate, limit_mw = getattr(unit, ramp)[0], getattr(unit, key)[0]
        if sign * (limit_mw - power_mw) > rate * system.step_hours + _ROUNDING:
            yield checks.say(
                f"{ramp} {rate:g} cannot lead from initial_mw {power_mw:g} to {key} {limit_mw:g} at "
                f"{system.when(0)}, and it may not stop there. Correct one of them."
            )


def _curve_problems(checks: PartChecks, unit: Thermal) -> Iterator[str]:
    """Yield a message if a unit's cost curve is unordered, not convex or too short."""
    if not (curve := unit.cost_curve):
        return
    for (mw, _), (next_mw, _) in pairwise(curve):
        if next_mw <= mw:
            yield checks.say(
                f"cost_curve has {next_mw:g} MW after {mw:g} MW. List its points by rising power."
            )
            return
    rounding = _CURVE_ROUNDING * max(abs(cost) for _, cost in curve)
    for (low_mw, low), (mw, cost), (high_mw, high) in zip(curve, curve[1:], curve[2:], strict=False):
        if cost > low + (high - low) * (mw - low_mw) / (high_mw - low_mw) + rounding:
            yield checks.say(
                f"cost_curve is not convex: at {mw:g} MW its slope falls from "
                f"{(cost - low) / (mw - low_mw):g} to {(high - cost) / (high_mw - mw):g} a MWh. "
                "Remove that point, or lower its cost."
            )
            break
    first_mw, last_mw = curve[0][0], curve[-1][0]
    outside = (unit.min_mw < first_mw - _ROUNDING) | (unit.max_mw > last_mw + _ROUNDING)
    for t in np.flatnonzero(outside & (unit.max_mw > 0))[:1].tolist():
        yield checks.say(
            f"cost_curve runs from {first_mw:g} to {last_mw:g} MW, but min_mw is {unit.min_mw[t]:g} and "
            f"max_mw is {unit.max_mw[t]:g} at {checks.system.when(t)}. Extend the curve over that range."
        )
