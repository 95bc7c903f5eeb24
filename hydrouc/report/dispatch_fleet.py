"""A thermal fleet in merit order, and in few enough groups to be told apart in a chart."""

import re
from collections import defaultdict

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.dispatch_headline import counted
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import Thermal
from hydrouc.system.network import Cluster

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


def _cost_range(rising: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{rising[end]:z,.0f}" for end in (0, -1))) + "/MWh"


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
        costs = [full_load_cost_per_mwh(units[index]) for index in some]
        found.append((f"{counted(len(some), 'unit')} at {_cost_range(costs)}", some))
    return found


def _cluster_cost_per_mwh(cluster: Cluster) -> float:
    return float(cluster.cost_per_mwh.mean()) + cluster.fixed_cost_per_hour / (cluster.unit_max_mw or np.inf)


def cluster_order(outcome: Outcome) -> list[int]:
    """The cheapest at full load first."""
    clusters = outcome.system.clusters
    return sorted(range(len(clusters)), key=lambda index: _cluster_cost_per_mwh(clusters[index]))


def thermal_layers(outcome: Outcome, area: int | None) -> list[tuple[str, Floats]]:
    """Groups of units and of clusters, the cheapest first, with their power in one area or in all."""
    system, dispatch = outcome.system, outcome.dispatch
    layers = []
    for name, some in groups(outcome):
        here = [index for index in some if area in (None, system.thermals[index].area)]
        layers.append((full_load_cost_per_mwh(system.thermals[some[0]]), name, dispatch.thermal_mw[here]))
    used = [index for index in cluster_order(outcome) if dispatch.cluster_mw[index].any()]
    for band in np.array_split(used, min(len(used), MOST_GROUPS)) if used else ():
        costs = [_cluster_cost_per_mwh(system.clusters[index]) for index in band]
        name = system.clusters[band[0]].name if len(band) == 1 else f"Clusters at {_cost_range(costs)}"
        here = [index for index in band if area in (None, system.clusters[index].area)]
        layers.append((costs[0], name, dispatch.cluster_mw[here]))
    return [(name, rows.sum(axis=0)) for _, name, rows in sorted(layers, key=lambda layer: layer[0])]
