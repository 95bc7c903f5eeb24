"""Thermal units: commitment (which clusters share), power above the minimum, reserve, ramps and costs."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.system.formulation.terms import Expression, Terms, total, variables
from hydrouc.system.groups import Group

_SLACK_WEIGHT = 100.0  # a unit's own limits are the last to be blamed
_MOST_TANGENTS = 8


@dataclass(frozen=True, eq=False)
class CommitmentCounts:
    """The variables [period] that count running, started and stopped units, with their times."""

    on: list[Expression]
    started: list[Expression]
    stopped: list[Expression]
    before: Expression  # running just before the first period
    rested: list[Expression]  # the most that can be running or within their minimum rest
    up_steps: int
    down_steps: int
    failed: list[Expression] | None = None  # those of the stopped that an outage took
    cyclic: bool = False

    def recent_sum(self, events: list[Expression], t: int, steps: int) -> Expression:
        """Return the sum of `events` over so many periods up to `t`."""
        first = t + 1 - min(steps, len(events))
        wrapped = events[first:] if self.cyclic and first < 0 else []
        return pyo.quicksum(wrapped + events[max(first, 0) : t + 1])


def add_switching(block: pyo.Block, counts: CommitmentCounts) -> None:
    """Tie the counts together: on - on before = started - stopped.

    This is (3) of Wawrzyniak and Sawaya, and (19) and (20) of Antares.
    """
    block.switching = pyo.ConstraintList()
    for t, (now, before) in enumerate(zip(counts.on, [counts.before, *counts.on], strict=False)):
        block.switching.add(now - before == counts.started[t] - counts.stopped[t])
        if counts.failed is not None:
            block.switching.add(counts.failed[t] <= counts.stopped[t])


def add_minimum_times(block: pyo.Block, counts: CommitmentCounts) -> None:
    """Add minimum up and down times as in Rajan and Takriti, which allow a late start.

    An outage excuses a short run, as in (22) and (23) of Antares.
    """
    block.minimum_up, block.minimum_down = pyo.ConstraintList(), pyo.ConstraintList()
    for t, now in enumerate(counts.on):
        excused = 0 if counts.failed is None else counts.recent_sum(counts.failed, t, counts.up_steps)
        block.minimum_up.add(counts.recent_sum(counts.started, t, counts.up_steps) - excused <= now)
        resting = counts.recent_sum(counts.stopped, t, counts.down_steps)
        block.minimum_down.add(resting + now <= counts.rested[t])


def add_group(block: pyo.Block, group: Group, terms: Terms, gap: float) -> None:
    """Add a group's variables, rows and costs. `gap` sets how finely a quadratic cost is drawn at first."""
    counts = _add_counts(block, group)
    add_switching(block, counts)
    add_minimum_times(block, counts)
    add_power(block, group, terms)
    add_generation_limits(block, group, terms)
    add_ramps(block, group, terms)
    if not terms.elastic:
        add_running_costs(block, group, terms, gap)
        add_switching_costs(block, group, terms)


def _add_counts(block: pyo.Block, group: Group) -> CommitmentCounts:
    """Add the integer variables that count a group's running, started and stopped units."""
    unit, count = group.unit, group.count
    held = np.arange(len(unit.max_mw)) < group.held_steps
    must, barred = unit.must_run | (held & unit.running), held & (not unit.running)
    on = variables(block, "on", count * must, count * ~barred, integer=True)
    started = variables(block, "started", 0, count * ~held, integer=True)
    may_stop = ~held
    may_stop[0] &= unit.running and group.may_stop_at_once
    stopped = variables(block, "stopped", 0, count * may_stop, integer=True)
    before, rested = count * unit.running, [count] * len(on)
    return CommitmentCounts(on, started, stopped, before, rested, group.up_steps, group.down_steps)


def add_power(block: pyo.Block, group: Group, terms: Terms) -> None:
    """Add a group's power above its minimum and its reserve, and enter them in the balances."""
    unit = group.unit
    room = group.count * (unit.max_mw - unit.min_mw)
    above = variables(block, "above_min", 0, room)
    spare = variables(block, "reserve", 0, room * (terms.system.reserve_mw > 0) * unit.gives_reserve)
    powers = terms.quantities["thermal", group.members[0]] = []
    for t, (least, idle) in enumerate(zip(unit.min_mw.tolist(), unit.idle_mw.tolist(), strict=True)):
        powers.append(total([(1, above[t]), (least, block.on[t])]))
        terms.power_mw[unit.area][t].append(total([(idle, block.on[t]), (-idle, group.count)]))
        terms.capacity_mw[t].append(total([(least + idle, block.on[t]), (-idle, group.count)]))
        if spare[t].ub:
            terms.reserve_mw[t].append(spare[t])
    terms.supply(unit.area, powers, wastable=True)


def _ceilings(
    block: pyo.Block, group: Group, t: int, room: float, start: float, stop: float
) -> list[Expression]:
    """Return upper bounds on power: `room` for each running unit, less what a start or a stop takes."""
    on, started = block.on[t], block.started[t]
    if t + 1 == len(block.on) or not stop:
        return [total([(room, on), (-start, started)])]
    stopped = block.stopped[t + 1]
    if group.up_steps > 1 or not start:
        return [total([(room, on), (-start, started), (-stop, stopped)])]
    # One unit may do both.
    return [
        total([(room, on), (-start, started), (-max(stop - start, 0), stopped)]),
        total([(room, on), (-stop, stopped), (-max(start - stop, 0), started)]),
    ]


def add_generation_limits(block: pyo.Block, group: Group, terms: Terms) -> None:
    """Limit power and reserve, and lower the limit near a start or a stop.

    The forms are the tight ones of Morales-España and Knueven, extended to limits that vary with time.
    """
    unit, periods = group.unit, len(block.on)
    reach = min(group.up_steps - 2, 0 if terms.elastic else periods)  # or a ramp's fault would count twice
    tops, rooms = unit.max_mw.tolist(), (unit.max_mw - unit.min_mw).tolist()
    starts, rises, falls = unit.start_limit_mw.tolist(), group.rise_mw.tolist(), group.fall_mw.tolist()
    last_limits, last_powers = group.last_limit_mw.tolist(), group.last_power_mw.tolist()
    block.generation = pyo.ConstraintList()
    slack = terms.slack(block, "limit_slack", _SLACK_WEIGHT)
    for t, (top, room) in enumerate(zip(tops, rooms, strict=True)):
        since = _shortfalls_mw(top, starts[t::-1][: max(reach, 0) + 1], rises[t::-1])
        until = _shortfalls_mw(top, last_powers[t : periods - 1][: max(reach, 0) + 1], falls[t + 1 :])
        earlier = total((lack, block.started[t - ago]) for ago, lack in enumerate(since) if ago)
        stop = max(top - last_limits[t], 0.0)
        found = _ceilings(block, group, t, room, since[0], stop)
        used = block.above_min[t] + (block.reserve[t] if block.reserve[t].ub else 0)
        for ceiling in found:
            block.generation.add(used <= ceiling - earlier + slack[t])
        terms.capacity_mw[t].append(found[0] - earlier)
        if any(until[1:]) or (until and until[0] > stop):
            # A run cannot hold both a start and a stop that lie closer than its minimum time.
            kept = since[: max(reach - len(until) + 2, 0)]
            lacks = [(-lack, block.stopped[t + 1 + ahead]) for ahead, lack in enumerate(until)]
            lacks += [(-lack, block.started[t - ago]) for ago, lack in enumerate(kept)]
            block.generation.add(block.above_min[t] <= total([(room, block.on[t]), *lacks]) + slack[t])


def _shortfalls_mw(top_mw: float, limits_mw: list[float], ramps_mw: list[float]) -> list[float]:
    """Return how far below `top_mw` a unit must be, by periods from a start or a stop."""
    lacks, climbed = list[float](), 0.0
    for limit, ramp in zip(limits_mw, ramps_mw, strict=False):
        if lacks and top_mw <= limit + climbed:
            break
        lacks.append(max(top_mw - limit - climbed, 0.0))
        climbed += ramp
    return lacks


def add_ramps(block: pyo.Block, group: Group, terms: Terms) -> None:
    """Limit a single unit's change of power: (4) and (5) of Wawrzyniak and Sawaya, in a tight form."""
    unit = group.unit
    block.ramping = pyo.ConstraintList()
    lows, starts = unit.min_mw.tolist(), np.minimum(unit.start_limit_mw, unit.max_mw).tolist()
    lasts = np.minimum(group.last_power_mw, unit.max_mw).tolist()
    slack = terms.slack(block, "ramp_slack", _SLACK_WEIGHT)
    for t, (rise, fall) in enumerate(zip(group.rise_mw.tolist(), group.fall_mw.tolist(), strict=True)):
        if min(rise, fall) == np.inf:
            continue
        # Before the horizon, the unit's whole power counts as its minimum.
        low_before, before = (lows[t - 1], block.above_min[t - 1]) if t else (unit.initial_mw or 0.0, 0.0)
        on, started, shift = block.on[t], block.started[t], lows[t] - low_before
        if rise < np.inf:
            used = block.above_min[t] + (block.reserve[t] if block.reserve[t].ub else 0)
            most = total([(rise - shift, on), (starts[t] - lows[t] - rise + shift, started)])
            block.ramping.add(used - before <= most + slack[t])
        if fall < np.inf:
            last = lasts[t - 1] - low_before if t else 0.0
            most = total([(fall + shift, on), (-fall - shift, started), (last, block.stopped[t])])
            block.ramping.add(before - block.above_min[t] <= most + slack[t])


def add_running_costs(block: pyo.Block, group: Group, terms: Terms, gap: float) -> None:
    """Add a group's fixed, linear, piecewise linear and quadratic costs."""
    unit, hours, low = group.unit, group.step_hours, group.unit.min_mw
    at_minimum = unit.fixed_cost_per_hour + low * (unit.cost_per_mwh + low * unit.cost_per_mw2h)
    slope = unit.cost_per_mwh + 2 * unit.cost_per_mw2h * low
    if unit.cost_curve:
        powers, costs = np.array(unit.cost_curve).T
        at_minimum = at_minimum + np.interp(low, powers, costs)
        if len(powers) == 2:
            slope = slope + np.diff(costs) / np.diff(powers)
        elif len(powers) > 2:
            _add_segments(block, group, terms, powers, np.diff(costs) / np.diff(powers))
    for part, weights in ((block.on, at_minimum), (block.above_min, slope)):
        terms.costs.append(total(zip((hours * weights).tolist(), part.values(), strict=True)))
    if unit.cost_per_mw2h.any():
        _add_tangents(block, group, terms, gap * np.abs(at_minimum + slope * (unit.max_mw - low) / 2))


def _add_segments(block: pyo.Block, group: Group, terms: Terms, powers_mw: Floats, slopes: Floats) -> None:
    """Add a convex cost curve, as a variable for each of its segments."""
    unit = group.unit
    edges = powers_mw.clip(unit.min_mw[:, None], unit.max_mw[:, None])  # [period, point]
    widths = np.diff(edges)
    start = (edges[:, 1:] - unit.start_limit_mw[:, None]).clip(0, widths)
    stop = (edges[:, 1:] - group.last_power_mw[:, None]).clip(0, widths)
    parts = variables(block, "segment", 0, group.count * widths)
    block.segments = pyo.ConstraintList()
    for t, limits in enumerate(np.stack([widths, start, stop], axis=-1).tolist()):
        block.segments.add(pyo.quicksum(parts[t]) == block.above_min[t])
        for part, (width, *lacks) in zip(parts[t], limits, strict=True):
            for ceiling in _ceilings(block, group, t, width, *lacks) if width else ():
                block.segments.add(part <= ceiling)
        terms.costs.append(total(zip((group.step_hours * slopes).tolist(), parts[t], strict=True)))


def _add_tangents(block: pyo.Block, group: Group, terms: Terms, allowed_per_hour: Floats) -> None:
    """Add perspective cuts under a quadratic cost, with the power counted in units of its range."""
    unit = group.unit
    rooms = unit.max_mw - unit.min_mw
    worths = unit.cost_per_mw2h * rooms**2
    squares = variables(block, "square", 0, np.full(len(rooms), group.count))
    block.tangents = pyo.ConstraintList()
    series = zip(rooms.tolist(), worths.tolist(), allowed_per_hour, strict=True)
    for t, (room, worth, allowed) in enumerate(series):
        if worth > 0:
            # n tangents miss by at most worth / (2n)^2; that may take a fifth of the gap.
            count = min(math.ceil(math.sqrt(5 * worth / max(allowed, 1e-9)) / 2), _MOST_TANGENTS)
            for share in (np.arange(1, count + 1) / count).tolist():
                tangent = 2 * share / room * block.above_min[t] - share**2 * block.on[t]
                block.tangents.add(tangent <= squares[t])
            terms.costs.append(group.step_hours * worth * squares[t])


def add_switching_costs(block: pyo.Block, group: Group, terms: Terms) -> None:
    """Add the costs of starts and stops. A start is cold, less a rebate after a recent stop."""
    unit, periods, cold = group.unit, len(block.on), group.cooling_cost(math.inf)
    terms.costs.append(total(zip((unit.start_cost + cold).tolist(), block.started.values(), strict=True)))
    terms.costs.append(total(zip(unit.stop_cost.tolist(), block.stopped.values(), strict=True)))
    pairs = []
    for lag in range(group.down_steps, periods):
        if (rebate := cold - group.cooling_cost(lag * group.step_hours)) > 0:
            pairs += [(t - lag, t, rebate) for t in range(lag, periods)]
    for t in range(0 if unit.running else periods):
        if (rebate := cold - group.cooling_cost(unit.hours_in_state + t * group.step_hours)) > 0:
            pairs.append((-1, t, rebate))
    by_stop, by_start = defaultdict[int, list[Expression]](list), defaultdict[int, list[Expression]](list)
    matches = variables(block, "match", 0, np.full(len(pairs), group.count))
    for (stop, start, rebate), match in zip(pairs, matches, strict=True):
        by_stop[stop].append(match)
        by_start[start].append(match)
        terms.costs.append(-rebate * match)
    block.matching = pyo.ConstraintList()
    for stop, some in by_stop.items():
        block.matching.add(pyo.quicksum(some) <= (block.stopped[stop] if stop >= 0 else group.count))
    for start, some in by_start.items():
        block.matching.add(pyo.quicksum(some) <= block.started[start])
