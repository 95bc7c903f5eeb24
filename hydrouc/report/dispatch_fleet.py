"""A thermal fleet in merit order, and in few enough groups to be told apart in a chart."""

import re
from collections import defaultdict

import numpy as np

from hydrouc.report.dispatch_headline import counted
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import Thermal

MOST_GROUPS = 5


def full_load_cost_per_mwh(unit: Thermal) -> float:
    period = int(unit.max_mw.argmax())
    mw = float(unit.max_mw[period])
    cost = unit.fixed_cost_per_hour[period] + mw * (
        unit.cost_per_mwh[period] + mw * unit.cost_per_mw2h[period]
    )
    if unit.cost_curve:
        cost += np.interp(mw, *np.array(unit.cost_curve).T)
    return float(cost / mw) if mw > 0 else 0.0


def merit_order(outcome: Outcome) -> list[int]:
    """The units that run at all, the cheapest first."""
    used = np.flatnonzero(outcome.dispatch.running.any(axis=1)).tolist()
    return sorted(used, key=lambda index: full_load_cost_per_mwh(outcome.system.thermals[index]))


def groups(outcome: Outcome) -> list[tuple[str, list[int]]]:
    """By name, then by name without its number, and else in bands of cost that give about equal energy."""
    units, order = outcome.system.thermals, merit_order(outcome)
    families = defaultdict(list)
    for index in order:
        families[re.sub(r"[ _#-]?\d{1,6}$", "", units[index].name)].append(index)
    if 1 < len(families) <= MOST_GROUPS and all(families):
        return [(name if len(some) > 1 else units[some[0]].name, some) for name, some in families.items()]
    if len(order) <= MOST_GROUPS:
        return [(units[index].name, [index]) for index in order]
    energy = outcome.dispatch.thermal_mw[order].sum(axis=1)
    shares = (np.cumsum(energy) - energy / 2) / (energy.sum() or 1.0)
    # The last band is narrow, so that the peaking units show.
    bands = np.searchsorted([0.3, 0.6, 0.85, 0.97], shares)
    found = []
    for band in np.unique(bands):
        some = np.array(order)[bands == band].tolist()
        ends = dict.fromkeys(f"{full_load_cost_per_mwh(units[some[end]]):z,.0f}" for end in (0, -1))
        found.append((f"{counted(len(some), 'unit')} at {' to '.join(ends)}/MWh", some))
    return found
