"""A group's power above its minimum, its reserve, and the limits on both.

The forms are the tight ones of Morales-España and Knueven, extended to limits that vary with time.
"""

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation.terms import Expression, Terms, total, variables
from hydrouc.system.groups import Group

_STRAIN = 100.0  # a unit's own limits are the last to be blamed


def add_power(block: pyo.Block, group: Group, terms: Terms) -> None:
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


def ceilings(
    block: pyo.Block, group: Group, t: int, room: float, start: float, stop: float
) -> list[Expression]:
    """`room` for each running unit, less what a unit lacks that starts now or stops next."""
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
    """Power is lower near a start and a stop, by as much as the ramps imply."""
    unit, periods = group.unit, len(block.on)
    reach = min(group.up_steps - 2, 0 if terms.elastic else periods)  # or a ramp's fault would count twice
    tops, rooms = unit.max_mw.tolist(), (unit.max_mw - unit.min_mw).tolist()
    starts, rises, falls = unit.start_limit_mw.tolist(), group.rise_mw.tolist(), group.fall_mw.tolist()
    last_limits, last_powers = group.last_limit_mw.tolist(), group.last_power_mw.tolist()
    block.generation = pyo.ConstraintList()
    strain = terms.strain(block, "limit_strain", _STRAIN)
    for t, (top, room) in enumerate(zip(tops, rooms, strict=True)):
        since = _lacks(top, starts[t::-1][: max(reach, 0) + 1], rises[t::-1])
        until = _lacks(top, last_powers[t : periods - 1][: max(reach, 0) + 1], falls[t + 1 :])
        earlier = total((lack, block.started[t - ago]) for ago, lack in enumerate(since) if ago)
        stop = max(top - last_limits[t], 0.0)
        found = ceilings(block, group, t, room, since[0], stop)
        used = block.above_min[t] + (block.reserve[t] if block.reserve[t].ub else 0)
        for ceiling in found:
            block.generation.add(used <= ceiling - earlier + strain[t])
        terms.capacity_mw[t].append(found[0] - earlier)
        if any(until[1:]) or (until and until[0] > stop):
            # A run cannot hold both a start and a stop that lie closer than its minimum time.
            kept = since[: max(reach - len(until) + 2, 0)]
            lacks = [(-lack, block.stopped[t + 1 + ahead]) for ahead, lack in enumerate(until)]
            lacks += [(-lack, block.started[t - ago]) for ago, lack in enumerate(kept)]
            block.generation.add(block.above_min[t] <= total([(room, block.on[t]), *lacks]) + strain[t])


def _lacks(top_mw: float, limits_mw: list[float], ramps_mw: list[float]) -> list[float]:
    """How far below `top_mw` a unit must be, for each number of periods from a start or a stop."""
    lacks, climbed = list[float](), 0.0
    for limit, ramp in zip(limits_mw, ramps_mw, strict=False):
        if lacks and top_mw <= limit + climbed:
            break
        lacks.append(max(top_mw - limit - climbed, 0.0))
        climbed += ramp
    return lacks


def add_ramps(block: pyo.Block, group: Group, terms: Terms) -> None:
    """(4) and (5), in their tight two-period form. Only a group of one has any."""
    unit, block.ramping = group.unit, pyo.ConstraintList()
    lows, starts = unit.min_mw.tolist(), np.minimum(unit.start_limit_mw, unit.max_mw).tolist()
    lasts = np.minimum(group.last_power_mw, unit.max_mw).tolist()
    strain = terms.strain(block, "ramp_strain", _STRAIN)
    for t, (rise, fall) in enumerate(zip(group.rise_mw.tolist(), group.fall_mw.tolist(), strict=True)):
        if min(rise, fall) == np.inf:
            continue
        # Before the horizon, the unit's whole power counts as its minimum.
        low_before, before = (lows[t - 1], block.above_min[t - 1]) if t else (unit.initial_mw or 0.0, 0.0)
        on, started, shift = block.on[t], block.started[t], lows[t] - low_before
        if rise < np.inf:
            used = block.above_min[t] + (block.reserve[t] if block.reserve[t].ub else 0)
            most = total([(rise - shift, on), (starts[t] - lows[t] - rise + shift, started)])
            block.ramping.add(used - before <= most + strain[t])
        if fall < np.inf:
            last = lasts[t - 1] - low_before if t else 0.0
            most = total([(fall + shift, on), (-fall - shift, started), (last, block.stopped[t])])
            block.ramping.add(before - block.above_min[t] <= most + strain[t])
