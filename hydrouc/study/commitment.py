"""The two heuristics that turn a first pass's dispatch into lower limits for the second."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.study.model import StudyCluster
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import Area, System

_OFF_MW = 0.01
_WHOLE = 1e-7  # a count this near above a whole number is that number


@cache
def _blocks(hours: int, length: int) -> tuple[Ints, Ints, Ints]:
    """The hours in their order after each shift [shift, place]; and each block's first place and size."""
    wrapped = max(0, min(length, hours - length))
    firsts = np.array([*range(0, hours - wrapped, length), *([hours - wrapped] if wrapped else [])])
    orders = (np.arange(wrapped + 1)[:, None] + np.arange(hours)) % hours
    return orders, firsts, np.diff(firsts, append=hours)


def held_in_blocks(units: Floats, length: int) -> Floats:
    """[cluster, hour]: the most units of each block, with the blocks shifted so that this sums least."""
    orders, firsts, sizes = _blocks(units.shape[1], length)
    peaks = np.maximum.reduceat(units[:, orders], firsts, axis=2)  # [cluster, shift, block]
    best, rows = (peaks @ sizes).argmin(axis=1), np.arange(len(units))
    held = np.empty(units.shape)
    held[rows[:, None], orders[best]] = peaks[rows, best].repeat(sizes, axis=1)
    return held


def fast_floors(
    clusters: Sequence[StudyCluster], systems: Sequence[System], power_mw: Floats
) -> list[System]:
    """The week's systems with the least power of the units that the first pass [cluster, hour] needs."""
    by_length = defaultdict[int, list[int]](list)
    for row, each in enumerate(clusters):
        if each.unit_min_mw >= _OFF_MW and each.unit_max_mw > 0:
            by_length[max(each.min_up_hours, each.min_down_hours)].append(row)
    if not by_length:
        return list(systems)
    raised, periods = [list(system.clusters) for system in systems], systems[0].periods
    for length, rows in by_length.items():
        sizes = np.array([(clusters[row].unit_min_mw, clusters[row].unit_max_mw) for row in rows])
        units = np.ceil((given := power_mw[rows]) / sizes[:, 1:] - _WHOLE) * (given >= _OFF_MW)
        floors_mw = sizes[:, :1] * (held_in_blocks(units, length) if length > 1 else units)
        for row, floors in zip(rows, floors_mw.reshape(len(rows), -1, periods), strict=True):
            for parts, floor in zip(raised, floors, strict=True):
                least = np.minimum(np.maximum(floor, parts[row].least_mw), parts[row].available_mw)
                parts[row] = replace(parts[row], least_mw=least)
    return [replace(system, clusters=tuple(parts)) for system, parts in zip(systems, raised, strict=True)]


def accurate_floors(system: System, running: Floats, solve: Callable[[System], Dispatch]) -> System:
    """With the fewest whole units that cover `running` [cluster, hour] and keep the minimum times."""
    if not system.clusters:
        return system
    least, zeros = np.ceil(running - _WHOLE), np.zeros(system.periods)
    timed = [
        row for row, each in enumerate(system.clusters) if max(each.min_up_hours, each.min_down_hours) > 1
    ]
    if timed:
        # Only the counts matter here. All available units running is always a solution.
        counted = tuple(
            replace(
                system.clusters[row],
                area=0,
                unit_min_mw=0.0,
                least_mw=zeros,
                cost_per_mwh=zeros,
                fixed_cost_per_hour=1.0,
                start_cost=0.0,
                least_running=least[row],
            )
            for row in timed
        )
        alone = System(
            system.name, 1.0, (Area("", zeros),), zeros, clusters=counted, counting="relaxed", cyclic=True
        )
        least[timed] = np.ceil(solve(alone).cluster_running - _WHOLE)
    clusters = tuple(
        replace(
            each,
            least_running=units,
            available_mw=np.maximum(each.available_mw, each.unit_min_mw * each.units_for(each.available_mw)),
        )
        for each, units in zip(system.clusters, least, strict=True)
    )
    return replace(system, clusters=clusters)
