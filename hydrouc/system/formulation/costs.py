"""What a group costs to run, to start and to stop."""

import math
from collections import defaultdict

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.system.formulation.output import ceilings
from hydrouc.system.formulation.terms import Expression, Terms, total, variables
from hydrouc.system.groups import Group

_MOST_TANGENTS = 8


def add_running_costs(block: pyo.Block, group: Group, terms: Terms, gap: float) -> None:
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
    unit = group.unit
    edges = powers_mw.clip(unit.min_mw[:, None], unit.max_mw[:, None])  # [period, point]
    widths = np.diff(edges)
    start, stop = (
        (edges[:, 1:] - at[:, None]).clip(0, widths) for at in (unit.start_limit_mw, group.last_power_mw)
    )
    parts = variables(block, "segment", 0, group.count * widths)
    block.segments = pyo.ConstraintList()
    for t, limits in enumerate(np.stack([widths, start, stop], axis=-1).tolist()):
        block.segments.add(pyo.quicksum(parts[t]) == block.above_min[t])
        for part, (width, *lacks) in zip(parts[t], limits, strict=True):
            for ceiling in ceilings(block, group, t, width, *lacks) if width else ():
                block.segments.add(part <= ceiling)
        terms.costs.append(total(zip((group.step_hours * slopes).tolist(), parts[t], strict=True)))


def _add_tangents(block: pyo.Block, group: Group, terms: Terms, allowed_per_hour: Floats) -> None:
    """Perspective cuts under the square of the power above minimum, counted in units of its range."""
    unit = group.unit
    rooms = unit.max_mw - unit.min_mw
    worths = unit.cost_per_mw2h * rooms**2
    squares = variables(block, "square", 0, np.full(len(rooms), group.count))
    block.tangents = pyo.ConstraintList()
    for t, (room, worth, allowed) in enumerate(
        zip(rooms.tolist(), worths.tolist(), allowed_per_hour, strict=True)
    ):
        if worth > 0:
            # n tangents miss by at most worth / (2n)^2; that may take a fifth of the gap.
            count = min(math.ceil(math.sqrt(5 * worth / max(allowed, 1e-9)) / 2), _MOST_TANGENTS)
            for share in (np.arange(1, count + 1) / count).tolist():
                block.tangents.add(
                    2 * share / room * block.above_min[t] - share**2 * block.on[t] <= squares[t]
                )
            terms.costs.append(group.step_hours * worth * squares[t])


def add_switching_costs(block: pyo.Block, group: Group, terms: Terms) -> None:
    """Every start is cold, less a rebate if it is matched with a recent stop."""
    unit, periods, cold = group.unit, len(block.on), group.cooling_cost(math.inf)
    terms.costs.append(total(zip((unit.start_cost + cold).tolist(), block.started.values(), strict=True)))
    terms.costs.append(total(zip(unit.stop_cost.tolist(), block.stopped.values(), strict=True)))
    rebates = {
        lag: cold - group.cooling_cost(lag * group.step_hours) for lag in range(group.down_steps, periods)
    }
    pairs = [
        (t - lag, t, rebate) for lag, rebate in rebates.items() if rebate > 0 for t in range(lag, periods)
    ]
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
